"""Test a stated pixel product, with Alice's singles behind gratings.

A grating shifts her momentum by a known amount, and the edge of her fibre's cone cuts
the shifted light off. The width of that step, over the width of her beam in momentum,
is the pixel product. A soft edge or a curved wavefront can only widen the step.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..masks import complement, decode, interval
from ..records import Calibration, Floats
from .beams import profile
from .counts import ALARM, GRATING, ControlCounts, remembered
from .verdict import Verdict, failed, passed_if

NAME = "pixel product"
WIDEST_CONE = 2.5
"""Radians per pixel. No grating reaches the edge of a wider cone."""
_FACTORS = 1.01 ** np.arange(-120, 101)
"""The products that are tried, over the stated one."""
_SHIFTS = np.linspace(-2, 2, 161)
"""The edges that are tried, in sigmas of the beam from the declared one."""
_FEWEST = 7
"""Masks with their complements, open mirrors included."""
_MODEL_ERROR = 1.02
HIDDEN = 1.1
"""The factor by which a stated product or cone may be off, and still stand."""
_GROSS = 1.2
"""A product that is shown to be too low by less is raised, and not refused."""


class Step(NamedTuple):
    """The products that the step allows, and the widest cone."""

    low: float
    high: float
    acceptance: float


def can_test(calibration: Calibration) -> bool:
    """Return whether a grating can reach the edge of Alice's declared cone."""
    return bool(calibration.acceptance and calibration.acceptance["a"] <= WIDEST_CONE)


def tested_axes(calibration: Calibration) -> list[str]:
    """Return the axes whose product is only stated, and can be tested."""
    axes = calibration.layout.axes if can_test(calibration) else ()
    return [axis for axis in axes if axis not in calibration.measured_product]


def beam_sigma(shares: Floats, pixels: int) -> float:
    """Return a beam's sigma in pixels, from its shares on equal strips."""
    places = np.arange(len(shares)) - np.arange(len(shares)) @ shares
    return pixels / len(shares) * math.sqrt(max(float(places**2 @ shares), 0.25))


def autocorrelation(mask: str, beam: Floats) -> Floats:
    """Return the mean of ``z(a) z(a + d)`` over the beam, for ``d`` from 0 up."""
    signs = 2.0 * decode(mask, len(beam)) - 1
    both = np.correlate(signs * beam, signs, "full")
    return (both + both[::-1])[len(beam) - 1 :] / 2


@remembered
def step(counts: ControlCounts, axis: str) -> Step | None:
    """Return what the gratings show; None if they find no step."""
    calibration, (position, momentum) = (
        counts.calibration,
        counts.calibration.layout.pairs[axis],
    )
    near, far = profile(counts, position, "a"), profile(counts, momentum, "a")
    pixels, ratios = calibration.pixels, {}
    # Bob's mirrors stay open, so his singles follow the source's brightness.
    for (mask, _), reading in counts.of(GRATING, position).items():
        ratio = (reading.singles_a + 1) / (reading.singles_b + 1)
        ratios[mask] = ratio, (ratio + ratio**2) / (reading.singles_b + 1)
    sums = tuple(
        (mask, *np.add(ratios[mask], ratios[other]).tolist())
        for mask in sorted(ratios)
        if mask < (other := complement(mask, pixels)) and other in ratios
    )
    is_whole = len(sums) >= _FEWEST and sums[0][0] == ""
    if not (near and far and calibration.acceptance and is_whole):
        return None
    closed, opened = ratios[""][0], ratios[interval(0, pixels)][0]
    # Light through closed mirrors may interfere in any phase.
    gains = tuple((opened**0.5 + sign * closed**0.5) ** 2 / 2 for sign in (-1, 1))
    stated = calibration.pixel_product[axis], calibration.acceptance["a"]
    return _fit(sums, gains, tuple(near[0]), tuple(far[0]), pixels, *stated)


