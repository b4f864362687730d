"""Fit segments to the readings, and add segments while the readings ask for them."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...core.records import Floats
from . import fit_tuning
from .model import (
    ALICE,
    BEND,
    BOB,
    FLARE,
    LARGEST_LOG,
    LOG_LENGTH,
    LOG_SHARE,
    LOG_WIDTH,
    PARAMETERS,
    SLOPE,
    Model,
    derivatives,
    information,
)
from .readings import PooledReadings

_JITTER = 1e-9
"""A share added to the diagonal of the curvature, so that it can be inverted."""


class _Fit(NamedTuple):
    segments: Floats
    cost: float
    jacobian: Floats
    """``[reading, segment, parameter]``, in units of each reading's error."""


def with_moments(coarse: Floats) -> Floats:
    """Return the double Gaussian with the moments of a coarse table."""
    shares, places = coarse / coarse.sum(), np.arange(len(coarse)) + 0.5
    alice, bob = places @ shares.sum(axis=1), places @ shares.sum(axis=0)
    a, b = places - alice, places - bob
    var_a = a**2 @ shares.sum(axis=1) + fit_tuning.LEAST_VARIANCE
    var_b = b**2 @ shares.sum(axis=0) + fit_tuning.LEAST_VARIANCE
    slope = a @ shares @ b / var_b
    length, width = math.log(var_b) / 2, math.log(var_a - slope**2 * var_b) / 2
    return np.array([[0, bob, length, alice, slope, width, 0, 0]])


def fit(start: Floats, fresh: Floats, data: PooledReadings) -> Model:
    """Return the best model near the segments `start`, or near `fresh` if it fails."""
    target = data.value / data.error
    best = _grown(start, data, target)
    if best.cost > fit_tuning.FAILED_MISFIT * len(target) and start is not fresh:
        best = min(best, _grown(fresh, data, target), key=_priced)
    if len(best.segments) > 2 and len(target) < fit_tuning.FEW_READINGS:
        # Small segments may be patching a ridge that was missed, and block its way.
        brightest = best.segments[[best.segments[:, LOG_SHARE].argmax()]]
        best = min(best, _grown(brightest, data, target), key=_priced)
    # A segment is dropped if all readings together see less than one sigma of it.
    seen = np.linalg.norm(best.jacobian[:, :, LOG_SHARE], axis=0)
    kept = seen >= min(1.0, seen.max())
    segments, jacobian = best.segments[kept], best.jacobian[:, kept]
    covariance = _covariance(segments, jacobian, data)
    precision = _prior(segments, data)[1].ravel()
    curved = np.arange(segments.size).reshape(segments.shape)[:, [BEND, FLARE]].ravel()
    values, covariance = maybe_zero(
        segments.ravel(),
        covariance,
        {index: precision[index] for index in curved},
        fit_tuning.STRAIGHT_ODDS,
    )
    # A model that misses the readings knows less than its error bars say.
    covariance *= max(best.cost / len(target), 1.0)
    residual = target - jacobian[:, :, LOG_SHARE].sum(axis=1)
    return model_of(values.reshape(segments.shape), covariance, residual, data)


def model_of(
    segments: Floats, covariance: Floats, residual: Floats, data: PooledReadings
) -> Model:
    """Return the model, which misses each reading by `residual` times its error."""
    pixels = data.alice.shape[1]
    # By Pinsker's inequality, a reading that is off by d costs d**2 / 2 nats or more.
    missed = ((np.abs(residual) - fit_tuning.MISSED_SIGMAS) * data.error).max(initial=0)
    return Model(
        pixels,
        segments,
        (covariance + covariance.T) / 2,
        information(segments, pixels),
        float(missed) ** 2 / (2 * math.log(2)),
    )


def excess_miss(residual: Floats) -> float:
    """Sum the readings' chi squared, each as far as it is above the usual."""
    return float(np.maximum(residual**2 - fit_tuning.USUAL_MISS, 0).sum())


