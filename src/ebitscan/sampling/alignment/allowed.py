"""The bound that measured widths would allow, with the certificate's own charges.

It takes the ridges as normal and the counts as endless, so it is no certificate.
"""

import math
from collections.abc import Mapping, Sequence
from itertools import chain

import numpy as np
from scipy.special import ndtr

from ...core import checks
from ...core.controls import ControlCounts, cone
from ...core.controls.beams import GROSS_CLIPPING
from ...core.lost_light import LostLight, beyond_cone, clipped
from ...core.masks import interval, stack
from ...core.records import NAMES, SIDES, Calibration, Floats
from ...core.witness.entropy import axis_ceiling
from ..widths import Widths
from .gaussian import passing


def band_masks(calibration: Calibration, name: str) -> dict[tuple[str, str], float]:
    """Return a run's masks for the pairs beyond the cone, and their weights."""
    if not calibration.pixel_product:
        return {}
    return cone.outside_masks(ControlCounts(calibration), name)


def share_outside(
    calibration: Calibration,
    name: str,
    widths: Widths,
    singles: Sequence[Floats] | None = None,
) -> float:
    """Return the share of the pairs outside the cone's band, for normal beams.

    `singles` are each side's shares behind the `band_masks`. They correct the tails.
    """
    if not (weights := band_masks(calibration, name)):
        return 0.0
    pixels = calibration.pixels
    alice, bob = (
        stack(masks, pixels).astype(float) for masks in zip(*weights, strict=True)
    )
    pairs = passing(alice, bob)(widths, 0.0)
    if singles is not None:
        # A row holds either all of Alice's tails, or those of Bob's that she lacks.
        his = passing(np.ones_like(bob), bob)(widths, 0.0)
        is_hers = [mask == interval(0, pixels) for _, mask in weights]
        pairs = np.where(
            is_hers, singles[0], singles[1] * pairs / np.maximum(his, 1e-6)
        )
    return float(np.clip(pairs @ list(weights.values()), 0, 1))


def cone_losses(
    calibration: Calibration, outside: Mapping[str, float]
) -> dict[str, float]:
    """Return the share that open mirrors lose, in each distribution that is known."""
    if calibration.cone == "unknown" or not calibration.pixel_product:
        return {}
    counts = ControlCounts(calibration)
    bands = {name: cone.bands_for(counts, name) for name in counts.distributions}
    across = calibration.other_axis_loss if calibration.cuts_other_axis else {}
    return {
        name: min(sum(outside[band] for band in own) + across.get(name, 0.0), 1.0)
        for name, own in bands.items()
        if outside.keys() >= set(own)
    }


def clipped_share(widths: Widths, side: str, pixels: int) -> float:
    """Return the light beyond the mirrors, over the light on them."""
    edges = (np.array([0, pixels]) - widths.centre[side]) / widths.sigma[side]
    return min(1 / max(float(np.diff(ndtr(edges))[0]), 1e-9) - 1, 1.0)


def _clipping(widths: Widths, pixels: int) -> LostLight:
    alice, bob = (clipped_share(widths, side, pixels) for side in SIDES)
    return clipped(alice, bob, pixels)


def price_of_place(calibration: Calibration, name: str, widths: Widths) -> float:
    """Return the bits paid for beams that overstep the mirrors, or the cone's band."""
    outside = share_outside(calibration, name, widths)
    # A round cone's band counts against both axes.
    cones = len(calibration.layout.axes) if calibration.cone == "round" else 1
    band = beyond_cone(outside, 0.0, calibration.pixels).bits
    return cones * band + _clipping(widths, calibration.pixels).bits


def allowed_bound(
    calibration: Calibration, widths: Mapping[str, Widths], losses: Mapping[str, float]
) -> float:
    """Return the ebits that all distributions would allow. They may be negative."""
    ebits = _ceiling(calibration)
    for name, own in widths.items():
        lost = beyond_cone(losses.get(name, 0.0), 0.0, calibration.pixels)
        edge = _clipping(own, calibration.pixels)
        ebits -= lost.kept * edge.kept * _entropy(own.ridge) + lost.bits + edge.bits
    return ebits


def objection(
    calibration: Calibration, widths: Mapping[str, Widths], ebits: float
) -> str | None:
    """Say why a run would withhold a bound of `ebits`, if the widths show a reason."""
    for name, own in widths.items():
        for side in SIDES:
            if clipped_share(own, side, calibration.pixels) > GROSS_CLIPPING:
                return (
                    f"In {name}, {NAMES[side]}'s beam is clipped by the mirrors' edge."
                )
    for position, momentum in calibration.layout.pairs.values():
        is_same = widths[position].slope * widths[momentum].slope > 0
        if ebits > 0 and is_same and not calibration.same_direction:
            return (
                f"The ridges tilt the same way in {position} and {momentum}, so both "
                "bases may see one plane. Check the plates and the beam blocks."
            )
    beams = {name: _entropy(own.sigma["a"]) for name, own in widths.items()}
    reasons = chain(
        checks.unstated_loss(calibration),
        checks.impossible_beams(calibration, beams),
        checks.beyond_beams(ebits, _ceiling(calibration), [*beams.values()]),
    )
    return next(reasons, None)


def _ceiling(calibration: Calibration) -> float:
    axes = calibration.layout.axes
    return sum(axis_ceiling(calibration.product_limit(axis)) for axis in axes)


def _entropy(sigma: float) -> float:
    """No spread over pixels has more bits, if `sigma` is half a pixel or more."""
    return math.log2(max(sigma, 0.4) * math.sqrt(2 * math.pi * math.e))
