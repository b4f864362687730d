"""The gaps between one channel's tags, which show its dead time and afterpulses."""

import math
from collections.abc import Iterable

import numpy as np

from ...core.errors import InputError
from .live import LiveCounter
from .sides import NEVER, Sides
from .t2 import Ticks
from .tags import Tags

_LOG_ODDS = math.log(1e9)
_MEMORY = 400
"""Older exposures weigh as this many expected gaps at most, so that a change shows."""


def gap_histograms(stream: Iterable[Tags], bin_ps: float, bins: int) -> Ticks:
    """Count the gaps by side and bin. The last bin also holds all longer ones."""
    sides, histograms = Sides(), np.zeros((2, bins), np.int64)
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
        self._sums = np.zeros((2, 2))

    def add(self, counter: LiveCounter) -> None:
        if not counter.guard:
            return
        if counter.guard != self._guard:
            self._guard, self._sums = counter.guard, np.zeros((2, 2))
        tally, tenth = counter.tally(), counter.guard // 10 / 1e12
        # One tag fewer, or a few tags by chance would predict too many gaps.
        rates = np.maximum(tally.singles - 1, 0) / np.maximum(tally.ready, 1e-12)
        predicted = tally.singles * np.minimum(rates * tenth, 1)
        sums = self._sums + np.stack((counter.nearly_kept, predicted), -1).sum(1)
        self._sums = sums * _MEMORY / np.maximum(sums[:, 1:], _MEMORY)
        for side, (seen, expected) in zip(("Alice", "Bob"), sums, strict=True):
            if _surely_below(seen, expected / 2):
                raise InputError(
                    f"{side}'s detector is still dead near the end of the guard time "
                    f"of {counter.guard / 1000:g} ns: {seen:.0f} gaps between its tags "
                    f"end in the last tenth, where {expected:.0f} should. Raise "
                    "calibration.guard_ns, or run ebitscan calibrate"
                )


def _surely_below(count: float, mean: float) -> bool:
    """Chernoff's bound on a Poisson count."""
    if count >= mean:
        return False
    return mean - count + (count * math.log(count / mean) if count else 0) > _LOG_ODDS
