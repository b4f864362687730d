"""The ridge plan for a forecast, which knows the tables that a run must learn."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ...core.masks import interval
from ...core.records import Calibration, Goal, Request, Rows
from ..batches import Batch
from . import tuning
from .sampler import RidgeSampler
from .scout import Scout, padded
from .template import Guess


class KnownRidgeSampler(RidgeSampler):
    """It gives learning its usual time, and then designs for the known tables."""

    def __init__(
        self,
        calibration: Calibration,
        goal: Goal,
        seconds: float,
        known: Mapping[str, Guess],
        most_terms: int,
    ) -> None:
        """`most_terms` is the bench's own limit, if `calibration` has fewer pixels."""
        super().__init__(calibration, goal, seconds)
        self.scouts = {n: _KnownScout(calibration, n, known[n]) for n in known}
        self._most_terms = most_terms


class _KnownScout(Scout):
    """One row with open mirrors stands for each of its batches."""

    def __init__(self, calibration: Calibration, name: str, known: Guess) -> None:
        super().__init__(calibration, name)
        even = np.float32(tuning.EVEN_SHARE / known.table.size)
        self._known = replace(known, table=padded(known.table + even))

    def absorb(self, rows: Rows) -> None:
        if rows.phase[0] != "sweep":
            super().absorb(rows)

    def split_brightest(self, seconds: float, per_row: float) -> Batch:
        left = seconds - self.spent("scout", per_row)
        return self._idle("scout", left - per_row) if left > 2 * per_row else Batch([])

    def probes(
        self, count: int, seconds: float, per_row: float, rng: np.random.Generator
    ) -> Batch:
        return self._idle("probe", seconds - per_row)

    def guess(self, rng: np.random.Generator) -> Guess:
        return self._known

    def _idle(self, phase: str, dwell: float) -> Batch:
        opened = interval(0, self._pixels)
        return Batch([Request(self.distribution, phase, opened, opened, dwell + 1e-3)])
