"""Fit today's readings with an earlier run's segments, which may have drifted."""

import numpy as np

from ...core.records import Floats
from . import fit_tuning
from .fit import excess_miss, maybe_zero, model_of
from .model import (
    ALICE,
    BOB,
    LOG_SHARE,
    LOG_WIDTH,
    SLOPE,
    Model,
    derivatives,
    sizes,
)
from .readings import PooledReadings

_JITTER = 1e-10
"""A variance for the parameters that do not drift, so that models can be drawn."""


def drifted(segments: Floats, data: PooledReadings) -> Model | None:
    """Return the model after the likeliest drift, or None if no small drift fits."""
    ways, drift = _ways(segments), np.zeros(len(fit_tuning.DRIFTS))
    for _ in range(fit_tuning.DRIFT_STEPS):
        slopes, residual = _misses(segments + ways @ drift, data)
        slopes = slopes @ ways.reshape(segments.size, -1)
        curvature = slopes.T @ slopes + np.eye(len(drift))
        covariance = np.asarray(np.linalg.inv(curvature), float)
        step = covariance @ (residual @ slopes - drift)
        step /= max(np.abs(step).max(), 1.0)
        drift, residual = drift + step, residual - slopes @ step
    allowed = fit_tuning.MOVED_MISS + fit_tuning.MISS_PER_READING * len(residual)
    is_small = np.abs(drift).max() < fit_tuning.LARGEST_DRIFT
    if not (is_small and excess_miss(residual) < allowed):
        return None
    drift, covariance = maybe_zero(
        drift, covariance, dict.fromkeys(range(len(drift)), 1.0), fit_tuning.STEADY_ODDS
    )
    flat = ways.reshape(segments.size, -1)
    covariance = flat @ covariance @ flat.T + _JITTER * np.eye(segments.size)
    return model_of(segments + ways @ drift, covariance, residual, data)


def _misses(segments: Floats, data: PooledReadings) -> tuple[Floats, Floats]:
    """Return the readings' derivatives and residuals, in units of their errors."""
    slopes = np.stack([derivatives(segment, data) for segment in segments], axis=1)
    residual = data.value - slopes[:, :, LOG_SHARE].sum(axis=1)
    slopes = slopes.reshape(len(residual), -1) / data.error[:, np.newaxis]
    return slopes, residual / data.error


def _ways(segments: Floats) -> Floats:
    """Return ``[segment, parameter, way]``: one usual drift of each kind."""
    lengths, widths = np.transpose([sizes(segment) for segment in segments])
    shares = np.exp(segments[:, LOG_SHARE] - segments[:, LOG_SHARE].max())
    middle, length, width, slope = (
        np.average(values, weights=shares)
        for values in (segments[:, BOB], lengths, widths, segments[:, SLOPE])
    )
    across, along, turn, widen = ways = np.zeros((4, *segments.shape))
    across[:, ALICE] = width
    along[:, BOB], along[:, ALICE] = length, slope * length
    turn[:, SLOPE] = width / length
    turn[:, ALICE] = (segments[:, BOB] - middle) * width / length
    widen[:, LOG_WIDTH] = 1.0
    return np.moveaxis(ways, 0, -1) * fit_tuning.DRIFTS
