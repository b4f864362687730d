"""The pairs a second that open mirrors will count, as exactly as is known.

A sweep's evidence has the slope of its stake times that rate. The bound pays for the
steepest distribution, so an error of 1% in one rate costs about 0.01 ebit.
"""

import numpy as np

from ...core.controls.counts import OPEN, ControlCounts
from ...core.records import Calibration, Rows


class OpenRates:
    """Pools all rows with open mirrors, and scales them to the latest singles."""

    def __init__(self, calibration: Calibration) -> None:
        self._calibration = calibration
        self._singles: dict[str, float] = {}

    def absorb(self, rows: Rows) -> None:
        if opened := rows.select(rows.are_open(self._calibration.pixels)):
            singles = self._calibration.arriving(opened.singles_a, "a")
            self._singles[rows.distribution] = np.average(singles, weights=opened.dwell)

    def expected(self, counts: ControlCounts) -> dict[str, float]:
        """Return the rates by distribution; none unless all of them show pairs."""
        found = {}
        for name in counts.distributions:
            for reading in counts.of(OPEN, name).values():
                (rate, variance), before = reading.pairs(), reading.singles("a")
                gain = (self._singles.get(name, before) + 1) / (before + 1)
                found[name] = rate * gain, variance * gain**2
        if len(found) < len(counts.distributions) or min(found.values())[0] <= 0:
            return {}
        rates, variances = np.transpose(list(found.values()))
        # Most of their scatter may be noise. Each moves that far to the common mean.
        weights = 1 / variances
        misfit = weights @ (rates - np.average(rates, weights=weights)) ** 2
        effective = weights.sum() - weights @ weights / weights.sum()
        spread = max(misfit - (len(rates) - 1), 0) / effective
        mean = np.average(rates, weights=1 / (variances + spread))
        shrunk = mean + (rates - mean) * spread / (spread + variances)
        return dict(zip(found, shrunk.tolist(), strict=True))
