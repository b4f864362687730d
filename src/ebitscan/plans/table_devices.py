"""Check the user's projections and counter, and find the counter's data keys."""

import time
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from bluesky.utils import root_ancestor

from ..core.errors import InputError
from ..tables.bases import State
from ..tables.counts import PLACE_KEYS, ROLES
from .backends.streams import Plan
from .detectors import described, listed
from .devices import Bench


class Place:
    """Reads as the round and the cell that a row measures."""

    name, parent = "cell", None
    values: tuple[int, ...] = (0,) * len(PLACE_KEYS)

    def read(self) -> dict[str, Any]:
        now, pairs = time.time(), zip(PLACE_KEYS, self.values, strict=True)
        return {key: {"value": value, "timestamp": now} for key, value in pairs}

    def describe(self) -> dict[str, Any]:
        key = {"source": "table_scan", "dtype": "integer", "shape": []}
        return {name: dict(key) for name in PLACE_KEYS}


class TableDevices:
    """What a table scan moves and reads."""

    def __init__(
        self, project_a: Any, project_b: Any, counter: Any, detectors: Any, keys: Any
    ) -> None:
        self._stubs = {"a": project_a, "b": project_b}
        for side, stub in self._stubs.items():
            if not callable(stub):
                raise InputError(
                    f"project_{side} must be a plan stub that takes a state vector, "
                    f"not {stub!r:.60}. Give the function itself, without calling it"
                )
        if project_a == project_b:
            raise InputError("project_a and project_b are the same: give one a side")
        self.counter, self.place, self._keys = counter, Place(), keys
        self.readables: list[Any] = [counter]
        for device in (*listed([counter]), *listed(detectors)):
            if device not in self.readables:
                self.readables.append(device)
        is_table = isinstance(keys, Mapping) and ROLES[0] in keys
        if keys is not None and not (is_table and set(keys) <= set(ROLES)):
            raise InputError(
                f"keys must give the counter's key for {ROLES[0]!r}, and may give "
                f"those for {', '.join(ROLES[1:])}; not {keys!r:.80}"
            )
        if keys and len(set(map(str, keys.values()))) < len(keys):
            raise InputError(f"keys names one data key twice: {keys!r:.80}")

    def project(self, side: str, state: State) -> Plan[None]:
        plan = self._stubs[side](state)
        if not isinstance(plan, Iterable) or isinstance(plan, np.ndarray | str):
            raise InputError(
                f"project_{side} is no plan stub: it must yield its moves, as in "
                "'yield from mv(motor, angle)'"
            )
        yield from plan

    def identity(self) -> dict[str, Any]:
        """Return what must not change between the parts of a run."""
        root = root_ancestor(self.counter)
        if isinstance(root, Bench):
            is_simulated = root.description["simulated"]
        else:
            is_simulated = getattr(self.counter, "simulated", False) is True
        stubs = (getattr(stub, "func", stub) for stub in self._stubs.values())
        return {
            "name": self.counter.name,
            "simulated": is_simulated,
            "projections": [getattr(s, "__name__", type(s).__name__) for s in stubs],
        }

    def describe(self) -> Plan[tuple[dict[str, Any], list[str]]]:
        """Return the header's bench and the hinted keys. The devices are staged."""
        owners = dict.fromkeys(PLACE_KEYS, "the scan")
        hinted = list(PLACE_KEYS)
        for device in self.readables:
            keys = list((yield from described(device)))
            for key in keys:
                if key in owners:
                    raise InputError(
                        f"{device.name} and {owners[key]} both have the data key "
                        f"{key!r}: rename the device, or leave it out"
                    )
                owners[key] = device.name
            hinted += getattr(device, "hints", {}).get("fields", keys)
            if device is self.counter:
                roles = self._roles(keys)
        return {**self.identity(), "keys": roles}, hinted

    def _roles(self, known: list[str]) -> dict[str, str]:
        offered = f"{self.counter.name} has {', '.join(known[:20]) or 'no keys'}"
        if self._keys is not None:
            # Some devices can describe themselves only after a trigger.
            for key in self._keys.values():
                if known and key not in known:
                    raise InputError(f"there is no data key {key!r}: {offered}")
            return dict(self._keys)
        found = {}
        for role in ROLES:
            named = [key for key in known if key == role]
            named = named or [key for key in known if key.lower().endswith(role)]
            if len(named) == 1:
                found[role] = named[0]
        if not found and len(known) == 1:
            found[ROLES[0]] = known[0]
        if ROLES[0] not in found:
            raise InputError(
                f"say which key counts coincidences, as in keys={{'{ROLES[0]}': ...}}: "
                + offered
            )
        return found
