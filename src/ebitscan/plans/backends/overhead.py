"""Learn how much longer than its dwell a row takes on a real bench."""

from collections import deque
from collections.abc import Sequence
from statistics import median

from ...sampling.batches import MONITOR_DWELL

_SAFETY = 1.1


class OverheadEstimator:
    """Errs on the slow side, since a sweep that the deadline cuts off is wasted.

    A counter that takes a least time for any dwell delays short rows the most. The
    sampler may choose any dwell, so every row is taken to be delayed like a monitor.
    """

    def __init__(self, mask_change: float) -> None:
        self._moving = mask_change
        self._delays: deque[float] = deque(maxlen=15)
        self._monitor_delays: deque[float] = deque(maxlen=5)

    @property
    def per_row(self) -> float:
        delays = (median(seen or [0]) for seen in (self._delays, self._monitor_delays))
        return _SAFETY * (self._moving + max(delays))

    def learn_counting(self, exposures: Sequence[tuple[float, float]]) -> None:
        """Take in the dwell and the real length of some exposures."""
        for dwell, length in exposures:
            seen = self._monitor_delays if dwell <= MONITOR_DWELL else self._delays
            seen.append(length - dwell)

    def learn_moving(self, seconds: float) -> None:
        """Take in the mean time between exposures of some rows."""
        # The cap keeps one stall of the computer from passing for a slow bench.
        change = min(seconds, 3 * self._moving + 0.5) - self._moving
        self._moving += (0.5 if change > 0 else 0.1) * change
