"""A simulated tagger with a detector at both ports of each DMD."""

from collections.abc import Callable, Sequence
from itertools import product

import numpy as np
from numpy.typing import NDArray

from ...core.masks import complement
from ...core.records import Floats
from ..burst_protocols import PortPair
from ..timetags.programme import Programme, Tally
from .physics import Physics
from .tagger import SimTagger


class SimBothPortsTagger(SimTagger):
    """Each pair of detectors counts by itself, in light that all of them share."""

    both_ports = True

    def acquire_ports(
        self,
        pairs: Sequence[PortPair],
        wanted: Floats,
        first_bin: int,
        bins: int,
        guard_ns: float,
    ) -> list[Tally]:
        clock, views = self._physics.clock, self._views(pairs, guard_ns)
        clock.spend(0)
        start = clock.now()
        found = [
            self._live(view, start, live, guard_ns)
            for view, live in zip(views, wanted, strict=True)
        ]
        longest = max(seconds for _, seconds in found)
        clock.spend(longest)
        for view in self._physics.all_ports() if self._physics.flaws.warming else ():
            if view not in views:
                # A detector warms up whether or not it is counted.
                view.warmed(view.mean_shares(start, longest), start, longest)
        return [
            self._draw(view, counted, np.array([live]), first, bins, guard_ns)
            for view, (counted, _), live, first in zip(
                views, found, wanted, self._first_bins(pairs, first_bin), strict=True
            )
        ]

    def count_ports(
        self,
        pairs: Sequence[PortPair],
        programme: Programme,
        wanted: Floats,
        first_bin: int,
        bins: int,
        guard_ns: float,
        start: Callable[[], None],
    ) -> list[Tally]:
        clock, views = self._physics.clock, self._views(pairs, guard_ns)
        armed = clock.now()
        clock.spend(0)
        for view in views if clock.now() > armed else ():
            # The mirrors are off during an upload, so the off ports get all the light.
            view.warmed(view.closed_shares(), armed, clock.now() - armed)
        start()
        tallies = [
            self._burst(view, programme, own, first, bins, guard_ns)
            for view, own, first in zip(
                views, wanted, self._first_bins(pairs, first_bin), strict=True
            )
        ]
        clock.spend(programme.seconds)
        return tallies

    def simulate_ahead(self, distribution: str, mask_a: str, mask_b: str) -> None:
        pixels = self._physics.pixels
        sides = ((mask, complement(mask, pixels)) for mask in (mask_a, mask_b))
        for shown, view in product(product(*sides), self._physics.all_ports()):
            view.prepare(distribution, *shown)

    def off_port_gaps(
        self, milliseconds: int, bin_ns: float, bins: int
    ) -> NDArray[np.int64]:
        return self._gaps(
            self._physics.at_ports(True, True), milliseconds, bin_ns, bins
        )

    def _views(self, pairs: Sequence[PortPair], guard_ns: float) -> list[Physics]:
        views = [self._physics.at_ports(*pair[:2]) for pair in pairs]
        for view in views:
            self._check_guard(view, guard_ns)
        return views

    def _first_bins(self, pairs: Sequence[PortPair], first_bin: int) -> list[float]:
        return [first_bin + pair.delay_ns * 1000 / self.bin_ps for pair in pairs]
