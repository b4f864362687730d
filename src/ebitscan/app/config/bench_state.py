"""How a simulated bench stands, so that any of its runs can be repeated.

The seed alone repeats only the first run. Each run moves the clock, the optics and the
random numbers on, and the user may change a setting between two runs.
"""

from collections.abc import Iterator, Mapping
from typing import Any

from ...drivers.sim import Physics
from ...plans.devices import Bench
from ...plans.devices.base import Setting

STATE = "state"


class LiveDescription(Mapping[str, Any]):
    """A bench's description, with an entry "state" once it is no longer as built."""

    def __init__(self, bench: Bench, physics: Physics) -> None:
        self._bench, self.physics, self._fixed = bench, physics, bench.description
        self._settings = {
            walk.dotted_name.replace(".", "_"): walk.item
            for walk in bench.walk_signals()
            if isinstance(walk.item, Setting)
        }
        self._as_built = self._state()

    def __getitem__(self, key: str) -> Any:
        if key == STATE and (state := self._state()) != self._as_built:
            return state
        return self._fixed[key]

    def __iter__(self) -> Iterator[str]:
        yield from self._fixed
        if STATE in self:
            yield STATE

    def __len__(self) -> int:
        return len(self._fixed) + (STATE in self)

    def __repr__(self) -> str:
        return repr(dict(self))

    def _state(self) -> dict[str, Any]:
        bench = self._bench
        return {
            "physics": self.physics.state(),
            "settings": {name: float(s.get()) for name, s in self._settings.items()},
            "guard_ns": bench._calibration.guard_ns,
            # A plan skips a move that is known to be made, which saves it time.
            "masks": {
                dmd.name: [dmd.position, dmd.axis.get()]
                for dmd in (bench.dmd_a, bench.dmd_b)
                if dmd.shows(dmd.position, dmd.axis.get())
            },
            "bases": {
                selector.name: selector.position
                for selector in (bench.basis_a, bench.basis_b)
                if selector.is_at(selector.position)
            },
        }

    def restore(self, state: Mapping[str, Any], *, with_windows: bool) -> None:
        """Bring a new bench to `state`. The guard time goes with the windows."""
        bench, harp = self._bench, self._bench.hydraharp
        windows = (harp.delay, harp.window, harp.gap, harp.background)
        for name, value in state["settings"].items():
            if with_windows or self._settings[name] not in windows:
                self._settings[name].put(value)
        if with_windows:
            bench.set_guard(state["guard_ns"])
        for dmd in (bench.dmd_a, bench.dmd_b):
            if dmd.name in state["masks"]:
                dmd.show(*state["masks"][dmd.name])
        for selector in (bench.basis_a, bench.basis_b):
            if selector.name in state["bases"]:
                selector.select(state["bases"][selector.name])
        self.physics.restore(state["physics"])
