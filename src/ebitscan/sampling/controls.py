"""Measure a run's controls at its start, and in rounds between its other batches."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..core.controls import ControlCounts, beams
from ..core.controls.counts import BEAM, OPEN, PHASES
from ..core.records import (
    CROSSED,
    DISTRIBUTIONS,
    SIDES,
    Block,
    Calibration,
    Request,
    Rows,
)
from .batches import Batch, Budget, Sampler
from .control_masks import ControlMasks

_SHARE = 0.092
"""Of a run of up to an hour. A longer run needs less, by the root of its length."""
_FIRST_ROUND = 140.0
"""Seconds. The second round comes after this at the soonest, and then they double."""
SHORTEST_RUN = 25.0
"""Seconds. A shorter run has no time for controls, and gives only an estimate."""
_ORDER = ("x", "y", "x/y", "x/kx", "y/ky", "kx", "ky", "kx/ky")
_FULL_ROUND_ROWS = 240
_TABLE_COUNTS = 480
"""A table of bands needs this many pairs to tell whether the optics switch."""
_CONE_COUNTS = 11_000
"""With fewer pairs, the doubt about the cones forces the masks to be coarse."""
_LONGEST_LOOK, _SUSPECT = 60.0, 0.01
"""Seconds for the strips at most, and the clipped share that calls for finer ones."""

Step = Callable[[], list[Request]]


def _allowance(elapsed: float) -> float:
    """Return the seconds that the controls may have taken by that time."""
    return _SHARE * min(elapsed, math.sqrt(3600 * elapsed))


def _slowdown(budget: Budget) -> float:
    """Return the bench seconds for a second of dwell. Controls are mostly bright."""
    return float(budget.slowdown(0.7, 0.7))


class Controlled(Sampler):
    """A sampler, and the controls that go with it.

    Attributes
    ----------
    counts
        What the controls have counted.
    is_looking_again
        Whether the last rows are being repeated, so that a verdict must wait.
    """

    def __init__(
        self, sampler: Sampler, calibration: Calibration, seconds: float
    ) -> None:
        super().__init__()
        self._sampler, self.notes, self._seconds = sampler, sampler.notes, seconds
        self.counts = ControlCounts(calibration)
        self._masks = ControlMasks(calibration, 16 if seconds >= 600 else 8)
        doublings = max(int(math.log2(seconds / _FIRST_ROUND)), 0)
        times = [seconds / 2**power for power in range(doublings, 0, -1)]
        times += [0.75 * seconds] * (doublings > 1)
        self._starts = (
            [0.0, *times]
            if calibration.has_controls and seconds >= SHORTEST_RUN
            else []
        )
        self._is_measuring = self.is_looking_again = False
        self._rounds, self._steps = 0, list[Step]()
        self._rows, self._counting, self._other = 0, 0.0, 0.0

    def recall(self, kind: str, body: Mapping[str, Any]) -> None:
        if kind == "controls":
            self._rounds = body["round"] + 1
        self._sampler.recall(kind, body)

    def absorb(self, block: Block) -> None:
        rows, name = block.rows, block.rows.distribution
        if rows.phase[0] not in PHASES:
            self._sampler.absorb(block)
            return
        self.counts = self.counts.plus(rows)
        self._sampler.absorb_controls(self.counts)
        self._rows, self._counting = (
            self._rows + len(rows),
            self._counting + rows.dwell.sum(),
        )
        if self._steps:
            del self._steps[0]
        self.is_looking_again = BEAM in rows.phase and self._look_again(name, rows)
        if BEAM in rows.phase and not self.is_looking_again:
            # The cuts are chosen once, so that the rounds add up.
            found = (beams.profile(self.counts, name, side) for side in SIDES)
            shares = [beam[0] if beam else np.ones(1) for beam in found]
            self._masks.beams.setdefault(name, shares)
        if self._is_measuring and not self._steps:
            self._is_measuring = False
            self.note("controls", round=self._rounds)

    def _look_again(self, name: str, rows: Rows) -> bool:
        """Ask for longer or finer strips, if these cannot show the beam's edges."""
        masks, seconds = self._masks, float(rows.dwell.sum())
        if name in masks.beams or not self._is_measuring:
            return False
        clipped = max(beams.clipped_share(self.counts, name, side) for side in SIDES)
        if not beams.is_resolved(self.counts, name):
            seconds *= 5
            if seconds > min(0.03 * self._seconds, _LONGEST_LOOK):
                return False
        elif clipped > _SUSPECT and masks.spans[name] > max(
            self.counts.calibration.pixels // 32, 1
        ):
            masks.spans[name] = max(masks.spans[name] // 4, 1)
        else:
            return False
        self._steps.insert(0, partial(masks.strips, name, seconds))
        return True

    def propose(self, budget: Budget) -> Batch | None:
        elapsed = self._seconds - budget.seconds
        spent = self._counting * _slowdown(budget)
        spent += self._rows * budget.per_row + self._other
        due = sum(start <= elapsed for start in self._starts)
        if not self._steps and (self._rounds < due):
            self._rounds = due - 1 if self._rounds else 0
            end = [*self._starts, self._seconds][self._rounds + 1]
            self._is_measuring = True
            self._steps = self._round(_allowance(end) - spent, budget)
        if self._steps:
            batch = Batch(self._steps[0](), is_control=True)
            if budget.allows([batch]):
                return batch
            self._steps, self._rounds = [], len(self._starts)
            self._is_measuring = self.is_looking_again = False
            if len(self._masks.beams) < len(DISTRIBUTIONS):
                return None
        kept = max(_allowance(self._seconds) - spent, 2 * self._least(budget))
        kept = kept if self._rounds < len(self._starts) else 0.0
        proposal = self._sampler.propose(
            replace(budget, seconds=budget.seconds - kept, reserved=kept)
        )
        self.ending = self._sampler.ending
        return proposal

    def _least(self, budget: Budget) -> float:
        """Return the time for the shortest round."""
        return budget.cost(["x"], 16, 0.5)

    def _round(self, seconds: float, budget: Budget) -> list[Step]:
        """Return the steps of a round. Later rounds are full only if time allows."""
        masks, moves = (
            self._masks,
            _FULL_ROUND_ROWS * budget.per_row + 4 * budget.per_basis,
        )
        if self._rounds and seconds < 4 * moves:
            name = "kx" if budget.momentum else "x"
            crossed = ["kx/ky"] if budget.momentum else ["x/y"]
            turns = 2 * budget.per_basis
            if seconds > 4 * turns + 80 * budget.per_row:
                crossed, self._other = [*crossed, "x/kx"], self._other + turns
                seconds -= turns
            counting = seconds - (1 + len(crossed)) * self._least(budget)
            counting /= _slowdown(budget)
            tables = (partial(self._bands, table, 0.0) for table in crossed)
            return [partial(masks.response, name, counting), *tables]
        self._other += 3 * budget.per_basis
        counting, steps = max(seconds - moves, 0.0) / _slowdown(budget), list[Step]()
        for name in _ORDER:
            if name in CROSSED:
                steps.append(partial(self._bands, name, 0.008 * counting))
                continue
            steps.append(partial(masks.strips, name, 0.01 * counting))
            steps.append(partial(self._with_beams, name, counting))
        return steps

    def _time_for(self, pairs: float, name: str, most: float) -> float:
        """Return the seconds that give the precision of so many pairs, in round one.

        They are at most the share `most` of the run.
        """
        [opened] = self.counts.of(OPEN, name.split("/")[0]).values()
        rate, variance = opened.pairs()
        if self._rounds or rate <= 0:
            return 0.0
        needed = pairs * variance * opened.live / max(rate**2, variance)
        return min(needed, most * self._seconds)

    def _bands(self, name: str, seconds: float) -> list[Request]:
        """Return a table of bands, with more time if the source is dim."""
        needed = self._time_for(9 * _TABLE_COUNTS, name, 0.02)
        return self._masks.bands(name, max(seconds, needed))

    def _with_beams(self, name: str, counting: float) -> list[Request]:
        masks = self._masks
        requests = self._bands(name, 0.07 * counting) + masks.cone(
            name, 0.03 * counting, self._time_for(_CONE_COUNTS, name, 0.015)
        )
        if name != "x":
            return requests
        # Even the shortest run needs some time for the dead time, or pays too dearly.
        least = min(max(0.04 * self._seconds, 1.0), 3.0)
        seconds = max(0.52 * counting, least)
        if self.counts.calibration.guard_ns:
            seconds = max(0.25 * counting, 1.2)  # Measured live time needs only a test.
        return requests + masks.response(name, seconds)