def maybe_zero(
    values: Floats, covariance: Floats, precisions: Mapping[int, float], odds: float
) -> tuple[Floats, Floats]:
    """Average over the chance that some values are exactly zero, with prior `odds`.

    `precisions` are those of their normal priors otherwise. The readings multiply the
    odds by the posterior's density at zero over the prior's (Savage and Dickey).
    """
    for index, precision in precisions.items():
        value, variance = values[index], covariance[index, index]
        now = odds * math.exp(-(value**2) / variance / 2)
        now /= math.sqrt(variance * precision)
        chance, ties = now / (1 + now), covariance[index] / variance
        values = values - chance * value * ties
        fall = chance * (variance - (1 - chance) * value**2)
        covariance = covariance - fall * np.outer(ties, ties)
    return values, covariance


def _grown(start: Floats, data: PooledReadings, target: Floats) -> _Fit:
    """Fit `start`, and then drop and split its segments while that pays."""
    best = _descend(start, data, target, fit_tuning.FIT_STEPS)
    for _ in range(fit_tuning.SPLIT_ROUNDS):
        best = _without_spare(best, data, target)
        grown = _split(best, data, target)
        if len(grown) == len(best.segments):
            break
        best = _descend(grown, data, target, fit_tuning.REFIT_STEPS)
    return best


def _priced(found: _Fit) -> float:
    return found.cost + fit_tuning.SEGMENT_PRICE / 2 * len(found.segments)


def _prior(segments: Floats, data: PooledReadings) -> tuple[Floats, Floats]:
    """Return each parameter's usual value and precision. They are all weak."""
    pixels = data.alice.shape[1]
    usual, spread = segments.copy(), np.empty_like(segments)
    length = np.exp(np.minimum(segments[:, LOG_LENGTH], math.log(pixels))) + 1
    usual[:, [BEND, FLARE]] = 0.0
    usual[:, LOG_WIDTH] = math.log(fit_tuning.USUAL_WIDTH * pixels)
    spread[:, LOG_SHARE] = fit_tuning.LOG_SHARE_SPREAD
    spread[:, LOG_LENGTH] = fit_tuning.LOG_LENGTH_SPREAD
    spread[:, LOG_WIDTH] = fit_tuning.LOG_WIDTH_SPREAD
    spread[:, [SLOPE, FLARE]] = fit_tuning.SLOPE_SPREAD, fit_tuning.FLARE_SPREAD
    spread[:, BOB] = spread[:, ALICE] = length
    spread[:, BEND] = fit_tuning.BEND_SPREAD * length
    return usual, spread**-2.0


def _curvature(jacobian: Floats, precision: Floats) -> Floats:
    flat = jacobian.reshape(len(jacobian), -1)
    return flat.T @ flat + np.diag(precision.ravel())


def _covariance(segments: Floats, jacobian: Floats, data: PooledReadings) -> Floats:
    curvature = _curvature(jacobian, _prior(segments, data)[1])
    curvature += _JITTER * np.diag(np.diag(curvature))
    return np.asarray(np.linalg.inv(curvature), float)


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

    best, damping = evaluate(segments), fit_tuning.FIRST_DAMPING
    for _ in range(steps):
        usual, precision = _prior(best.segments, data)
        residual = target - best.jacobian[:, :, LOG_SHARE].sum(axis=1)
        pull = np.tensordot(residual, best.jacobian, 1)
        pull -= precision * (best.segments - usual)
        curvature = _curvature(best.jacobian, precision)
        curvature += damping * np.diag(np.diag(curvature))
        step = np.linalg.solve(curvature, pull.ravel()).reshape(-1, PARAMETERS)
        step /= max(
            np.abs(step * np.sqrt(precision)).max() / fit_tuning.LONGEST_STEP, 1.0
        )
        trial = evaluate(best.segments + step)
        gain = best.cost - trial.cost
        if gain > 0:
            best, damping = trial, damping / fit_tuning.DAMPING_FALL
        else:
            damping = fit_tuning.DAMPING_RISE * damping + fit_tuning.FIRST_DAMPING
        if abs(gain) < fit_tuning.CONVERGED:
            break
    return best


