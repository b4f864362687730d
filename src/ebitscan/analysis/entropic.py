"""The entropic witness on the tables of the first two bases."""

import math

import numpy as np

from ..core.certify import Bound, certify
from .witnesses.fold_events import CountTable
from .witnesses.folds import certified_entropy_sum


def entropic_bound(
    axes: list[list[CountTable]],
    ceiling: float,
    direction: str,
    confidence: float,
    cell_ratio: float = 1.0,
) -> Bound:
    """The bound from the tables of each axis, given the sum of their ceilings.

    If cells differ in efficiency by `cell_ratio`, no cell's true share is more than
    that times its measured share. So neither is the entropy.
    """
    # The axes of an event list hold the same events, so they share the error rate.
    each = max(1 - (1 - confidence) / len(axes), 1e-9)
    entropies = sum(certified_entropy_sum(_facing(t, direction), each) for t in axes)
    estimate = entropic_estimate(axes, ceiling, direction)
    return certify(ceiling - cell_ratio * entropies, (), estimate, direction)


def entropic_estimate(
    axes: list[list[CountTable]], ceiling: float, direction: str
) -> tuple[float, float] | None:
    """The plug-in witness and its standard deviation, in ebits."""
    found = [_plug_in(t) for tables in axes for t in _facing(tables, direction)]
    values = [value for value in found if value is not None]
    if len(values) < len(found):
        return None
    conditional, variance = map(sum, zip(*values, strict=True))
    return ceiling - conditional, math.sqrt(variance)


def _facing(tables: list[CountTable], direction: str) -> list[CountTable]:
    """The first two tables, with the conditioned party's outcomes as rows."""
    return [t if direction == "A|B" else t.transposed() for t in tables[:2]]


def _plug_in(table: CountTable) -> tuple[float, float] | None:
    """``H(A|B)`` and its first-order Poisson variance.

    A cell that subtraction leaves below zero counts as zero.
    """
    rates = variances = table.counts
    if table.accidentals is not None:
        rates = rates - table.accidentals / table.ratio
        variances = variances + table.accidentals / table.ratio**2
    filled = rates > 0
    if not filled.any():
        return None
    columns = np.nonzero(filled)[1]
    gains = (
        1.0 if table.exposure is None else table.exposure.min() / table.exposure[filled]
    )
    rates = rates[filled] * gains
    total = rates.sum()
    weights = np.log2(np.bincount(columns, rates)[columns]) - np.log2(rates)
    conditional = float(rates / total @ weights)
    spread = float(variances[filled] @ ((weights - conditional) * gains) ** 2)
    return conditional, spread / float(total) / float(total)
