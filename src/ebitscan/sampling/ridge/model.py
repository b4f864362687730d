"""A guess of a joint table, as a sum of segments of ridge.

In a segment, Bob's pixel is normal, and Alice's is normal about a centre line. One
segment is a double Gaussian. More of them follow bends, tails and further ridges.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import ndtr

from ...core.records import Floats
from . import fit_tuning
from .readings import Grid, PooledReadings

# A segment's parameters. Lengths are in pixels, and pixel i runs from i to i + 1.
LOG_SHARE, BOB, LOG_LENGTH, ALICE, SLOPE, LOG_WIDTH, BEND, FLARE = range(8)
PARAMETERS = 8

LARGEST_LOG = 12
"""Logarithms are capped here, so that a wild step of a fit cannot overflow."""
_FARTHEST = 8
"""Standard deviations. Further out, single precision sees no change."""
_COLUMNS_AT_ONCE = 64
"""A slanted ridge is computed in rectangles of this width, to skip the dark cells."""
_STEP = 1e-5
"""The step in each parameter for a numerical derivative."""
_POINTS = 7, 4
"""The points of a Gauss-Hermite rule, along a segment and across it."""
_PIXEL_VARIANCE, _TINY = 1 / 12, 1e-100
_ROOT_TWO_PI = math.sqrt(2 * math.pi)


@dataclass(frozen=True)
class Model:
    """Fitted segments, one to a row, and the covariance of their parameters."""

    pixels: int
    segments: Floats
    covariance: Floats
    information: Floats
    """The bits that a small error ``e`` costs are ``e @ information @ e``."""
    unexplained: float
    """The least bits that the model loses, going by the readings that it misses."""

    @property
    def doubt(self) -> float:
        """The bits by which masks for this model are expected to fall short."""
        return float((self.information * self.covariance).sum()) + self.unexplained

    def costliest_error(self, sigmas: float) -> Floats:
        """Return the step of so many standard deviations that costs the most bits."""
        root = np.linalg.cholesky(self.covariance)
        _, directions = np.linalg.eigh(root.T @ self.information @ root)
        return self._limited(sigmas * root @ directions[:, -1])

    def draw(self, rng: np.random.Generator) -> Floats:
        """Return a step to segments that the counts allow about as well as these."""
        root = np.linalg.cholesky(self.covariance)
        return self._limited(root @ rng.standard_normal(len(root)))

    def _limited(self, step: Floats) -> Floats:
        """Limit each segment's step to what a linear fit can describe.

        Errors between segments are tied to each other, and only small ones cancel as
        the covariance says.
        """
        step = step.reshape(self.segments.shape)
        largest = np.abs(step[:, [LOG_SHARE, LOG_LENGTH, LOG_WIDTH, FLARE]]).max(axis=1)
        return step / np.maximum(largest, 1)[:, np.newaxis]

    def plausible_tables(
        self, data: PooledReadings, count: int, rng: np.random.Generator
    ) -> Iterator[Grid]:
        """Yield drawn tables, each pulled in until it really fits the readings."""

        def misfit(grid: Grid) -> float:
            read = ((data.alice @ grid) * data.bob).sum(axis=1)
            return float((((read - data.value) / data.error) ** 2).sum())

        best = misfit(table(self.segments, self.pixels))
        per_reading = max(best / len(data.value), 1.0)
        allowed = fit_tuning.DRAW_MISFIT * self.segments.size * per_reading
        for _ in range(count):
            step = self.draw(rng)
            for _ in range(fit_tuning.DRAW_TRIES):
                grid = table(self.segments + step, self.pixels)
                if misfit(grid) < best + allowed:
                    break
                step *= fit_tuning.DRAW_SHRINK
            yield grid


def table(segments: Floats, pixels: int, wiggle: Floats | None = None) -> Grid:
    """Return the table ``[a, b]``.

    `wiggle` has three rows by Bob's pixel: it changes the logarithm of the share, the
    centre in widths, and the logarithm of the width.
    """
    grid = np.zeros((pixels, pixels), np.float32)
    for segment in segments:
        lines = _lines(segment, _middles(pixels))
        if wiggle is not None:
            lines += wiggle * [np.ones(pixels), np.exp(lines[2]), np.ones(pixels)]
        for rows, columns, z in _patches(segment, lines):
            grid[rows, columns] += np.diff(ndtr(z), axis=0) * np.exp(lines[0, columns])
    return grid


def derivatives(segment: Floats, data: PooledReadings) -> Floats:
    """Return ``[reading, parameter]``. The first column is the reading itself."""
    places = _middles(data.alice.shape[1])
    lines = _lines(segment, places)
    moved = segment + _STEP * np.eye(PARAMETERS)
    slopes = (
        _lines(moved.T[..., None], places).swapaxes(1, 2) - lines[..., None]
    ) / _STEP
    slopes[1] /= np.exp(lines[2, :, np.newaxis])
    slopes = (slopes * np.exp(lines[0, :, np.newaxis])).astype(np.float32, order="C")
    total = np.zeros((len(data.value), PARAMETERS))
    for rows, columns, z in _patches(segment, lines):
        density = np.exp(-(z**2) / 2) / np.float32(-_ROOT_TWO_PI)
        edges = _quick_normal_sum(z), density, density * z
        for at_edges, slope in zip(edges, slopes, strict=True):
            by_column = data.alice[:, rows] @ (at_edges[1:] - at_edges[:-1])
            total += (by_column * data.bob[:, columns]) @ slope[columns]
    return total


def _quick_normal_sum(z: Grid) -> Any:
    """Return ``ndtr(z) - 1/2`` to within 0.0002, several times faster."""
    return np.tanh(z * (0.79788 + 0.035677 * z * z)) / 2


def information(segments: Floats, pixels: int) -> Floats:
    """Return the Fisher information of ``P(a|b)``, scaled to give bits.

    The mean over the pairs is taken at a few points of each segment.
    """
    (t, along), (z, across) = map(hermegauss, _POINTS)
    places, weights = [], []
    for segment in segments:
        bob = segment[BOB] + t * _length(segment)
        _, centre, log_width = _lines(segment, bob)
        places.append(np.broadcast_arrays(centre + np.outer(z, np.exp(log_width)), bob))
        share = math.exp(min(segment[LOG_SHARE], LARGEST_LOG))
        weights.append(share * np.outer(across, along))
    a, b = np.swapaxes(places, 0, 1).reshape(2, -1)
    weight = np.ravel(weights) * (np.minimum(a, b) > 0) * (np.maximum(a, b) < pixels)
    moved = segments[:, np.newaxis] + _STEP * np.eye(PARAMETERS + 1, PARAMETERS, -1)
    log_share, centre, log_width = _lines(np.moveaxis(moved, 2, 0)[..., None], b)
    variance, beam = np.exp(2 * log_width) + _PIXEL_VARIANCE, np.exp(log_share)
    joint = beam * np.exp(-((a - centre) ** 2) / variance / 2) / np.sqrt(variance)
    of_joint, of_beam = (
        (own[:, 1:] - own[:, :1]) / (_STEP * own[:, 0].sum(axis=0) + _TINY)
        for own in (joint, beam)
    )
    scores = (of_joint - of_beam).reshape(segments.size, -1)
    return scores * weight @ scores.T / (2 * math.log(2) * weight.sum() + _TINY)


def sizes(segment: Floats) -> tuple[float, float]:
    """Return a segment's length, and its width in the middle."""
    width = fit_tuning.NARROWEST + math.exp(min(segment[LOG_WIDTH], LARGEST_LOG))
    return float(_length(segment)), width


