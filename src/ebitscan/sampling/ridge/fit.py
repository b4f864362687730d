"""Fit segments to the readings, and add segments while the readings ask for them."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...core.records import Floats
from .model import (
    ALICE,
    BEND,
    BOB,
    FLARE,
    LOG_LENGTH,
    LOG_SHARE,
    LOG_WIDTH,
    PARAMETERS,
    SLOPE,
    Model,
    derivatives,
)
from .readings import PooledReadings

_MOST_SEGMENTS = 40
_PRICE = 25.0
"""The fall in chi squared that a further segment must bring."""
_ASTRAY = 2.0
"""Chi squared for each reading, above which the fit also starts afresh."""
_MOST_TRIED = 8
"""Segments that one round tries to split. It bounds the time of a fit."""


class _Fit(NamedTuple):
    segments: Floats
    cost: float
    jacobian: Floats
    """``[reading, segment, parameter]``, in units of each reading's error."""


def first_segments(coarse: Floats, count: int) -> Floats:
    """Return a segment for each of `count` equally bright bands of Bob's pixels."""
    bob = coarse.sum(axis=0) / coarse.sum()
    bands = ((np.cumsum(bob) - bob / 2) * count).astype(int)
    lit = (band for band in range(count) if bob[bands == band].sum() > 0.01)
    return np.array([_with_moments(coarse * (bands == band)) for band in lit])


def _with_moments(coarse: Floats) -> Floats:
    """Return the double Gaussian with the moments of a coarse table."""
    shares, places = coarse / coarse.sum(), np.arange(len(coarse)) + 0.5
    alice, bob = places @ shares.sum(axis=1), places @ shares.sum(axis=0)
    a, b = places - alice, places - bob
    var_a, var_b = a**2 @ shares.sum(axis=1) + 0.1, b**2 @ shares.sum(axis=0) + 0.1
    slope = a @ shares @ b / var_b
    length, width = math.log(var_b) / 2, math.log(var_a - slope**2 * var_b) / 2
    return np.array([math.log(coarse.sum()), bob, length, alice, slope, width, 0, 0])


def fit(segments: Floats | None, coarse: Floats, data: PooledReadings) -> Model:
    """Return the best model near `segments`, or else near the `coarse` table."""
    target = data.value / data.error
    start = first_segments(coarse, 1) if segments is None else segments
    best = _descend(start, data, target, 25)
    # A fit that has gone astray cannot find its way back in small steps.
    for count in (2, 4):
        if best.cost > _ASTRAY * len(target):
            fresh = _descend(first_segments(coarse, count), data, target, 25)
            best = min(best, fresh, key=lambda f: f.cost + _PRICE * len(f.segments))
    for _ in range(2):
        grown = _split(best, data, target)
        if len(grown) == len(best.segments):
            break
        best = _descend(grown, data, target, 12)
    seen = np.linalg.norm(best.jacobian[:, :, LOG_SHARE], axis=0)
    kept = seen >= min(1.0, seen.max())
    segments, jacobian = best.segments[kept], best.jacobian[:, kept]
    curvature = _curvature(jacobian, _prior(segments, data)[1])
    covariance = np.linalg.inv(curvature + 1e-9 * np.diag(np.diag(curvature)))
    # A model that misses the readings knows less than its error bars say.
    misfit = max(best.cost / len(target), 1.0)
    return Model(
        data.alice.shape[1], segments, misfit * (covariance + covariance.T) / 2
    )


def _prior(segments: Floats, data: PooledReadings) -> tuple[Floats, Floats]:
    """Return each parameter's usual value and precision. They are all weak."""
    pixels = data.alice.shape[1]
    usual, spread = segments.copy(), np.empty_like(segments)
    length = np.exp(np.minimum(segments[:, LOG_LENGTH], math.log(pixels))) + 1
    usual[:, [BEND, FLARE]], usual[:, LOG_WIDTH] = 0.0, math.log(pixels / 100)
    spread[:, [LOG_SHARE, LOG_LENGTH, SLOPE, LOG_WIDTH, FLARE]] = 1, 0.7, 1, 1.5, 0.15
    spread[:, BOB] = spread[:, ALICE] = length
    spread[:, BEND] = 0.05 * length
    return usual, spread**-2.0


