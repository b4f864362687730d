"""How many masks a sweep can afford, and what its weights may cost."""

import math
from dataclasses import dataclass
from typing import Self

from ...core.witness.bound import CAP_SHARE
from ..batches import ROWS_PER_CORRELATOR, Budget
from . import tuning
from .template import Guess


@dataclass(frozen=True)
class SweepSize:
    """The most terms and digits of a sweep."""

    terms: int
    digits: int
    counting_share: float
    """The share of the sweep that the terms' changes of masks leave for counting."""
    slowdown: float

    @classmethod
    def fitting(cls, seconds: float, budget: Budget, pixels: int) -> Self | None:
        """Return the size for a sweep of `seconds`, or None if no term fits."""
        capacity = seconds / (budget.with_shared_masks().per_row + tuning.PLANNED_DWELL)
        room = tuning.TERMS_SHARE * capacity / ROWS_PER_CORRELATOR
        if room < 1:
            return None
        useful = tuning.TERMS_PER_ROOT * math.sqrt(capacity)
        terms = int(min(room, useful, tuning.MOST_TERMS, pixels))
        digits = int(capacity / tuning.ROWS_PER_DIGIT)
        digits = min(max(digits, tuning.FEWEST_DIGITS), tuning.MOST_DIGITS)
        counting = 1 - ROWS_PER_CORRELATOR * terms / capacity
        return cls(terms, digits, counting, budget.half_open_slowdown)

    def dwell(self, seconds: float) -> float:
        """Return the dwell that so many bench seconds of such sweeps hold."""
        return self.counting_share * seconds / self.slowdown


def noise_price(
    guess: Guess, counting: float, confidence: float, distributions: int
) -> float:
    """Return the margin for each bit of weight, after `counting` seconds of dwell.

    The margin of ``n`` entropies is ``z * sqrt(sum of sigma**2)``. With equal sigmas,
    it grows by ``z / sqrt(n)`` for each unit that one of them grows.
    """
    z = math.sqrt(-2 * math.log((1 - CAP_SHARE) * (1 - confidence)))
    # Accidentals add noise twice: in the peak, and in what is subtracted from it.
    variance = (guess.pair_rate + 2 * guess.accidental_rate) / counting
    sigma = math.sqrt(variance) / guess.pair_rate
    return min(z / math.sqrt(distributions) * sigma, tuning.HIGHEST_PRICE)
