"""Fit normal beams and a straight, normal ridge to what some masks pass."""

import math
from collections.abc import Callable, Sequence
from itertools import product

import numpy as np
from scipy.optimize import least_squares
from scipy.special import ndtr, ndtri

from ...core.records import Floats
from ..widths import Widths

_PARTS = 4
"""Each pixel is modelled in this many parts."""
_NARROWEST = 0.15


def share_below(cuts: Floats, centre: float, sigma: float, pixels: int) -> Floats:
    """Return the share of the light on the mirrors that lies below each cut."""
    first, last, *below = ndtr((np.array([0, pixels, *cuts]) - centre) / sigma)
    return (np.array(below) - first) / max(last - first, 1e-12)


def quantiles(
    shares: Sequence[float], centre: float, sigma: float, pixels: int
) -> Floats:
    """Return the inverse of `share_below`."""
    first, last = ndtr((np.array([0, pixels]) - centre) / sigma)
    return centre + sigma * ndtri(first + (last - first) * np.array(shares))


def fit_beam(cuts: Floats, shares: Floats, pixels: int) -> tuple[float, float]:
    """Return the centre and sigma of a whole beam, even if the mirrors clip it."""
    rising = np.maximum.accumulate([0, *shares.clip(0, 1), 1])
    low, middle, high = np.interp((0.16, 0.5, 0.84), rising, [0, *cuts, pixels])
    start = np.array([middle, math.log(max((high - low) / 2, 0.6))])

    def misses(values: Floats) -> Floats:
        found = share_below(cuts, values[0], math.exp(values[1]), pixels)
        # Cuts that all miss the beam say nothing, and then the start holds.
        return np.append(found - shares, 3e-3 * (values - start) / (high - low + 1, 1))

    limits = (-pixels / 2, math.log(0.5)), (1.5 * pixels, math.log(pixels))
    centre, width = least_squares(misses, start, bounds=limits, x_scale="jac").x
    return float(centre), math.exp(width)


def pixel_blur(slope: float) -> float:
    """Return the width that both sides' pixels add to a ridge, in quadrature."""
    return math.sqrt((1 + slope**2) / 12)


def passing(alice: Floats, bob: Floats) -> Callable[[Widths, float], Floats]:
    """Return the function that gives ``a @ table @ b`` for these rows `a` and `b`.

    The table sums to one. The function also takes a shift of its ridge, in Alice's
    pixels, from the point where the beams' centres meet.
    """
    pixels = alice.shape[1]
    alice, bob = (
        np.vstack((np.ones(pixels), m)).repeat(_PARTS, 1) for m in (alice, bob)
    )
    margin = pixels * _PARTS // 2
    spectra = np.fft.rfft(np.pad(alice, ((0, 0), (margin, margin))))
    wide = (np.arange(4 * margin) - margin + 0.5) / _PARTS
    places, waves = wide[margin:-margin], np.fft.rfftfreq(len(wide), 1 / _PARTS)

    def passed(widths: Widths, shift: float) -> Floats:
        variance = max(widths.ridge**2 - pixel_blur(widths.slope) ** 2, 0)
        blurred = np.fft.irfft(spectra * np.exp(-2 * variance * (np.pi * waves) ** 2))
        apart = places - widths.centre["b"]
        ridge = widths.centre["a"] + shift + widths.slope * apart
        hers = np.array([np.interp(ridge, wide, row, 0, 0) for row in blurred])
        found = hers * bob @ np.exp(-0.5 * (apart / widths.sigma["b"]) ** 2)
        return found[1:] / max(found[0], 1e-12)

    return passed


def fit_ridge(
    beams: Widths,
    shift: float,
    doubt: float,
    signs: Sequence[Floats],
    values: Floats,
    covariance: Floats,
) -> tuple[Widths, float, float]:
    """Return the widths, the ridge's shift, and the relative error of its width.

    `values` are the correlators of both sides' `signs`, over the open rate. The first
    is that of the beams' halves. The search starts
    from `shift` and the ridge of `beams`, whose centres and sigmas hold for the pairs
    to within `doubt` of a sigma.
    """
    passed, hers, his = passing(*signs), beams.sigma["a"], beams.sigma["b"]
    whitening = np.linalg.inv(np.linalg.cholesky(covariance))

    def widths_of(trial: Floats) -> Widths:
        ridge = math.hypot(math.exp(trial[0]), pixel_blur(trial[1]))
        return Widths(beams.centre, beams.sigma, ridge, float(trial[1]))

    def misses(trial: Floats) -> Floats:
        widths, (_, slope, shift, scale) = widths_of(trial), trial
        unlike = math.hypot(slope * his, widths.ridge) / hers - 1, shift / hers
        found = whitening @ (scale * passed(widths, shift) - values)
        return np.append(found, np.divide(unlike, doubt))

    ridges = (beams.ridge * 2.0 ** np.arange(-2, 5)).clip(1.1 * _NARROWEST, hers)
    shifts = np.append(beams.ridge * np.arange(-2, 3), shift)
    # The slope is the last one, or the one that the beams imply.
    sign = math.copysign(1, values[0])
    starts = (
        np.array([math.log(ridge), sign * slope, aside, 1.0])
        for ridge, aside in product(np.unique(ridges), shifts)
        for slope in (abs(beams.slope), math.sqrt(hers**2 - ridge**2) / his)
    )
    first = min(starts, key=lambda trial: (misses(trial) ** 2).sum())
    lowest = math.log(_NARROWEST), -np.inf, -np.inf, 0
    highest = math.log(2 * hers), np.inf, np.inf, np.inf
    fit = least_squares(
        misses, first, bounds=(lowest, highest), x_scale="jac", ftol=1e-4, max_nfev=30
    )
    found = widths_of(fit.x)
    weights = fit.jac.T @ fit.jac + 1e-6 * np.eye(4)
    # Within one pixel, tilt and blur look alike, but their sum stays well known.
    variance = min(np.linalg.inv(weights)[0, 0], 9 / weights[0, 0])
    error = math.sqrt(variance) * (math.exp(fit.x[0]) / found.ridge) ** 2
    return found, float(fit.x[2]), min(error, 1.0)
