"""The ridge plan for a forecast, which knows the tables that a run must learn."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...core.masks import interval
from ...core.records import Calibration, Goal, Request, Rows
from ..batches import ROWS_PER_CORRELATOR, Batch
from . import fit_tuning
from .sampler import RidgeSampler
from .scout import Scout, padded
from .template import Guess, SweepTemplate


class Effort(NamedTuple):
    """What went into one distribution's newest masks."""

    pairs: float
    terms: int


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
        """`most_terms` is the bench's own limit, if `calibration` has fewer pixels.

        Distributions that share one guess in `known` also share their masks.
        """
        super().__init__(calibration, goal, seconds)
        self._learners = {n: _KnownScout(calibration, n, known[n]) for n in known}
        self.scouts, self._most_terms = dict(self._learners), most_terms
        self._designed: dict[tuple[int, ...], SweepTemplate] = {}
        self.efforts: dict[str, Effort] = {}

    def _template(self, guess: Guess, name: str, **choices: Any) -> SweepTemplate:
        self.efforts[name] = Effort(self._learners[name].pairs, choices["terms"])
        key = id(guess), choices["terms"], self._rounds_done()
        if key not in self._designed:
            even = np.float32(fit_tuning.EVEN_SHARE / guess.table.size)
            guess = replace(guess, table=padded(guess.table + even))
            self._designed[key] = super()._template(guess, name, **choices)
        return self._designed[key].renamed(name)


class _KnownScout(Scout):
    """One row with open mirrors stands for each of its batches."""

    def __init__(self, calibration: Calibration, name: str, known: Guess) -> None:
        super().__init__(calibration, name)
        self._known, self._seconds = known, 0.0

    @property
    def pairs(self) -> float:
        """The pairs that a fit would have seen, less for the noise of accidentals."""
        rate, chance = self._known.pair_rate, self._known.accidental_rate
        return self._seconds * rate**2 / (rate + 2 * chance)

    def absorb(self, rows: Rows) -> None:
        if rows.phase[0] in ("sweep", "total"):
            self._seconds += float(rows.dwell.sum())
        if rows.phase[0] != "sweep":
            super().absorb(rows)

    def split_brightest(self, seconds: float, per_row: float) -> Batch:
        left = seconds - self.spent("scout", per_row)
        return self._idle("scout", left - per_row) if left > 2 * per_row else Batch([])

    def probes(
        self, count: int, seconds: float, per_row: float, rng: np.random.Generator
    ) -> Batch:
        rows = ROWS_PER_CORRELATOR * count
        self._seconds += max(seconds - rows * per_row, rows * fit_tuning.SHORTEST_DWELL)
        return self._idle("probe", seconds - per_row)

    def guess(self, rng: np.random.Generator) -> Guess:
        return self._known

    def _idle(self, phase: str, dwell: float) -> Batch:
        opened = interval(0, self._pixels)
        return Batch([Request(self.distribution, phase, opened, opened, dwell + 1e-3)])
