"""Measure the share of the pairs that open mirrors lose, past the fibres' cones.

The cone in one basis is a band of pixels in the other, so that is the share of the
pairs outside the band. A round cone has a band on each axis, and a run of one axis
takes the other's share from its calibration.
"""

import math

import numpy as np
from scipy.special import ndtr

from ..masks import complement, encode, interval
from ..records import NAMES, SIDES, Calibration
from ..records.layout import axis_of, is_momentum
from .counts import ALIGNMENT, BAND, ControlCounts, Masks, remembered
from .verdict import Verdict, failed, passed_if

_NOISE_SIGMAS = 3.7
GROSS_LOSS = 0.2
"""The alignment test fails if its loss lies above this share."""
FEWEST_PATTERNS = 4
_SCATTER_SIGMAS = 1.5
"""Hadamard patterns cancel most of their own scatter, so it needs less allowance."""
_DEPTHS = (4.0, 2.2, 1.0)
"""A soft edge is counted in steps, at these many sigmas of its blur inside it."""
_LOST = [2 * float(ndtr(-depth)) for depth in _DEPTHS]
"""The most that two such cones lose of the pairs that lie further in."""


def _inside(calibration: Calibration, name: str, side: str, depth: float) -> str:
    """Return the pixels of `name` that lie so far inside the other basis's cone."""
    acceptance, pixels = calibration.narrowest, calibration.pixels
    middle, reach = pixels / 2, acceptance / calibration.pixel_product[axis_of(name)]
    if edges := calibration.cone_edges_px.get(name, {}).get(side):
        low, high, blur = edges
        middle, reach = (low + high) / 2, (high - low) / 2 - depth * blur
    # A round cone is tested by the square inside it.
    reach /= math.sqrt(2) if calibration.cone == "round" else 1
    # The band's own edges diffract. One diffraction length more makes up for that.
    return encode(np.abs(np.arange(pixels) + 0.5 - middle) < reach - 1 / acceptance)


@remembered
def outside_masks(counts: ControlCounts, name: str) -> dict[Masks, float]:
    """Return the masks that count lost pairs, and the share lost behind each."""
    calibration, shares = counts.calibration, dict[Masks, float]()
    pixels = calibration.pixels
    everything = interval(0, pixels)
    steps = np.diff([*_LOST, 1.0]).tolist() if calibration.acceptance else []
    for depth, step in zip(_DEPTHS, steps, strict=False):
        alice, bob = (_inside(calibration, name, side, depth) for side in SIDES)
        for masks in (
            (complement(alice, pixels), everything),
            (alice, complement(bob, pixels)),
        ):
            if all(masks):
                shares[masks] = shares.get(masks, 0.0) + step / (1 - _LOST[0])
    return shares


def bands_for(counts: ControlCounts, name: str) -> list[str]:
    """Return the distributions whose bands show what open mirrors lose in `name`."""
    if counts.calibration.cone == "round":
        return [n for n in counts.distributions if is_momentum(n) != is_momentum(name)]
    return [counts.calibration.layout.conjugate(name)]


def open_loss(counts: ControlCounts, name: str, sigmas: float) -> float:
    """Return an upper limit on the share of pairs that open mirrors lose in `name`."""
    seen = most_outside(counts, bands_for(counts, name), sigmas)
    return min(seen + counts.calibration.unmeasured_loss(name), 1.0)


def most_outside(counts: ControlCounts, bands: list[str], sigmas: float) -> float:
    """Return an upper limit on the share of the pairs outside any of these bands."""
    found = (share_outside(counts, band, sigmas) for band in bands)
    is_soft = any(counts.calibration.cone_edges_px.get(band) for band in bands)
    return min(sum(s + sigmas * error for s, error in found) + _LOST[0] * is_soft, 1.0)


def share_outside(
    counts: ControlCounts, name: str, sigmas: float
) -> tuple[float, float]:
    """Return the share of the pairs outside one band, and its error."""
    calibration, readings = counts.calibration, counts.of(BAND, name)
    if not (shares := outside_masks(counts, name)):
        return 0.0, 0.0
    masks = [(interval(0, calibration.pixels),) * 2, *shares]
    if not all(pair in readings for pair in masks):
        return 1.0, 0.0
    rates, variances = np.transpose([readings[pair].pairs(sigmas**2) for pair in masks])
    if rates[0] <= 0:
        return 1.0, 0.0
    steps = np.array(list(shares.values()))
    share = max(steps @ rates[1:] / rates[0], 0.0)
    error = math.sqrt(steps**2 @ variances[1:] + share**2 * variances[0]) / rates[0]
    # The pairs outside the band may lie where the coupling is worst.
    uneven = math.prod(
        float(curve.max() / curve.min())
        for curve in (calibration.efficiency(name, side) for side in SIDES)
    )
    return float(share * uneven), float(error * uneven)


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


def filling(counts: ControlCounts) -> Verdict:
    """Judge whether the loss is known. Whatever it is, the bound pays for it."""
    is_counted = all(
        counts.of(BAND, name).keys() >= outside_masks(counts, name).keys()
        for name in counts.distributions
    )
    return passed_if("cone", is_counted)
