"""A guess of a joint table, as a sum of segments of ridge.

In a segment, Bob's pixel is normal, and Alice's is normal about a centre line. One
segment is a double Gaussian. More of them follow bends, tails and further ridges.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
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
_ROOT_TWO_PI = math.sqrt(2 * math.pi)


@dataclass(frozen=True)
class Model:
    """Fitted segments, one to a row, and the covariance of their parameters."""

    pixels: int
    segments: Floats
    covariance: Floats

    def draw(self, rng: np.random.Generator, spread: float = 1.0) -> Floats:
        """Return segments that the counts allow about as well as the fitted ones.

        Errors between segments are tied to each other, and only small ones cancel as
        the covariance says. So each is limited to what a linear fit can describe.
        """
        root = np.linalg.cholesky(self.covariance)
        step = spread * (root @ rng.standard_normal(len(root)))
        step = step.reshape(self.segments.shape)
        largest = np.abs(step[:, [LOG_SHARE, LOG_LENGTH, LOG_WIDTH, FLARE]]).max(axis=1)
        return self.segments + step / np.maximum(largest, 1)[:, np.newaxis]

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
            step = self.draw(rng) - self.segments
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
        lines = _lines(segment, pixels)
        if wiggle is not None:
            lines += wiggle * [np.ones(pixels), np.exp(lines[2]), np.ones(pixels)]
        for rows, columns, z in _patches(segment, lines):
            grid[rows, columns] += np.diff(ndtr(z), axis=0) * np.exp(lines[0, columns])
    return grid


def derivatives(segment: Floats, data: PooledReadings) -> Floats:
    """Return ``[reading, parameter]``. The first column is the reading itself."""
    pixels = data.alice.shape[1]
    lines = _lines(segment, pixels)
    moved = segment + _STEP * np.eye(PARAMETERS)
    slopes = (
        _lines(moved.T[..., None], pixels).swapaxes(1, 2) - lines[..., None]
    ) / _STEP
    slopes[1] /= np.exp(lines[2, :, np.newaxis])
    slopes = (slopes * np.exp(lines[0, :, np.newaxis])).astype(np.float32, order="C")
    total = np.zeros((len(data.value), PARAMETERS))
    for rows, columns, z in _patches(segment, lines):
        density = np.exp(-(z**2) / 2) / np.float32(-_ROOT_TWO_PI)
        for at_edges, slope in zip(
            (ndtr(z), density, density * z), slopes, strict=True
        ):
            by_column = data.alice[:, rows] @ np.diff(at_edges, axis=0)
            total += (by_column * data.bob[:, columns]) @ slope[columns]
    return total


def _length(segment: Floats) -> Any:
    return fit_tuning.SHORTEST + np.exp(np.minimum(segment[LOG_LENGTH], LARGEST_LOG))


def _lines(segment: Floats, pixels: int) -> Floats:
    """Return the log share, the centre and the log width at each of Bob's pixels.

    Each parameter may also be a column of values, to get as many segments at once.
    """
    bob = np.arange(pixels) + 0.5 - segment[BOB]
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
            z = (np.arange(low, high + 1)[:, np.newaxis] - centre) / width
            z = np.clip(z, -_FARTHEST, _FARTHEST)
            yield slice(low, high), columns, z.astype(np.float32)
