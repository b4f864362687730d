"""The ridge plan for a forecast, which knows the tables that a run must learn."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...core.controls import ControlCounts
from ...core.masks import interval
from ...core.records import Calibration, Goal, Request, Rows
from ..batches import Batch
from . import fit_tuning
from .readings import Grid
from .sampler import RidgeSampler
from .scout import Scout, padded
from .sight import Sight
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
    """It fits nothing. One row with open mirrors stands for each batch of its tree."""

    def __init__(self, calibration: Calibration, name: str, known: Guess) -> None:
        super().__init__(calibration, name)
        self._known, self._seconds = known, 0.0

    @property
    def pairs(self) -> float:
        """The pairs that a fit would have seen, less for the noise of accidentals."""
        rate, chance = self._known.pair_rate, self._known.accidental_rate
        return self._seconds * rate**2 / (rate + 2 * chance)

    def absorb(self, rows: Rows) -> None:
        if rows.phase[0] in ("sweep", "total", "probe"):
            self._seconds += float(rows.dwell.sum())
        if rows.phase[0] != "sweep":
            super().absorb(rows)

    def split_brightest(self, seconds: float, per_row: float) -> Batch:
        left = seconds - self.spent("scout", per_row)
        if left <= 2 * per_row:
            return Batch([])
        opened, dwell = interval(0, self._pixels), left - per_row + 1e-3
        return Batch([Request(self.distribution, "scout", opened, opened, dwell)])

    def doubt(self) -> float:
        return fit_tuning.USUAL_DOUBT / (self.pairs + 1)

    def guess(self, rng: np.random.Generator) -> Guess:
        return self._known

    def _read(self, controls: ControlCounts, sight: Sight) -> None:
        """The controls are on the bench's own pixels, so their masks are left out."""

    def _signs(
        self, count: int, dwell: float, rng: np.random.Generator
    ) -> Iterable[tuple[Grid, Grid]]:
        halves = np.resize(np.array([1, -1], np.float32), self._pixels)
        return (
            (rng.permutation(halves), rng.permutation(halves)) for _ in range(count)
        )
