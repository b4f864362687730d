"""What the scatter between rounds adds to the counting noise.

A random order favours no cell on average, but in any one run a drift gives some cells
more light than others. The witnesses allow for Poisson noise alone. So each also gets
Student's limit from its values in the rounds, and the bound pays for any excess.
"""

import math

import numpy as np
from scipy.special import stdtrit

from ..core.records import Floats
from .counts import Counts
from .design import LARGEST_RATIO


def scatter_factor(counts: Counts, confidence: float) -> float:
    """Return by how much the entropies and the odds of a mismatch must be raised."""
    # Each of the two witnesses has half of the risk.
    risk, raw = (1 - confidence) / 2, counts.tables()
    kinds = [(raw, raw)]
    if kappa := counts.kappa:
        accidentals = counts.tables("accidentals")
        kinds.append((raw - accidentals / kappa, raw + accidentals / kappa**2))
    factor, bases = 1.0, counts.design.bases
    for net, variances in kinds:
        totals = net.sum(axis=0)
        if (totals.sum(axis=(1, 2)) <= 0).any():
            continue
        mismatches = 1 - np.eye(counts.design.dimension)
        poisson, student = _limits(net, variances, mismatches, risk)
        if poisson < min(student, bases):
            room = max(bases - student, 1e-12) / (bases - poisson)
            factor = max(factor, student / poisson / room)
        poisson, student = _limits(net[:, :2], variances[:, :2], _bits(totals), risk)
        factor = max(factor, student / poisson)
    return min(factor, LARGEST_RATIO**2)


def effective_rounds(tables: Floats) -> Floats:
    """Return, by basis, how many equal rounds its pairs are worth."""
    pairs = tables.sum(axis=(-2, -1))
    return pairs.sum(axis=0) ** 2 / (pairs**2).sum(axis=0)


def _bits(totals: Floats) -> Floats:
    """Return ``-log2 P(a|b)`` in the first two tables, and 0 for an empty cell."""
    filled = totals[:2].clip(0)
    columns = filled.sum(axis=1, keepdims=True)
    return np.log2(np.divide(columns, filled, np.ones_like(filled), where=filled > 0))


def _limits(
    net: Floats, variances: Floats, weights: Floats, risk: float
) -> tuple[float, float]:
    """Return two upper limits on the tables' mean weights, added up.

    The first is about what the witnesses find, and the second is Student's.
    """
    rounds, cells = len(net), (-2, -1)
    totals = net.sum(axis=(0, *cells))[:, None, None]
    means = (net * weights).sum(axis=(0, *cells))[:, None, None] / totals
    slopes = (weights - means) / totals
    # One imagined event of weight 1, or flawless tables would have no noise at all.
    noise = math.sqrt((variances * slopes**2).sum() + (totals**-2).sum())
    # The jackknife: how far each mean moves if a round is left out.
    others = np.abs(1 - net.sum(axis=cells) / totals.ravel()).clip(1e-9)
    moves = (net * slopes).sum(axis=cells) / others
    by_table = (moves**2).sum(axis=0) * (rounds - 1) / rounds
    value = student = max(float(means.sum()), 0.0)
    if scatter := float(by_table.sum()):
        # Welch's degrees of freedom.
        each = (effective_rounds(variances) - 1).clip(0.1)
        freedom = 1 / float(((by_table / scatter) ** 2 / each).sum())
        student -= float(stdtrit(freedom, risk)) * math.sqrt(scatter)
    return value + math.sqrt(-2 * math.log(risk)) * noise, student
