"""What a real run loses, and a run on mean counts and known tables does not.

These are rules from simulation. tests/benchmarks/forecast.py holds them against runs
on random benches.
"""

import numpy as np

from ...core.records import Floats
from ...sampling.ridge.fit_tuning import EVEN_SHARE
from ...sampling.ridge.known import Effort
from ...sampling.ridge.scout import padded
from ...sampling.widths import Widths
from .mean_bench import MeanBench
from .measured import normal_table

_FEW_TERMS = 1.0
"""Bits times terms. A run with few masks also has few probes to fit the ridge to."""
_FEW_PAIRS = 12.0
"""Bits times the pairs for each mode. A fit to few counts misplaces the ridge."""
_TAILS_MISSED, _MOST_TAILS = 0.85, 3e4
"""A fit loses this share of what a normal table would, and likewise at most this."""


class Allowances:
    """Gives the bits by which a run's entropy will be higher than the mean run's."""

    def __init__(self, means: MeanBench) -> None:
        self._means, tables = means, means.physics.source.tables
        self._abnormal = {name: _normal_loss(tables[name]) for name in means.tables}

    def bits(self, name: str, effort: Effort) -> float:
        scarcity = 2 ** self._means.shared[name] / effort.pairs
        abnormal = self._abnormal[self._means.stand_ins[name]]
        return (
            _FEW_TERMS / effort.terms
            + _FEW_PAIRS * scarcity
            + min(_TAILS_MISSED * abnormal, _MOST_TAILS * scarcity)
        )


def _normal_loss(table: Floats) -> float:
    """Return the bits lost by designing for the normal table with the same moments."""

    def weight(guess: Floats) -> float:
        guess = padded((guess + EVEN_SHARE / guess.size).astype(np.float32)).astype(
            float
        )
        return float(-(table * np.log2(guess / guess.sum(axis=0))).sum())

    return max(weight(normal_table(Widths.of(table), len(table))) - weight(table), 0.0)