def _middles(pixels: int) -> Floats:
    return np.arange(pixels, dtype=float) + 0.5


def _length(segment: Floats) -> Any:
    return fit_tuning.SHORTEST + np.exp(np.minimum(segment[LOG_LENGTH], LARGEST_LOG))


def _lines(segment: Floats, places: Floats) -> Floats:
    """Return the log share, the centre and the log width at these places of Bob's.

    Each parameter may also be a column of values, to get as many segments at once.
    """
    bob = places - segment[BOB]
    length = _length(segment)
    t = np.clip(bob / length, -fit_tuning.REACH - 1, fit_tuning.REACH + 1)
    log_width = np.minimum(segment[LOG_WIDTH] + segment[FLARE] * t, LARGEST_LOG)
    return np.array(
        [
            np.minimum(segment[LOG_SHARE], LARGEST_LOG)
            - t**2 / 2
            - np.log(_ROOT_TWO_PI * length),
            segment[ALICE] + segment[SLOPE] * bob + segment[BEND] * t**2,
            np.log(fit_tuning.NARROWEST + np.exp(log_width)),
        ]
    )


def _patches(segment: Floats, lines: Floats) -> Iterator[tuple[slice, slice, Any]]:
    """Yield the lit rectangles, with Alice's pixel edges in widths from the centre."""
    pixels = lines.shape[1]
    reach = fit_tuning.REACH * _length(segment)
    first, last = np.clip(segment[BOB] + [-reach, reach + 1], 0, pixels).astype(int)
    for start in range(first, last, _COLUMNS_AT_ONCE):
        columns = slice(start, min(start + _COLUMNS_AT_ONCE, last))
        centre, width = lines[1, columns], np.exp(lines[2, columns])
        across = fit_tuning.REACH * width
        limits = (centre - across).min(), (centre + across).max() + 1
        low, high = np.clip(limits, 0, pixels).astype(int)
        if high > low:
            z = np.arange(high + 1 - low, dtype=np.float32)[:, np.newaxis]
            z = (z - (centre - low).astype(np.float32)) / width.astype(np.float32)
            yield slice(low, high), columns, z.clip(-_FARTHEST, _FARTHEST)
