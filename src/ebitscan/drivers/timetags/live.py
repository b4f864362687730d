"""Count pairs over measured live time, within gates, in bounded memory.

A channel is ready when it has had no tag for the guard time. A tag is kept if its own
channel was ready, and time is live while both are. Times are in picoseconds.
"""

import numpy as np

from .programme import Tally
from .sides import NEVER, Sides
from .t2 import Ticks
from .tags import ALICE, BOB, Tags
from .windows import Window

NO_GATES = np.empty((0, 3), np.int64)


class LiveCounter:
    """Sums by entry, each until it has the live time `wanted`.

    The histograms cover the delays `span` in bins of `step`, and the pair's delay is
    taken to be the middle. Singles end with them, unless `all_singles` is set. Only
    the tags of `detectors` count: one of Alice's, and one of Bob's.
    """

    def __init__(
        self,
        span: Window,
        step: int,
        guard: int,
        wanted: Ticks,
        all_singles: bool,
        detectors: tuple[int, int] = (ALICE, BOB),
    ) -> None:
        self.span, self.detectors = span, detectors
        self.guard, self._step, self._all_singles = guard, step, all_singles
        self._least, self._reach = -(span.width // 2), max(span.stop, 0)
        self._sides = Sides(span.start - self._least, detectors)
        self._gates = NO_GATES
        self._wanted, self._left = wanted, wanted.copy()
        self._histograms = np.zeros((len(wanted), span.width // step), np.int64)
        self._sums = np.zeros((2, len(wanted), 3), np.int64)
        self.spent = np.zeros(len(wanted), np.int64)
        """By entry, the time in gates that it took to collect the live time."""

    @property
    def live(self) -> Ticks:
        return self._wanted - self._left

    @property
    def complete(self) -> bool:
        return not self._left.any()

    @property
    def nearly_kept(self) -> Ticks:
        """By side and entry, the gaps that ended in the last tenth of the guard."""
        return self._sums[..., 2]

    def add(self, tags: Tags) -> Tags:
        """Take the photons of the next chunk, and return its markers."""
        return self._sides.add(tags)

    def count(self, gates: Ticks = NO_GATES, ended: bool = False) -> None:
        """Count as far as the tags are complete, or all of them if `ended`.

        `gates` are further rows of start, stop and entry. None may start before the
        floor of the last call.
        """
        from .live_kernels import count_gates

        horizon = NEVER // 2 if ended else self._sides.floor - self._reach
        gates = np.concatenate((self._gates, gates))
        unfinished = count_gates(
            self._sides[0],
            self._sides[1],
            gates,
            horizon,
            self.guard,
            self._least,
            self._step,
            self._all_singles,
            self._histograms,
            self._left,
            self.spent,
            self._sums,
        )
        self._gates = gates[:unfinished]
        self._sides.forget(horizon + self._least)

    def tally(self) -> Tally:
        kept, ready = self._sums[..., 0].copy(), self._sums[..., 1] / 1e12
        return Tally(self._histograms, self.live / 1e12, kept, ready)
