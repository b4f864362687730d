"""Share out the time for the batches that only serve to learn a distribution."""

import math

import numpy as np

from ..batches import ROWS_PER_CORRELATOR, Batch, Budget
from . import tuning
from .scout import Scout
from .sizing import dwell_slowdown


def learning_time(end: float, distributions: int) -> float:
    """Return the seconds of which one distribution's tree and probes get a share."""
    return end / distributions / math.sqrt(1 + end / tuning.LONG_RUN)


def explore(
    scout: Scout, seconds: float, budget: Budget, rng: np.random.Generator
) -> Batch | None:
    """Return more of the tree, or probes, until they have had their shares."""
    # From here on, times are in seconds of dwell.
    slowdown = dwell_slowdown(budget)
    seconds, per_row = seconds / slowdown, budget.per_row / slowdown
    row = per_row + tuning.USUAL_DWELL
    least = min(tuning.FEWEST_SCOUTS * row, tuning.MOST_SCOUT_SHARE * seconds)
    batch = scout.split_brightest(max(tuning.SCOUT_SHARE * seconds, least), per_row)
    if batch.requests:
        return batch
    spent = scout.spent("probe", per_row)
    left = tuning.PROBE_SHARE * seconds - spent
    if left < tuning.FEWEST_PROBES * ROWS_PER_CORRELATOR * row:
        return None
    row = max(row, tuning.PROBE_PAIRS / scout.readings.pair_rate)
    each = ROWS_PER_CORRELATOR * row
    # Each batch of probes is chosen with what the batches before it have shown.
    step = max(tuning.PROBE_GROWTH * spent, tuning.FIRST_PROBES * each)
    step = left if left < tuning.PROBE_STRETCH * step else step
    count = min(max(int(step / each), tuning.FEWEST_PROBES), tuning.MOST_PROBES)
    return scout.probes(count, step, per_row, rng)
