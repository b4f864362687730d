"""Find a stored run's other detectors again, by name, among a profile's devices."""

from collections.abc import Iterable, Iterator
from typing import Any

from bluesky.protocols import Readable
from ophyd import Device

from ...views.parts import Run, start_of


def names_in(parts: Iterable[Run], bench_name: str) -> list[str]:
    """The detectors that any part of a run read beside the bench."""
    lists = (start_of(part).get("detectors") for part in parts)
    names = (str(n) for one in lists if isinstance(one, list | tuple) for n in one)
    return [name for name in dict.fromkeys(names) if name != bench_name]


def find_readables(names: Iterable[str], values: Iterable[object]) -> list[Readable]:
    """Search `values` and their parts. A name that two devices share is left out."""
    fitting: dict[str, dict[int, Readable]] = {name: {} for name in names}
    for value in values if fitting else ():
        for device in _with_parts(value):
            if isinstance(device.name, str) and device.name in fitting:
                fitting[device.name][id(device)] = device
    return [fit.popitem()[1] for fit in fitting.values() if len(fit) == 1]


def _with_parts(value: Any) -> Iterator[Readable]:
    # Only classes are asked: a lazy object, such as db, would load on any look at it.
    kind, parts = type(value), []
    if not all(hasattr(kind, method) for method in ("read", "describe")):
        if kind in (list, tuple):
            parts = [one for one in value if type(one) not in (list, tuple)]
    elif isinstance(value, Readable):
        yield value
    if issubclass(kind, Device):
        yield from (part for _, part in value.walk_subdevices())
        yield from (walk.item for walk in value.walk_signals())
    elif all(hasattr(kind, method) for method in ("children", "connect", "set_name")):
        parts = [part for _, part in value.children()]  # It is of ophyd-async.
    for part in parts:
        yield from _with_parts(part)
