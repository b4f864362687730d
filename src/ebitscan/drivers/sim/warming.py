"""Detectors that lose efficiency after bright light, and regain it slowly."""

import numpy as np

from ...core.records import SIDES, Floats
from .flaws import Flaws


class Warming:
    """Averages each side's singles exponentially over time."""

    def __init__(self) -> None:
        self.rates, self.time = np.zeros(len(SIDES)), 0.0

    def efficiencies(
        self, flaws: Flaws, singles: Floats, start: float, seconds: float
    ) -> Floats:
        """Return each side's mean efficiency in an exposure, and move on to its end.

        Its light is taken to have fallen since the last exposure ended.
        """
        memory = flaws.warming_time_s
        excess = (self.rates - singles) * np.exp(-max(start - self.time, 0) / memory)
        forgotten = -np.expm1(-seconds / memory)
        self.rates, self.time = singles + excess * (1 - forgotten), start + seconds
        mean = singles + excess * forgotten * memory / seconds
        growth = np.array([flaws.warming.get(side, 0.0) for side in SIDES])
        return np.maximum(1 - growth * mean / 1e6, 0)