def _curvature(jacobian: Floats, precision: Floats) -> Floats:
    flat = jacobian.reshape(len(jacobian), -1)
    return flat.T @ flat + np.diag(precision.ravel())


def _descend(
    segments: Floats, data: PooledReadings, target: Floats, steps: int
) -> _Fit:
    """Lower chi squared by the method of Levenberg and Marquardt."""

    def evaluate(trial: Floats) -> _Fit:
        jacobian = np.stack([derivatives(segment, data) for segment in trial], axis=1)
        jacobian /= data.error[:, np.newaxis, np.newaxis]
        residual = target - jacobian[:, :, LOG_SHARE].sum(axis=1)
        usual, precision = _prior(trial, data)
        cost = residual @ residual + (precision * (trial - usual) ** 2).sum()
        return _Fit(trial, float(cost), jacobian)

    best, damping = evaluate(segments), 1e-3
    for _ in range(steps):
        usual, precision = _prior(best.segments, data)
        residual = target - best.jacobian[:, :, LOG_SHARE].sum(axis=1)
        pull = np.tensordot(residual, best.jacobian, 1)
        pull -= precision * (best.segments - usual)
        curvature = _curvature(best.jacobian, precision)
        curvature += damping * np.diag(np.diag(curvature))
        step = np.linalg.solve(curvature, pull.ravel()).reshape(-1, PARAMETERS)
        # A step stays within the prior's spread, where the fit is nearly linear.
        step /= max(np.abs(step * np.sqrt(precision)).max() / 1.5, 1.0)
        trial = evaluate(best.segments + step)
        gain = best.cost - trial.cost
        if gain > 0:
            best, damping = trial, damping / 5
        else:
            damping = 10 * damping + 1e-3
        if abs(gain) < 0.3:
            break
    return best


def _split(best: _Fit, data: PooledReadings, target: Floats) -> Floats:
    """Return the segments, with two in place of each one that is better as two."""
    shares = best.jacobian[:, :, LOG_SHARE]
    residual, segments = target - shares.sum(axis=1), list(best.segments)
    by_share = np.argsort(-best.segments[:, LOG_SHARE])
    for index in by_share[: min(_MOST_TRIED, _MOST_SEGMENTS - len(segments))]:
        own = residual + shares[:, index]
        trials = [_descend(pair, data, own, 3) for pair in _halves(segments[index])]
        trials.sort(key=lambda trial: trial.cost)
        winner = min(
            (_descend(trial.segments, data, own, 6) for trial in trials[:2]),
            key=lambda trial: trial.cost,
        )
        if winner.cost < residual @ residual - _PRICE:
            segments[index] = winner.segments[0]
            segments.append(winner.segments[1])
            residual = own - winner.jacobian[:, :, LOG_SHARE].sum(axis=1)
    return np.array(segments)


def _halves(segment: Floats) -> Iterator[Floats]:
    """Yield pairs of segments that together look much like `segment`."""
    length, width = np.exp(np.minimum(segment[[LOG_LENGTH, LOG_WIDTH]], 12))
    sides = np.array([-1.0, 1.0])
    along, across, crossed, halo = np.tile(segment, (4, 2, 1))
    for pair in (along, across, crossed):
        pair[:, LOG_SHARE] -= math.log(2)
    t = 0.65 * sides
    along[:, BOB] += t * length
    along[:, ALICE] += t * length * segment[SLOPE] + t**2 * segment[BEND]
    along[:, SLOPE] += 2 * t * segment[BEND] / length
    along[:, LOG_WIDTH] += t * segment[FLARE]
    along[:, LOG_LENGTH] += math.log(0.76)
    along[:, [BEND, FLARE]] *= 0.76**2, 0.76
    across[:, ALICE] += 0.85 * sides * width
    crossed[:, SLOPE] += 0.85 * sides * width / length
    across[:, LOG_WIDTH] = crossed[:, LOG_WIDTH] = segment[LOG_WIDTH] + math.log(0.5)
    halo[:, LOG_SHARE] += np.log([0.9, 0.1])
    halo[:, LOG_WIDTH] += np.log([0.9, 3.0])
    yield from (along, across, crossed, halo)
