"""The gaps between one channel's tags, which show its dead time and afterpulses."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from ...core.errors import InputError
from .live import LiveCounter
from .sides import NEVER, Sides
from .t2 import Ticks
from .tags import ALICE, ALICE_OFF, BOB, BOB_OFF, Tags

_LOG_ODDS = math.log(1e9)
_MEMORY = 400
"""Older exposures weigh as this many expected gaps at most, so that a change shows."""
_NAMES = {
    ALICE: "Alice's detector",
    BOB: "Bob's detector",
    ALICE_OFF: "Alice's off-port detector",
    BOB_OFF: "Bob's off-port detector",
}


def gap_histograms(
    stream: Iterable[Tags], bin_ps: float, bins: int, detectors: tuple[int, int]
) -> Ticks:
    """Count the gaps by side and bin. The last bin also holds all longer ones."""
    sides, histograms = Sides(0, detectors), np.zeros((2, bins), np.int64)
    # The time from the start of the recording to the first tag is no gap.
    skip = [1, 1]

    def count(before: int) -> None:
        for side in (0, 1):
            gaps = np.diff(sides[side][: max(sides[side].searchsorted(before), 1)])
            places = np.minimum(gaps[skip[side] :] / bin_ps, bins - 1)
            histograms[side] += np.bincount(places.astype(np.int64), minlength=bins)
            if len(gaps):
                skip[side] = 0
        sides.forget(before)

    for tags in stream:
        sides.add(tags)
        count(sides.floor)
    count(NEVER)
    return histograms


class GuardCheck:
    """Tells, over many exposures, whether a detector is dead until its guard ends.

    A detector that has recovered fires in the guard's last tenth at its ready rate or
    more. This fails if it surely does so at less than half of that.
    """

    def __init__(self) -> None:
        self._guard = 0
        self._sums: dict[int, NDArray[np.float64]] = {}

    def add(self, counters: Sequence[LiveCounter]) -> None:
        """Take the counters of one recording, which share a guard time."""
        guard = counters[0].guard
        if not guard:
            return
        if guard != self._guard:
            self._guard, self._sums = guard, {}
        # Two counters of one detector saw the same gaps, so only the longer counts.
        longest: dict[int, NDArray[np.float64]] = {}
        for counter in counters:
            for detector, new in zip(counter.detectors, _gaps(counter), strict=True):
                if detector not in longest or new[1] > longest[detector][1]:
                    longest[detector] = new
        totals = {key: self._sums.get(key, 0) + new for key, new in longest.items()}
        for detector, sums in totals.items():
            self._sums[detector] = sums * _MEMORY / max(sums[1], _MEMORY)
        for detector, (seen, expected) in totals.items():
            if _surely_below(seen, expected / 2):
                raise InputError(
                    f"{_NAMES[detector]} is still dead near the end of the guard time "
                    f"of {guard / 1000:g} ns: {seen:.0f} gaps between its tags "
                    f"end in the last tenth, where {expected:.0f} should. Raise "
                    "calibration.guard_ns, or run ebitscan calibrate"
                )


def _gaps(counter: LiveCounter) -> NDArray[np.float64]:
    """By side, the gaps that ended in the guard's last tenth, and how many should."""
    tally, tenth = counter.tally(), counter.guard // 10 / 1e12
    # One tag fewer, or a few tags by chance would predict too many gaps.
    rates = np.maximum(tally.singles - 1, 0) / np.maximum(tally.ready, 1e-12)
    predicted = tally.singles * np.minimum(rates * tenth, 1)
    return np.stack((counter.nearly_kept, predicted), -1).sum(1)


def _surely_below(count: float, mean: float) -> bool:
    """Chernoff's bound on a Poisson count."""
    if count >= mean:
        return False
    return mean - count + (count * math.log(count / mean) if count else 0) > _LOG_ODDS
