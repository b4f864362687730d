"""Test that open mirrors send nearly all pairs into the fibres' cones.

Balanced masks are exact only then. The cone in one basis is a band of pixels in the
other, so the share of pairs outside that band is the share that open mirrors lose.
"""

import math
from collections.abc import Mapping

import numpy as np

from ..masks import complement, encode, interval
from ..records import NAMES, SIDES, Calibration
from ..records.layout import axis_of, is_momentum
from .counts import ALIGNMENT, BAND, ControlCounts, remembered
from .verdict import Verdict, failed, passed_if

_NOISE_SIGMAS = 3.7
GROSS_LOSS = 0.2
"""The alignment test fails if its loss lies above this share."""
FEWEST_PATTERNS = 4
_SCATTER_SIGMAS = 1.5
"""Hadamard patterns cancel most of their own scatter, so it needs less allowance."""


def band(calibration: Calibration, name: str) -> str | None:
    """Return the pixels of `name` that the other basis collects; None if all are."""
    if calibration.acceptance is None:
        return None
    acceptance, pixels = calibration.narrowest, calibration.pixels
    # A round cone is tested by the square inside it.
    side = acceptance / math.sqrt(2) if calibration.cone == "round" else acceptance
    # The band's own edges diffract. One diffraction length more makes up for that.
    reach = side / calibration.pixel_product[axis_of(name)] - 1 / acceptance
    inside = np.abs(np.arange(pixels) + 0.5 - pixels / 2) < reach
    return None if inside.all() else encode(inside)


def band_masks(calibration: Calibration, name: str) -> list[tuple[str, str]]:
    """Return the open pair, and the two that hold all pairs outside the band."""
    inside = band(calibration, name)
    if inside is None:
        return []
    pixels = calibration.pixels
    everything, outside = interval(0, pixels), complement(inside, pixels)
    return [(everything, everything), (outside, everything), (inside, outside)]


def open_loss(counts: ControlCounts, name: str, sigmas: float) -> float:
    """Return an upper limit on the share of pairs that open mirrors lose in `name`."""
    tested = [counts.calibration.layout.conjugate(name)]
    if counts.calibration.cone == "round":
        tested = [
            n for n in counts.distributions if is_momentum(n) != is_momentum(name)
        ]
    return min(sum(_share_outside(counts, other, sigmas) for other in tested), 1.0)


def _share_outside(counts: ControlCounts, name: str, sigmas: float) -> float:
    calibration = counts.calibration
    masks, readings = band_masks(calibration, name), counts.of(BAND, name)
    if not masks:
        return 0.0
    if not all(pair in readings for pair in masks):
        return 1.0
    rates, variances = np.transpose([readings[pair].pairs(sigmas**2) for pair in masks])
    if rates[0] <= 0:
        return 1.0
    share = max(rates[1:].sum() / rates[0], 0.0)
    error = math.sqrt(variances[1:].sum() + share**2 * variances[0]) / rates[0]
    # The pairs outside the band may lie where the coupling is worst.
    uneven = math.prod(
        float(curve.max() / curve.min())
        for curve in (calibration.efficiency(name, side) for side in SIDES)
    )
    return (share + sigmas * error) * uneven


@remembered
def alignment_loss(counts: ControlCounts, name: str, side: str) -> float | None:
    """Return a lower limit on the light that one fibre loses, from scrambled masks.

    A pattern of random signs spreads its light evenly, so the cone gets a known share.
    None if too few patterns were shown, or the beam is no brighter than the dark.
    """
    calibration, readings = counts.calibration, counts.of(ALIGNMENT, name)
    everything = interval(0, calibration.pixels)
    rates = {a: reading.singles(side) for (a, b), reading in readings.items() if a == b}
    opened, closed = rates.pop(everything, 0.0), rates.pop("", 0.0)
    sums = [
        rate + rates[other]
        for mask, rate in rates.items()
        if mask < (other := complement(mask, calibration.pixels)) and other in rates
    ]
    if (
        len(sums) < FEWEST_PATTERNS
        or opened <= 2 * closed
        or not calibration.acceptance
    ):
        return None
    # Light through closed mirrors may interfere, which is the worst case.
    leak = math.sqrt(closed / opened)
    kept = (2 * np.array(sums) / opened - (1 + leak) ** 2) / (1 - leak) ** 2
    noise = 4 / math.sqrt(opened * readings[everything, everything].dwell)
    scatter = kept.std(ddof=1) / math.sqrt(len(kept))
    error = math.hypot(_SCATTER_SIGMAS * scatter, _NOISE_SIGMAS * noise)
    even = min(calibration.acceptance[side] / math.pi, 1.0)
    return 1 - even / max(kept.mean() - error, even)


def alignment(counts: ControlCounts) -> Verdict:
    """Judge whether any fibre loses much of the open beam."""
    is_measured = True
    for name in counts.distributions:
        for side in SIDES:
            loss = alignment_loss(counts, name, side)
            if loss is not None and loss > GROSS_LOSS:
                return failed(
                    ALIGNMENT,
                    f"With all mirrors open, {NAMES[side]}'s fibre seems to lose at "
                    f"least {loss:.0%} of the light in {name}. Align it, flatten the "
                    "wavefront or widen its cone. Or else its cone is wider than "
                    "declared.",
                )
            is_measured = is_measured and loss is not None
    return passed_if(
        ALIGNMENT,
        is_measured,
        "The fibres' alignment could not be tested: its rows are missing, or closed "
        "mirrors give over half the singles of open ones. Shield the detectors.",
    )


def filling(
    counts: ControlCounts, largest: Mapping[str, float], sigmas: float
) -> Verdict:
    """Judge whether open mirrors lose too much for the sweeps' largest weights."""
    for name, weight in largest.items():
        if (loss := open_loss(counts, name, sigmas)) * weight <= 1:
            continue
        is_tested = any(counts.of(BAND, other) for other in counts.distributions)
        if is_tested and open_loss(counts, name, 0.0) * weight > 1:
            return failed(
                "cone",
                f"The beam overfills the fibres' cones: in {name}, open mirrors lose "
                f"up to {loss:.1%} of the pairs, and these masks allow "
                f"{1 / weight:.1%}. Use a larger fibre core or a shorter lens, or "
                "centre the beams.",
            )
        return passed_if(
            "cone",
            False,
            f"The controls have too few counts in {name} to rule out that the beam "
            "overfills the fibres' cones. It needs more time, or a wider cone.",
        )
    return passed_if("cone", bool(largest))
