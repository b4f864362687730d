"""From the evidence against each candidate entropy to a bound on their sum.

Evidence is ``ln E(h)``, tabulated on `entropy_grid` and joined by straight lines.
``ln E`` is concave in the bet and the entropy that a bet tests is convex in it, so each
point of a line lies below the evidence of a valid bet.
See docs/explanation/certificate.md.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..records import Floats

KNOTS_PER_BIT = 32
CAP_SHARE = 0.1
"""The share of the error rate spent on capping each entropy separately."""
LOG_ZERO = -1e12
"""Stands for ``ln 0``, and is finite so that it can be interpolated."""


def entropy_grid(outcomes: int) -> Floats:
    """The candidate entropies, from 0 to ``log2(outcomes)``."""
    top = math.log2(outcomes)
    return np.linspace(0.0, top, max(math.ceil(top * KNOTS_PER_BIT), 1) + 1)


def entropy_cap(grid: Floats, evidence: Floats, needed: float) -> float:
    """The smallest entropy from which the evidence stays at `needed` or above."""
    short = np.flatnonzero(evidence < needed)
    if short.size == 0:
        return 0.0
    last = short[-1]
    if last == len(grid) - 1:
        return float(grid[-1])
    return float(np.interp(needed, evidence[last : last + 2], grid[last : last + 2]))


def entropy_sum_bound(
    curves: Sequence[tuple[Floats, Floats]], confidence: float
) -> float:
    """An upper limit on the sum of the entropies, from ``(grid, ln E)`` of each."""
    error_rate = 1 - confidence
    needed = math.log(len(curves) / (CAP_SHARE * error_rate))
    caps = [entropy_cap(grid, evidence, needed) for grid, evidence in curves]
    at_caps = [
        float(np.interp(cap, *curve)) for cap, curve in zip(caps, curves, strict=True)
    ]
    spare = sum(at_caps) + math.log((1 - CAP_SHARE) * error_rate)
    if spare <= 0:
        return sum(caps)

    def steepest_fall(depth: float) -> float:
        """Evidence lost per bit, at worst, within `depth` below any cap."""
        steepest = 0.0
        for (grid, evidence), cap, top in zip(curves, caps, at_caps, strict=True):
            lowest = max(cap - depth, 0.0)
            points = np.append(grid[grid > lowest], lowest)
            points = points[points < cap - 1e-12]
            falls = (top - np.interp(points, grid, evidence)) / (cap - points)
            steepest = max(steepest, falls.max(initial=0.0))
        return steepest

    # However `depth` bits are shared out below the caps, the evidence falls by at
    # most depth * steepest_fall(depth). This needs no concavity.
    safe, unsafe = 0.0, sum(caps)
    for _ in range(40):
        depth = (safe + unsafe) / 2
        if depth * steepest_fall(depth) <= spare:
            safe = depth
        else:
            unsafe = depth
    return sum(caps) - safe


def entangled_dimension(ebits: float) -> int:
    """The least Schmidt number of a state with this entanglement of formation."""
    return max(1, math.ceil(2.0**ebits - 1e-9))
