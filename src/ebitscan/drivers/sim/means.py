"""What rows count on average, while the source is steady. Nothing here is random."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...core.records import Floats, Request, Windows
from .physics import Physics
from .tagger import live_rates


class MeanRates(NamedTuple):
    """For each row, what one second of its dwell gives."""

    histograms: Floats
    singles: Floats
    """By side and row."""
    seconds: Floats
    """The bench time that it takes. That is more than 1 if dwells are live time."""


def mean_rates(
    physics: Physics, requests: Sequence[Request], windows: Windows, guard_ns: float
) -> MeanRates:
    """Return the rates of `requests`. With a guard time, a tagger counts them."""
    shares = np.array([_shares(physics, request) for request in requests]).T
    if guard_ns:
        rates = live_rates(physics, shares, (np.ones(len(requests)), 1.0), guard_ns)
        seconds = 1 / np.maximum(rates[-1], 1e-9)
        (pairs, chance), singles = rates[:2] * seconds, rates[2:4] / rates[4:6]
    else:
        pairs, chance, *both = physics.detected(shares, 1.0)
        singles, seconds = np.array(both), np.ones(len(requests))
    peak, floor = physics.shape.at(
        singles[..., np.newaxis],
        windows.bin_ps / 1000,
        windows.first_bin,
        windows.bins,
        guard_ns,
    )
    histograms = pairs[:, np.newaxis] * peak + chance[:, np.newaxis] * floor
    return MeanRates(histograms, singles, seconds)


def _shares(physics: Physics, request: Request) -> tuple[float, float, float]:
    alice, _, bob = request.distribution.partition("/")
    if not bob:
        return physics.shares_in(alice, request.mask_a, request.mask_b)
    # Photons that are measured in different ways are as good as unrelated.
    a = physics.shares_in(alice, request.mask_a, "")[1]
    b = physics.shares_in(bob, "", request.mask_b)[2]
    return a * b, a, b
