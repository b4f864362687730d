"""Put a run's controls between its other batches.

The judge checks what was measured, so nothing here can raise a bound.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ..core.controls.counts import PHASES, RECHECK
from ..core.judge import Judge
from ..core.records import Block, Experiment
from .batches import Batch, Budget, Sampler
from .control_masks import control_slowdown
from .rounds import Rounds
from .switching import SwitchingTests

_LEAST_TESTS = 2
"""One before the sweeps, and one after them."""


class Controlled(Sampler):
    """A sampler, with its rounds of controls and its switching tests."""

    def __init__(self, sampler: Sampler, judge: Judge) -> None:
        super().__init__()
        self._sampler, self.notes, self._judge = sampler, sampler.notes, judge
        self._plan_controls(judge.experiment.seconds)

    def _plan_controls(self, seconds: float) -> None:
        self.rounds = Rounds(self._judge, self.note, seconds)
        self.tests = SwitchingTests(self._judge)
        self._rows, self._counting, self._is_ending = 0, 0.0, False

    def recall(self, kind: str, body: Mapping[str, Any]) -> None:
        if kind == "controls":
            self.rounds.recall(body)
        self._sampler.recall(kind, body)

    def extend(self, part: Experiment, elapsed: float) -> None:
        """Give the added time all the controls of a run of its own."""
        self._plan_controls(part.seconds - elapsed)
        self._sampler.extend(part, elapsed)

    def seconds_needed(self, seconds: float, budget: Budget) -> float:
        """Return what the controls of `seconds` take, with a round of sweeps."""
        rounds = Rounds(self._judge, self.note, seconds).seconds_in_all(budget)
        tests = _LEAST_TESTS * self.tests.seconds(budget)
        return rounds + tests + self._sampler.shortest_round(budget)

    def absorb(self, block: Block) -> None:
        rows = block.rows
        self.tests.absorb(block)
        if rows.phase[0] not in PHASES:
            self._sampler.absorb(block)
            return
        self._rows += len(rows)
        self._counting += rows.dwell.sum()
        if RECHECK not in rows.phase:
            self.rounds.absorb(rows)

    def propose(self, budget: Budget) -> Batch | None:
        judge, tests = self._judge, self.tests
        self._sampler.absorb_controls(judge.certificate.controls)
        if not tests.steps and (batch := self._round_batch(budget)):
            return batch
        if not tests.steps and tests.is_due(budget):
            tests.begin(budget)
        if not tests.steps:
            batch = None if self._is_ending else self._own_batch(budget)
            is_unopened = batch and batch.sweep and not judge.is_opened
            if is_unopened or (not batch and judge.waiting.sweeps):
                tests.begin(budget)
            if not tests.steps:
                return batch
        return Batch(tests.steps[0](), is_control=True)

    def wind_up(self, ending: str) -> None:
        """Propose no more than the test that the last sweeps are waiting for."""
        if not self._is_ending:
            self.ending, self._is_ending = ending, True
        self.rounds.abandon()

    def _round_batch(self, budget: Budget) -> Batch | None:
        """Return a round's next batch, if one is due and there is time for it."""
        self.rounds.begin_if_due(budget, self._spent(budget))
        if not (batch := self.rounds.next_batch()):
            return None
        # The sampler learns first. It then designs its masks while the bench is busy.
        if self.rounds.can_wait and (own := self._sampler.learning(self._own(budget))):
            return own
        kept = self.tests.seconds(budget) if self._judge.waiting.sweeps else 0.0
        if replace(budget, seconds=budget.seconds - kept).allows([batch]):
            return batch
        self.rounds.abandon()
        if not self.rounds.has_seen_all_beams:
            self.wind_up("time")
        return None

    def _own(self, budget: Budget) -> Budget:
        """Return the sampler's budget, with time kept back for the controls."""
        kept = self.tests.seconds(budget) * (1 if self._judge.is_opened else 2)
        kept += self.rounds.seconds_to_come(budget, self._spent(budget))
        return replace(budget, seconds=budget.seconds - kept, reserved=kept)

    def _own_batch(self, budget: Budget) -> Batch | None:
        batch = self._sampler.propose(self._own(budget))
        if batch is None:
            self.wind_up(self._sampler.ending)
        return batch

    def _spent(self, budget: Budget) -> float:
        """Return the controls' time so far, with that of the run's last test."""
        counting = self._counting * control_slowdown(budget) + self.tests.seconds(
            budget
        )
        turns = self.rounds.turns + self.tests.turns
        return counting + self._rows * budget.per_row + turns * budget.per_basis
