"""From the evidence against each candidate entropy to a bound on their sum.

Evidence is ``ln E(h)``, tabulated on `entropy_grid` and joined by straight lines.
``ln E`` is concave in the bet and the entropy that a bet tests is convex in it, so each
point of a line lies below the evidence of a valid bet.
See docs/explanation/certificate.md.
"""

import math
from bisect import bisect_right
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


class _Fall:
    """How much evidence is lost per bit, at worst, below one entropy's cap."""

    def __init__(self, grid: Floats, evidence: Floats, cap: float) -> None:
        self._curve, self._cap = (grid, evidence), cap
        self._top = float(np.interp(cap, grid, evidence))
        below = grid < cap - 1e-12
        slopes = (self._top - evidence[below]) / (cap - grid[below])
        self._knots = grid[below].tolist()
        self._from_knot = np.maximum.accumulate(np.append(slopes, 0)[::-1])[
            ::-1
        ].tolist()

    def within(self, depth: float) -> float:
        lowest = max(self._cap - depth, 0.0)
        steepest = self._from_knot[bisect_right(self._knots, lowest)]
        if lowest >= self._cap - 1e-12:
            return steepest
        lost = self._top - float(np.interp(lowest, *self._curve))
        return max(steepest, lost / (self._cap - lowest))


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

    falls = [_Fall(*curve, cap) for curve, cap in zip(curves, caps, strict=True)]
    # However `depth` bits are shared out below the caps, the evidence falls by at
    # most depth times the steepest fall. This needs no concavity.
    safe, unsafe = 0.0, sum(caps)
    for _ in range(40):
        depth = (safe + unsafe) / 2
        if depth * max(fall.within(depth) for fall in falls) <= spare:
            safe = depth
        else:
            unsafe = depth
    return sum(caps) - safe


def entangled_dimension(ebits: float) -> int:
    """The least Schmidt number of a state with this entanglement of formation."""
    return max(1, math.ceil(2.0**ebits - 1e-9))
