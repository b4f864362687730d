"""Share out the time for the batches that only serve to learn a distribution."""

import math

import numpy as np

from ...core.controls import ControlCounts
from ..batches import ROWS_PER_CORRELATOR, Batch, Budget
from . import fit_tuning
from .scout import Scout
from .sizing import dwell_slowdown


def learning_time(end: float, distributions: int) -> float:
    """Return the seconds of which one distribution's tree and probes get a share."""
    return end / distributions / math.sqrt(1 + end / fit_tuning.LONG_RUN)


def explore(
    scout: Scout,
    seconds: float,
    budget: Budget,
    controls: ControlCounts,
    rng: np.random.Generator,
) -> Batch | None:
    """Return more of the tree, or probes, until they have had their shares."""
    # From here on, times are in seconds of dwell.
    slowdown = dwell_slowdown(budget)
    seconds, per_row = seconds / slowdown, budget.per_row / slowdown
    row = per_row + fit_tuning.USUAL_DWELL
    least = min(fit_tuning.FEWEST_SCOUTS * row, fit_tuning.MOST_SCOUT_SHARE * seconds)
    batch = scout.split_brightest(max(fit_tuning.SCOUT_SHARE * seconds, least), per_row)
    if batch.requests:
        return batch
    spent = scout.spent("probe", per_row)
    left = fit_tuning.PROBE_SHARE * seconds - spent
    if left < fit_tuning.FEWEST_PROBES * ROWS_PER_CORRELATOR * row:
        return None
    row = max(row, fit_tuning.PROBE_PAIRS / scout.readings.pair_rate)
    each = ROWS_PER_CORRELATOR * row
    # Each batch of probes is chosen with what the batches before it have shown.
    step = max(fit_tuning.PROBE_GROWTH * spent, fit_tuning.FIRST_PROBES * each)
    step = left if left < fit_tuning.PROBE_STRETCH * step else step
    count = min(max(int(step / each), fit_tuning.FEWEST_PROBES), fit_tuning.MOST_PROBES)
    return scout.probes(count, step, per_row, rng)