def _without_spare(best: _Fit, data: PooledReadings, target: Floats) -> _Fit:
    """Drop the segment whose share is least certain, if the others can do its work."""
    covariance = _covariance(best.segments, best.jacobian, data)
    variances = np.diag(covariance)[LOG_SHARE::PARAMETERS]
    if len(variances) == 1 or variances.max() * fit_tuning.SEGMENT_PRICE < 1:
        return best
    rest = np.delete(best.segments, variances.argmax(), axis=0)
    trial = _descend(rest, data, target, fit_tuning.REFIT_STEPS)
    return min(best, trial, key=_priced)


def _split(best: _Fit, data: PooledReadings, target: Floats) -> Floats:
    """Return the segments, with two in place of each one that is better as two."""
    shares = best.jacobian[:, :, LOG_SHARE]
    residual, segments = target - shares.sum(axis=1), list(best.segments)
    if excess_miss(residual) < fit_tuning.LEAST_MISS:
        return best.segments
    by_share = np.argsort(-best.segments[:, LOG_SHARE])
    tried = min(fit_tuning.MOST_TRIED, fit_tuning.MOST_SEGMENTS - len(segments))
    for index in by_share[:tried]:
        own = residual + shares[:, index]
        trials = [
            _descend(pair, data, own, fit_tuning.TRIAL_STEPS)
            for pair in halves(segments[index]).values()
        ]
        trials.sort(key=lambda trial: trial.cost)
        if trials[0].cost > residual @ residual - fit_tuning.TRIAL_GAIN:
            continue
        winner = min(
            (
                _descend(trial.segments, data, own, fit_tuning.FINALIST_STEPS)
                for trial in trials[: fit_tuning.FINALISTS]
            ),
            key=lambda trial: trial.cost,
        )
        if winner.cost < residual @ residual - fit_tuning.SEGMENT_PRICE:
            segments[index] = winner.segments[0]
            segments.append(winner.segments[1])
            residual = own - winner.jacobian[:, :, LOG_SHARE].sum(axis=1)
    return np.array(segments)


def halves(segment: Floats) -> dict[str, Floats]:
    """Return pairs of segments that together look much like `segment`.

    Halves that move by ``shift`` sigmas shrink to ``sqrt(1 - shift**2)``, so that the
    pair keeps the variance.
    """
    length, width = np.exp(np.minimum(segment[[LOG_LENGTH, LOG_WIDTH]], LARGEST_LOG))
    sides = np.array([-1.0, 1.0])
    along, across, crossed, mirrored, halo, stray = np.tile(segment, (6, 2, 1))
    for pair in (along, across, crossed, mirrored):
        pair[:, LOG_SHARE] -= math.log(2)
    t, shorter = (
        fit_tuning.ALONG_SHIFT * sides,
        math.sqrt(1 - fit_tuning.ALONG_SHIFT**2),
    )
    along[:, BOB] += t * length
    along[:, ALICE] += t * length * segment[SLOPE] + t**2 * segment[BEND]
    along[:, SLOPE] += 2 * t * segment[BEND] / length
    along[:, LOG_WIDTH] += t * segment[FLARE]
    along[:, LOG_LENGTH] += math.log(shorter)
    along[:, [BEND, FLARE]] *= shorter**2, shorter
    narrower = math.sqrt(1 - fit_tuning.ACROSS_SHIFT**2)
    across[:, ALICE] += fit_tuning.ACROSS_SHIFT * sides * width
    across[:, SLOPE] += (
        fit_tuning.ACROSS_SHIFT * sides * width * segment[FLARE] / length
    )
    crossed[:, SLOPE] += fit_tuning.ACROSS_SHIFT * sides * width / length
    for pair in (across, crossed):
        pair[:, LOG_WIDTH] += math.log(narrower)
    mirrored[1, [SLOPE, BEND]] *= -1
    for pair, wider in zip((halo, stray), fit_tuning.HALO_WIDTHS, strict=True):
        pair[:, LOG_SHARE] += np.log([1 - fit_tuning.HALO_SHARE, fit_tuning.HALO_SHARE])
        pair[:, LOG_WIDTH] += np.log([fit_tuning.CORE_WIDTH, wider])
    return {
        "along": along,
        "across": across,
        "crossed": crossed,
        "mirrored": mirrored,
        "halo": halo,
        "stray": stray,
    }
