"""Choose the correlators that say most about a fitted table."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ...core.records import Floats
from . import fit_tuning
from .fit import halves
from .model import LOG_SHARE, Model, derivatives, table
from .patterns import signs
from .readings import Grid, PooledReadings


def probes(
    model: Model, first: int, count: int, error: float, rng: np.random.Generator
) -> Iterator[tuple[Grid, Grid]]:
    """Yield both sides' signs, for correlators that will each be read to `error`.

    Most aim at the error of the fit that costs the most bits, given the probes before
    them. The others look for what the model cannot describe.
    """
    pixels, fitted = model.pixels, table(model.segments, model.pixels)
    for index in range(first, first + count):
        number, place = divmod(index, fit_tuning.PROBES_PER_TEST)
        if place == 1:
            difference = _other_table(model, fitted, number, rng) - fitted
        else:
            step = model.costliest_error(fit_tuning.PROBE_SIGMAS)
            ends = (table(model.segments + side * step, pixels) for side in (1, -1))
            difference = next(ends) - next(ends)
        alice, bob = _telling_signs(difference, rng)
        yield alice, bob
        model = _after(model, alice, bob, error)


def _after(model: Model, alice: Grid, bob: Grid, error: float) -> Model:
    """Return the model with the covariance that one more reading will leave."""
    reading = PooledReadings(alice[None], bob[None], np.zeros(1), np.array([error]))
    slopes = np.concatenate([derivatives(s, reading)[0] for s in model.segments])
    moved = model.covariance @ slopes
    fall = np.outer(moved, moved) / (slopes @ moved + error**2)
    return replace(model, covariance=model.covariance - fall)


def _other_table(
    model: Model, fitted: Grid, number: int, rng: np.random.Generator
) -> Grid:
    """Return a table in which one segment is really two, or the ridge has ripples."""
    pixels, segments = model.pixels, model.segments
    test = fit_tuning.TESTS[number % len(fit_tuning.TESTS)]
    if test == "ripples":
        return table(segments, pixels, _ripples(pixels, rng))
    shares = np.exp(segments[:, LOG_SHARE] - segments[:, LOG_SHARE].max())
    segment = segments[rng.choice(len(segments), p=shares / shares.sum())]
    pair = table(halves(segment)[test], pixels)
    return fitted - table(segment[np.newaxis], pixels) + pair


def _ripples(pixels: int, rng: np.random.Generator) -> Floats:
    length = pixels / 2 ** rng.uniform(*fit_tuning.WIGGLE_OCTAVES)
    sizes = np.array(fit_tuning.WIGGLE_SIZES)[:, np.newaxis]
    ripples = gaussian_filter1d(rng.standard_normal((len(sizes), pixels)), length)
    return ripples * sizes / ripples.std()


def _telling_signs(difference: Grid, rng: np.random.Generator) -> tuple[Grid, Grid]:
    """Return signs with a large ``z @ difference @ y``, by choosing each in turn."""
    starts = rng.standard_normal((fit_tuning.SIGN_STARTS, len(difference)))
    y = signs(starts.astype(np.float32))
    for _ in range(fit_tuning.SIGN_STEPS):
        z = signs(y @ difference.T)
        y = signs(z @ difference)
    best = ((z @ difference) * y).sum(axis=1).argmax()
    return z[best], y[best]
