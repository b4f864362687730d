"""How the error rate is shared out, and what a control's own noise costs."""

import math
from collections.abc import Callable
from statistics import NormalDist
from typing import NamedTuple

from .controls import ControlCounts, cone
from .records import Calibration

CONTROL_SHARE = 0.1
"""The share of the error rate that is spent on the controls' own limits."""
_LIMITS = 10
MOST_ROUNDS = 20
"""Of controls, in the longest run. The best bound may follow any one of them."""

Margin = Callable[[float], float]
"""Gives the bits to add to a shift that a control measured, from its variance."""


class Margins(NamedTuple):
    dead_time: Margin
    coupling: Margin
    cone: Margin


def control_sigmas(confidence: float, looks: int = 1) -> float:
    """Return the standard deviations for each one-sided limit from a control."""
    return -NormalDist().inv_cdf(CONTROL_SHARE * (1 - confidence) / _LIMITS / looks)


def risk_for_counts(calibration: Calibration, confidence: float) -> float:
    """Return the error rate that the controls and the calibration leave the sweeps."""
    return (1 - confidence) * (1 - CONTROL_SHARE) - calibration.risk


def margins_for(
    counts: ControlCounts, slope: float, sigmas: float, planned_rounds: int
) -> list[Margins]:
    """Return the ways to pay for the controls' noise, of which the cheapest counts.

    A joint limit adds the noise to the evidence, which pays half its variance times the
    `slope`. That is far less, but one fee must be paid for all such noise together.
    Whether it is paid follows from the calibration alone.
    """
    calibration, rounds = counts.calibration, counts.rounds
    # Each planned round has an equal share of the error rate. All others share one.
    looks = planned_rounds + 1 if rounds <= planned_rounds else rounds * (rounds + 1)
    fee = math.log1p(looks * sigmas / math.sqrt(2 * math.pi)) / slope

    def plain(variance: float) -> float:
        return sigmas * math.sqrt(variance)

    def joint(variance: float) -> float:
        return slope * variance / 2

    def with_fee(margin: Margin) -> Margin:
        return lambda variance: margin(variance) + fee

    # Where the noise is very large, plain limits are cheaper. The fee covers both.
    if not calibration.guard_ns:
        return [Margins(with_fee(each), each, each) for each in (joint, plain)]
    # Live time is not charged for noise, so the fee is worth it only for a narrow cone.
    shares = (cone.outside_masks(counts, n).values() for n in counts.distributions)
    if max(map(sum, shares)) > 1 / 2:
        return [Margins(plain, each, with_fee(each)) for each in (joint, plain)]
    return [Margins(plain, plain, plain)]
