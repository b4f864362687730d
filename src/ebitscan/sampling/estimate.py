"""The paper's estimate of a conditional entropy from leaves, and its errors.

A leaf that subtraction leaves below zero counts as zero.
"""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ..core.records import CountKind, Floats
from ..core.witness.evidence import Estimate
from ..core.witness.leaves import Leaves, Partition


def spread_entropy(
    partition: Partition, rates: Floats, variances: Floats | None = None
) -> Estimate | None:
    """``H(A|B)`` with each rate spread evenly over its leaf; None without counts.

    The error is by first-order propagation.
    """
    lit = rates > 0
    if not lit.any():
        return None
    total = rates[lit].sum()
    shares = np.where(lit, rates / total, 0.0)
    columns = partition.columns()
    bob = columns.T @ (shares / partition.span)
    log_bob = columns @ np.log2(np.where(bob > 0, bob, 1.0)) / partition.span
    surprise = log_bob[lit] - np.log2(shares[lit] / partition.span[lit] ** 2)
    value = float(shares[lit] @ surprise)
    if variances is None:
        return Estimate(value, 0.0)
    return Estimate(value, math.sqrt(variances[lit] @ (surprise - value) ** 2) / total)


def leaf_entropy(
    leaves: Leaves | None, kind: CountKind, resolution: int | None = None
) -> Estimate | None:
    """The estimate from `leaves`, merged down to `resolution` if one is given."""
    if leaves is None:
        return None
    partition, (rates, variances) = leaves.partition, leaves.rates(kind)
    if resolution is not None:
        partition, place = partition.coarsened(resolution)
        merged = [np.bincount(place, values) for values in (rates, variances)]
        rates, variances = np.array(merged, float)
    return spread_entropy(partition, rates, variances)


def resampled_sigma(
    leaves: Leaves, kind: CountKind, trials: int, rng: np.random.Generator
) -> float:
    """The spread of the estimate when every count is drawn again."""
    values = []
    for _ in range(trials):
        redrawn = replace(
            leaves,
            coincidences=rng.poisson(leaves.coincidences).astype(float),
            accidentals=rng.poisson(leaves.accidentals).astype(float),
        )
        if estimate := spread_entropy(leaves.partition, redrawn.rates(kind)[0]):
            values.append(estimate.value)
    return float(np.std(values, ddof=1)) if len(values) > 1 else 0.0


def ebits_from(ceiling: float, entropies: Iterable[Estimate | None]) -> Estimate | None:
    """The witness from its entropies; None if one is missing."""
    variance = 0.0
    for entropy in entropies:
        if entropy is None:
            return None
        ceiling -= entropy.value
        variance += entropy.sigma**2
    return Estimate(float(ceiling), math.sqrt(variance))
