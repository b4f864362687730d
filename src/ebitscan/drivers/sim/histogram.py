"""The shape of the timing histogram, which may depend on the detectors' rates."""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy.special import ndtr

from ...core.records import SIDES, Floats
from .flaws import Flaws
from .recovery import AFTERPULSE_NS


class HistogramShape:
    """Gives each bin's share of the pairs, and its nanoseconds of background."""

    def __init__(self, flaws: Flaws) -> None:
        self._flaws = flaws
        self._is_fixed = not (
            flaws.jitter_growth or flaws.delay_growth_ns or flaws.start_stop
        )
        self._fixed = lru_cache(maxsize=8)(self._compute)

    def at(
        self, singles: Any, bin_ns: float, first_bin: float, bins: int, guard_ns: float
    ) -> tuple[Floats, Floats]:
        """Take both sides' singles a second: two numbers, or two columns."""
        if self._is_fixed:
            return self._fixed((0.0, 0.0), bin_ns, first_bin, bins, guard_ns)
        return self._compute(singles, bin_ns, first_bin, bins, guard_ns)

    def _compute(
        self, singles: Any, bin_ns: float, first_bin: float, bins: int, guard_ns: float
    ) -> tuple[Floats, Floats]:
        flaws, rates = self._flaws, dict(zip(SIDES, singles, strict=True))
        wider, later = (
            {side: growth.get(side, 0.0) * rates[side] / 1e6 for side in SIDES}
            for growth in (flaws.jitter_growth, flaws.delay_growth_ns)
        )
        jitter = flaws.jitter_ns * np.hypot(1 + wider["a"], 1 + wider["b"]) / 2**0.5
        edges = (first_bin + np.arange(bins + 1)) * bin_ns - flaws.delay_ns
        peak = np.diff(ndtr((edges - later["b"] + later["a"]) / jitter))
        for side, after in (("a", -edges), ("b", edges)) if not guard_ns else ():
            # A pair's afterpulse is a late coincidence, unless a guard time drops it.
            waited = np.maximum(after - flaws.dead_time_ns.get(side, 0.0), 0)
            tail = np.abs(np.diff(np.exp(-waited / AFTERPULSE_NS)))
            peak = peak + flaws.afterpulsing.get(side, 0.0) * tail
        middles = edges[:-1] + bin_ns / 2
        floor = 1 + flaws.background_slope_per_ns * middles
        floor += flaws.background_excess * (np.abs(middles) > 1.5)
        kept = 1.0
        if flaws.start_stop:
            # Once Alice's detector is live again, her next photon restarts the clock.
            dead, per_ns = flaws.dead_time_ns.get("a", 0.0), rates["a"] * 1e-9
            live_ns = np.maximum(middles + flaws.delay_ns - dead, 0)
            kept = np.exp(-per_ns / (1 - per_ns * dead) * live_ns)
        return peak * kept, bin_ns * np.maximum(floor, 0) * kept