@lru_cache(maxsize=16)
def _fit(
    gratings: tuple[tuple[str, float, float], ...],
    gains: tuple[float, ...],
    near: tuple[float, ...],
    far: tuple[float, ...],
    pixels: int,
    product: float,
    acceptance: float,
) -> Step | None:
    """A mask and its complement give ``level + gain * sum of A(d) chi(d) c(d)``.

    ``A`` is the mask's autocorrelation. ``chi`` and ``c`` are the Fourier transforms
    of the beam's directions and of the cone.
    """
    masks, sums, variances = zip(*gratings, strict=True)
    lags, span, shares = np.arange(pixels), pixels / len(far), np.array(far)
    beam = np.repeat(near, pixels // len(near)) * len(near) / pixels
    points = np.array([autocorrelation(mask, beam) for mask in masks])
    turns = np.outer(product * _FACTORS, lags) * span
    places = np.arange(len(far)) - np.arange(len(far)) @ shares
    # The strips blur the beam, and show nothing finer than themselves.
    chi = np.cos(turns[..., np.newaxis] * places) @ shares
    chi = chi * (turns < np.pi) / np.sinc(np.minimum(turns, np.pi) / (2 * np.pi))
    edges = acceptance + _SHIFTS * product * beam_sigma(shares, pixels)
    cone = edges[:, np.newaxis] * np.sinc(np.outer(edges, lags) / np.pi)
    cone[:, 1:] *= 2
    # A real mask is even within each pixel, which weakens its finer orders.
    around = np.pad(points, ((0, 0), (1, 1)), "reflect")
    smoothing = (around[:, :-2] - 2 * points + around[:, 2:]) / 12
    weights = 1 / np.array(variances)
    seen = sums - np.average(sums, weights=weights)
    misfit = np.full((len(_FACTORS), len(_SHIFTS)), np.inf)
    for own in (points, points + smoothing / 2, points + smoothing):
        model = np.stack([(chi * row) @ cone.T for row in own], axis=-1) / np.pi
        model /= np.maximum(model[..., :1], 1e-3)
        model -= (model @ weights / weights.sum())[..., np.newaxis]
        gain = (
            model @ (seen * weights) / (model**2 @ weights + 1e-18 * weights.sum())
        ).clip(*gains)
        residuals = seen - gain[..., np.newaxis] * model
        misfit = np.minimum(misfit, residuals**2 @ weights)
    scatter = max(misfit.min() / (len(masks) - 4), 1)
    factors, shifts = np.nonzero(misfit <= misfit.min() + ALARM**2 * scatter)
    if factors.max() == len(_FACTORS) - 1:
        return None
    low, high = (product * _FACTORS[[factors.min(), factors.max()]]).tolist()
    return Step(low / _MODEL_ERROR, high * _MODEL_ERROR, float(edges[shifts.max()]))


def product_limit(counts: ControlCounts, axis: str) -> float:
    """Return the pixel product for the witness: the stated one, or what it needs."""
    calibration = counts.calibration
    stated, limits = calibration.product_limit(axis), calibration.measured_product
    if not (
        found := step(counts, axis)
        if axis in tested_axes(calibration)
        else limits.get(axis)
    ):
        return stated
    low, high = found[:2]
    return high if stated < low else max(stated, high / HIDDEN)


def agreement(counts: ControlCounts) -> Verdict:
    """Judge whether the step is where the stated product and cone put it."""
    calibration, is_found = counts.calibration, True
    assert calibration.acceptance
    for axis in tested_axes(calibration):
        if not counts.of(GRATING, axis):
            is_found = False
            continue
        if not (found := step(counts, axis)):
            return failed(
                NAME,
                f"Gratings along {axis} did not find the edge of Alice's cone where it "
                "is declared, so the pixel product cannot be tested. Check the "
                "acceptance and the light, or run ebitscan calibrate.",
            )
        product, declared = calibration.pixel_product[axis], calibration.acceptance["a"]
        if found.low > _GROSS * calibration.product_limit(axis):
            return failed(
                NAME,
                f"Gratings show a pixel product in {axis} of {found.low / product:.2f} "
                f"to {found.high / product:.2f} times the stated one. Or else the "
                "cone is off centre or soft, or the wavefront curved. Check [optics], "
                "or run ebitscan calibrate to measure it.",
            )
        # The cone's control counts the pairs beyond the stated edge, and no others.
        reach = found.acceptance / max(found.low, product)
        if HIDDEN * reach < min(declared / product, calibration.pixels / 2):
            return failed(
                NAME,
                f"Gratings show that Alice's cone ends within {reach:.0f} pixels of "
                f"the middle of k{axis}, not {declared / product:.0f}. The cone is "
                "narrower or softer than declared, or the pixel product is larger. "
                "Run ebitscan calibrate to measure both.",
            )
    return passed_if(NAME, is_found)
