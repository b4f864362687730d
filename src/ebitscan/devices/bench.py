"""The instruments of one experiment, with their calibration."""

import logging
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any

from ophyd import Component, Device

from ..drivers.protocols import Axis, Basis, Clock, Exposure
from ..errors import InstrumentError
from ..masks import interval
from ..records import CROSSED, NAMES, SIDES, Calibration, Request
from ..records.names import ALPHA, BETA, GAMMA
from .base import InstrumentDevice, Setting, in_thread
from .basis import BasisSelector
from .dmd import Dmd
from .hydraharp import HydraHarp

logger = logging.getLogger("ebitscan")

_PLANES: dict[str, tuple[Axis, Basis]] = {
    "x": ("x", "position"),
    "y": ("y", "position"),
    "kx": ("x", "momentum"),
    "ky": ("y", "momentum"),
}
_OPTICS = {name: (plane, plane) for name, plane in _PLANES.items()} | {
    name: (_PLANES[a], _PLANES[b]) for name, (a, b) in CROSSED.items()
}
"""Each side's axis and basis."""


def _close(instrument: InstrumentDevice) -> None:
    try:
        instrument.close()
    except InstrumentError as error:
        logger.warning("%s", error)


class Tuning(Device):
    """The quad-tree's heuristics. Change them during a run, and the run follows."""

    alpha = Component(Setting, value=ALPHA, low=0, high=1)
    beta = Component(Setting, value=BETA, low=0, high=100)
    gamma = Component(Setting, value=GAMMA, low=0, high=1)


class _Instrument(Component):
    """A component that is built elsewhere, and keeps its own name in the data keys."""

    def create_component(self, bench: "Bench") -> Device:
        device = bench.instruments[bench.component_names.index(self.attr)]
        # Ophyd offers no other way to adopt a device.
        device._parent, device._attr_name = bench, self.attr
        return device


class Bench(Device):
    """Two DMDs, two basis selectors and a HydraHarp. Make one with `load_bench`.

    Attributes
    ----------
    dmd_a, dmd_b, basis_a, basis_b, hydraharp
        The instruments. Each also works alone in any plan.
    tuning
        ``alpha``, ``beta`` and ``gamma`` of a running `quadtree_scan`.
    drift_tolerance
        The change of brightness, as a share, beyond which a sweep is taken again.
    description
        What the start document records of this bench.
    """

    dmd_a = _Instrument(Dmd)
    dmd_b = _Instrument(Dmd)
    hydraharp = _Instrument(HydraHarp)
    basis_a = _Instrument(BasisSelector)
    basis_b = _Instrument(BasisSelector)
    tuning = Component(Tuning, kind="omitted")
    drift_tolerance = Component(Setting, value=0.03, low=0, high=10, kind="config")

    def __init__(
        self,
        *,
        dmds: tuple[Dmd, Dmd],
        selectors: tuple[BasisSelector, BasisSelector],
        hydraharp: HydraHarp,
        clock: Clock,
        calibration: Calibration,
        basis_change: float,
        description: Mapping[str, Any],
        on_resume: Callable[[str, float], None] | None = None,
        name: str = "bench",
    ):
        self.instruments: tuple[InstrumentDevice, ...] = (*dmds, hydraharp, *selectors)
        super().__init__(name=name)
        self._found_open: list[InstrumentDevice] = []
        self.clock = clock
        self.basis_change = basis_change
        self.description = description
        self.on_resume = on_resume
        self._calibration = calibration

    def __repr__(self) -> str:
        kind = "simulated" if self.description["simulated"] else "real"
        return f"<Bench {self.description['name']!r}, {kind}>"

    @property
    def calibration(self) -> Calibration:
        """The calibration, with the HydraHarp's windows as they now stand."""
        return replace(self._calibration, windows=self.hydraharp.windows())

    @property
    def mask_change(self) -> float:
        """Seconds from drawing masks to counting."""
        return max(self.dmd_a.settle_time.get(), self.dmd_b.settle_time.get())

    def stage(self) -> list[object]:
        """Note what is open. Bluesky stages the bench to use any one instrument."""
        self._found_open = [item for item in self.instruments if item.is_open]
        return [self]

    def unstage(self) -> list[object]:
        """Close the instruments that the plan has opened."""
        for instrument in reversed(self.instruments):
            if instrument.is_open and instrument not in self._found_open:
                _close(instrument)
        return [self]

    def open(self) -> None:
        """Open every instrument. If one fails, all are closed again."""
        with ExitStack() as undo:
            undo.callback(self.close)
            # Opening a selector blocks its beams, so both are tried before all else.
            try:
                self.basis_a.open()
            except InstrumentError:
                try:
                    self.basis_b.open()
                except InstrumentError as error:
                    logger.warning("%s", error)
                raise
            self.basis_b.open()
            for instrument in self.instruments:
                instrument.open()
            undo.pop_all()

    def close(self) -> None:
        """Close every instrument. Each opens again when it is next used."""
        # The beams are blocked first, and one failure must not leave the rest open.
        with ExitStack() as closing:
            for instrument in self.instruments:
                closing.callback(_close, instrument)

    def trigger(self) -> Any:
        """Count once, for the HydraHarp's dwell."""
        return self.hydraharp.trigger()

    def moves_for(self, request: Request) -> list[Callable[[], None]]:
        """Return the moves that are still needed before `request` can be counted."""
        (axis_a, basis_a), (axis_b, basis_b) = _OPTICS[request.distribution]
        moves: list[Callable[[], None]] = [
            partial(selector.select, basis)
            for selector, basis in ((self.basis_a, basis_a), (self.basis_b, basis_b))
            if not selector.is_at(basis)
        ]
        for dmd, mask, axis in (
            (self.dmd_a, request.mask_a, axis_a),
            (self.dmd_b, request.mask_b, axis_b),
        ):
            if not dmd.shows(mask, axis):
                moves.append(partial(dmd.show, mask, axis))
        return moves

    def time_to_arrange(self, request: Request) -> float:
        """Return the seconds that the moves for `request` should take."""
        (_, basis_a), (_, basis_b) = _OPTICS[request.distribution]
        if not (self.basis_a.is_at(basis_a) and self.basis_b.is_at(basis_b)):
            return max(self.basis_change, self.mask_change)
        return self.mask_change if self.moves_for(request) else 0.0

    def arrange(self, request: Request) -> None:
        """Make the moves side by side, and return when all have ended."""
        moves = self.moves_for(request)
        if self.clock.virtual:
            for move in moves:
                move()
            return
        _side_by_side(moves)

    def confirm(self, request: Request, exposure: Exposure) -> None:
        """Fail unless the optics stood as `request` asks, up to a count's end."""
        if self.moves_for(request):
            raise InstrumentError("a late move changed the optics during the count")
        _side_by_side([self.dmd_a.check, self.dmd_b.check])
        is_open = (
            request.mask_a == request.mask_b == interval(0, self._calibration.pixels)
        )
        for side in SIDES if is_open and not self.description["simulated"] else ():
            if not getattr(exposure, f"singles_{side}"):
                raise InstrumentError(
                    f"{NAMES[side]}'s detector counts nothing with all mirrors open. "
                    "Check its power, its cable, the pulses' polarity, the "
                    "discriminator and the DMD."
                )


def _side_by_side(calls: list[Callable[[], None]]) -> None:
    futures = [in_thread(call) for call in calls]
    for error in [future.exception() for future in futures]:
        if error:
            raise error
