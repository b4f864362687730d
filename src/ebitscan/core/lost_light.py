"""What an entropy pays for the pairs that even open mirrors never pass.

The theorem for the cone is proven in docs/explanation/cone.md.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

from .controls import ControlCounts, beams, cone
from .margins import Margin
from .records import SIDES
from .witness.entropy import flag_entropy


class LostLight(NamedTuple):
    """With it, an entropy is at most `kept` times the mean weight, plus `bits`."""

    kept: float
    bits: float
    price: float = 0.0
    """How fast `bits` grows with the share that is lost."""


def beyond_cone(loss: float, largest: float, pixels: int) -> LostLight:
    """Apply the theorem for balanced masks, if open mirrors lose at most `loss`."""
    flat = math.log2(pixels)
    each = max(largest, 1.5 * flat) / 4 + 3 / 4 * flat
    flag = min(3 / 4 * loss, 0.5)
    price = each + 3 / 4 * math.log2(1 / flag - 1) if 0 < loss < 1 else 0.0
    return LostLight(1 - loss, loss * each + flag_entropy(flag), price)


def cone_rebate(
    counts: ControlCounts, prices: Mapping[str, float], sigmas: float, margin: Margin
) -> float:
    """Return what the `margin` saves, against a plain limit on each band's noise.

    The cone's charge is concave in the loss, so it lies below its tangent at the limit.
    """
    plain = variance = 0.0
    for band in counts.distributions:
        price = sum(p for n, p in prices.items() if band in cone.bands_for(counts, n))
        noise = price * cone.share_outside(counts, band, sigmas)[1]
        plain, variance = plain + sigmas * noise, variance + noise**2
    return plain - margin(variance)


def beyond_mirrors(counts: ControlCounts, name: str) -> LostLight:
    """Return the price of the clipping that the controls show."""
    alice, bob = (beams.clipped_share(counts, name, side) for side in SIDES)
    return clipped(alice, bob, counts.calibration.pixels)


def clipped(alice: float, bob: float, pixels: int) -> LostLight:
    """Code each pair that misses a DMD flatly, with a flag if Alice's photon did."""
    lost = min(alice + bob, 1.0)
    return LostLight(1 - lost, lost * math.log2(pixels) + flag_entropy(alice))
