"""Share out the time for the batches that only serve to learn a distribution."""

import math

import numpy as np

from ..batches import ROWS_PER_CORRELATOR, Batch, Budget
from . import fit_tuning
from .scout import Scout


def learning_time(end: float, distributions: int) -> float:
    """Return the seconds of which one distribution's tree and probes get a share."""
    return end / distributions / math.sqrt(1 + end / fit_tuning.LONG_RUN)


def explore(
    scout: Scout, seconds: float, budget: Budget, rng: np.random.Generator
) -> Batch | None:
    """Return more of the tree, or probes, while they are worth their time."""
    # From here on, times are in seconds of dwell.
    slowdown = budget.half_open_slowdown
    seconds, per_row = seconds / slowdown, budget.per_row / slowdown
    # With a detector at both ports, the rows of a correlator share one dwell.
    dwells = ROWS_PER_CORRELATOR / budget.ports**2
    moves = ROWS_PER_CORRELATOR * per_row
    spent = scout.spent("probe", per_row, budget.ports**2)
    tree = _tree_time(scout, seconds, spent, per_row)
    if (batch := scout.split_brightest(tree, per_row)).requests:
        return batch
    dwell = max(
        fit_tuning.USUAL_DWELL * budget.ports, fit_tuning.PROBE_PAIRS / scout.pair_rate
    )
    each = moves + dwells * dwell
    left = _probing_time(scout, seconds, spent, each, per_row) - spent
    if left < fit_tuning.FEWEST_PROBES * each:
        return None
    # Each batch of probes is chosen with what the batches before it have shown.
    step = max(fit_tuning.PROBE_GROWTH * spent, fit_tuning.FIRST_PROBES * each)
    step = left if left < fit_tuning.PROBE_STRETCH * step else step
    count = min(
        max(round(step / each), fit_tuning.FEWEST_PROBES), fit_tuning.MOST_PROBES
    )
    return scout.probes(count, (step / count - moves) / dwells, rng)


def _tree_time(scout: Scout, seconds: float, probing: float, per_row: float) -> float:
    """Return the time of the whole tree. It grows if the probes find the fit hard."""
    hard = max(probing - fit_tuning.PROBE_SHARE * seconds, 0.0)
    usual = fit_tuning.SCOUT_SHARE * seconds + fit_tuning.TREE_PER_PROBE * hard
    if scout.sight:
        return usual
    least = fit_tuning.FEWEST_SCOUTS * (per_row + fit_tuning.USUAL_DWELL)
    return usual + min(least, fit_tuning.MOST_SCOUT_SHARE * seconds)


def _probing_time(
    scout: Scout, seconds: float, spent: float, each: float, per_row: float
) -> float:
    """Return the time of all probes at which a further second gains what it costs.

    The fit's doubt falls as 1 / time. The sweeps' noise rises with what they lose.
    """
    doubt, spent_or_few = scout.doubt(), max(spent, fit_tuning.FEWEST_PROBES * each)
    if scout.is_warm and not spent:
        return fit_tuning.WARM_PROBES * each
    noise = fit_tuning.SWEEP_NOISE / math.sqrt(scout.readings.clean_rate * seconds)
    # A short sweep also lacks the time for enough masks.
    noise += (fit_tuning.SWEEP_ROWS * per_row / seconds) ** 2
    best = math.sqrt(doubt * spent_or_few * seconds / noise)
    least, most = (share * seconds for share in fit_tuning.PROBE_SHARES)
    if not scout.is_warm:
        # A fit has no doubt of what it has never been tested for.
        usual = fit_tuning.PROBE_SHARE * seconds
        best = max(best, least, min(fit_tuning.TESTING_PROBES * each, usual))
    return min(best, most)
