"""Scout, probe, design and sweep, in stages that grow longer.

A stage learns more of each table, chooses masks, and then sweeps in rounds. A round has
one sweep of each distribution. The masks of one are designed while the bench measures
the next. Each sweep is timed only when its turn comes, so the budget may change between
any two batches.
"""

import math
from collections.abc import Mapping, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...core.controls.cone import open_loss
from ...core.controls.counts import ControlCounts
from ...core.records import Block, Calibration, Experiment, Goal
from ..background import Background, serial_algebra
from ..batches import Batch, Budget, Sampler
from ..stakes import StakeSchedule, SweepProposal
from . import fit_tuning, tuning
from .explore import explore, learning_time
from .open_rates import OpenRates
from .scout import Scout
from .sizing import SweepSize, noise_price
from .stages import Stage, Timetable, worthwhile_round
from .template import Guess, SweepTemplate

Designs = dict[str, Future[SweepTemplate] | None]
"""By distribution; None where no masks fit into the time."""


@dataclass
class _Preparation:
    """A stage that has still to begin its sweeps."""

    began: float
    end: float | None = None
    expected: Stage | None = None
    """Its sweeps as they were foreseen, when the first design began."""
    designs: Designs = field(default_factory=dict)


class RidgeSampler(Sampler):
    """Learns each table from counts, and sweeps it with balanced masks."""

    def __init__(
        self,
        calibration: Calibration,
        goal: Goal,
        seconds: float,
        scouts: Mapping[str, Scout] | None = None,
    ) -> None:
        """`scouts` may already know something of their distributions."""
        super().__init__()
        self._calibration, self._names = calibration, calibration.layout.distributions
        self._timetable = Timetable(seconds, self._names, goal)
        self.scouts = dict(scouts or {n: Scout(calibration, n) for n in self._names})
        self._most_terms = calibration.pixels
        self._stakes = StakeSchedule(calibration, goal)
        self._controls, self._rates = ControlCounts(calibration), OpenRates(calibration)
        self._batches, self._background = 0, Background()
        # These two follow from the newest stage's note, and so outlive a resume.
        self._last_round, self._noted_sweep_seconds = 0, 0.0
        self._next: _Preparation | None = None
        self._stage: Stage | None = None
        self._templates: dict[str, SweepTemplate] = {}
        self._proposals: dict[str, SweepProposal] = {}

    def recall(self, kind: str, body: Mapping[str, Any]) -> None:
        if kind == "stage" and {"seconds", "rounds"} <= body.keys():
            self._last_round = self._rounds_done() + body["rounds"]
            self._noted_sweep_seconds = body["seconds"] / self._sweeps_left()

    def extend(self, part: Experiment, elapsed: float) -> None:
        """Begin again with the first stage, since the beams may have moved."""
        self._timetable = Timetable(part.seconds - elapsed, self._names, part.goal)
        self._stakes.extend(part.goal)
        self._last_round = 0
        self.scouts = {name: Scout(self._calibration, name) for name in self._names}

    def shortest_round(self, budget: Budget) -> float:
        """The scouts and probes come first."""
        rows = len(self._names) * fit_tuning.FEWEST_SCOUTS
        dwell = rows * fit_tuning.USUAL_DWELL
        scouting = budget.with_shared_masks().cost(self._names, rows, dwell)
        return (worthwhile_round(budget) + scouting) / (1 - fit_tuning.PROBE_SHARE)

    def absorb_controls(self, counts: ControlCounts) -> None:
        self._controls = counts

    def absorb(self, block: Block) -> None:
        self._batches += 1
        self.scouts[block.rows.distribution].absorb(block.rows)
        self._rates.absorb(block.rows)
        self._stakes.absorb(block)

    def learning(self, budget: Budget) -> Batch | None:
        budget = replace(budget, pixels=self._calibration.pixels)
        is_worth_it = self._timetable.is_worth_new_masks(self._waiting(), budget)
        if self._sweeps_left() or (self._rounds_done() and not is_worth_it):
            return None
        with serial_algebra():
            batch = self._explore(budget)
        return batch if batch and budget.with_shared_masks().allows([batch]) else None

    def propose(self, budget: Budget) -> Batch | None:
        if batch := self.learning(budget):
            return batch
        budget, timetable = (
            replace(budget, pixels=self._calibration.pixels),
            self._timetable,
        )
        with serial_algebra():
            if self._stage and self._sweeps_left():
                return self._sweep(self._stage, budget)
            is_worth_it = timetable.is_worth_new_masks(self._waiting(), budget)
            if self._rounds_done() and not is_worth_it:
                return None
            if self._sweeps_left():
                # A resumed stage has done its learning, and only lacks its masks.
                rest = self._sweeps_left() * self._noted_sweep_seconds
                end = timetable.extended(timetable.elapsed(budget) + rest)
                return self._begin_stage(end, {}, budget)
            ready = self._next
            if not (ready and ready.end and len(ready.designs) == len(self._names)):
                return None
            self._next = None
            return self._begin_stage(ready.end, ready.designs, budget)

    def _rounds_done(self) -> int:
        return min(self._stakes.sweeps[name] for name in self._names)

    def _waiting(self) -> list[str]:
        """Return the distributions that the present round has still to sweep."""
        done = self._rounds_done()
        return [name for name in self._names if self._stakes.sweeps[name] == done]

    def _sweeps_left(self) -> int:
        """Return how many sweeps the newest stage still lacks."""
        later_rounds = self._last_round - self._rounds_done() - 1
        return max(len(self._waiting()) + later_rounds * len(self._names), 0)

    def _rng(self) -> np.random.Generator:
        return np.random.default_rng(self._batches)

    def _explore(self, budget: Budget) -> Batch | None:
        """Return the next batch that serves to learn. Design for all that is learnt."""
        timetable, elapsed = self._timetable, self._timetable.elapsed(budget)
        stage = self._next = self._next or _Preparation(elapsed)
        for name in budget.in_turn([n for n in self._names if n not in stage.designs]):
            scout = self.scouts[name]
            if batch := scout.first_look(self._controls):
                return batch
            if not scout.pair_rate:
                self.ending = "dark"
                return None
            stage.end = stage.end or timetable.end(scout.pair_rate, budget)
            seconds = learning_time(min(stage.end, timetable.seconds), len(self._names))
            shared = budget.with_shared_masks()
            if batch := explore(scout, seconds, shared, self._rng()):
                return batch
            if stage.expected is None:
                # The others will take about as long to learn as this one did.
                others = (elapsed - stage.began) * (len(self._names) - 1)
                then = replace(budget, seconds=budget.seconds - others)
                stage.expected = timetable.stage(stage.end, self._waiting(), then)
            stage.designs[name] = self._design(name, stage.expected, budget)
        return None

    def _begin_stage(
        self, end: float, designs: Designs, budget: Budget
    ) -> Batch | None:
        """Begin to sweep until the time `end`, with `designs` if they fit."""
        stage = self._timetable.stage(end, self._waiting(), budget)
        self._last_round = self._rounds_done() + stage.rounds
        if not (
            self._adopt(designs, self._names, stage, budget)
            or self._redesign(self._names, stage, budget)
        ):
            self._last_round = 0
            return None
        self._stage = stage
        shape = sum(template.shape for template in self._templates.values())
        self.note("stage", seconds=stage.seconds, rounds=stage.rounds, shape=shape)
        return self._sweep(stage, budget)

    def _sweep(self, stage: Stage, budget: Budget) -> Batch | None:
        """Return the next sweep, with an equal share of what its stage has left."""
        timetable, waiting = self._timetable, self._waiting()
        seconds = min(stage.allowance * self._sweeps_left(), budget.seconds)
        # Lost time takes whole rounds away, before it makes sweeps much shorter.
        needed = self._rounds_done() + timetable.rounds_for(seconds, waiting, budget)
        self._last_round = min(self._last_round, needed)
        names = budget.in_turn(waiting)
        sweep = timetable.equal_share(seconds, self._sweeps_left(), waiting, budget)
        if not (
            self._time(names, sweep, budget)
            or self._redesign(names, replace(stage, sweep=sweep), budget)
        ):
            return None
        one_round = seconds / self._sweeps_left() * len(self._names)
        rounds_left = budget.seconds / one_round
        proposals = self._proposals | {
            name: self._proposals[name].brighter(rate / self._templates[name].pair_rate)
            for name, rate in self._rates.expected(self._controls).items()
        }
        return self._stakes.batches(
            proposals, names, "sweep", rounds_left, stage.trust, stage.haste
        )[0]

    def _redesign(self, names: Sequence[str], stage: Stage, budget: Budget) -> bool:
        designs = {name: self._design(name, stage, budget) for name in names}
        return self._adopt(designs, names, stage, budget)

    def _adopt(
        self, designs: Designs, names: Sequence[str], stage: Stage, budget: Budget
    ) -> bool:
        """Wait for the designs of `names`, and return whether all of them fit."""
        found = {name: future.result() for name, future in designs.items() if future}
        self._templates |= found
        return len(found) == len(names) and self._time(names, stage.sweep, budget)

    def _design(
        self, name: str, stage: Stage, budget: Budget
    ) -> Future[SweepTemplate] | None:
        """Begin to choose masks, from what is known now."""
        size = SweepSize.fitting(stage.sweep, budget, self._most_terms)
        if size is None:
            return None
        goal, scout, rng = self._timetable.goal, self.scouts[name], self._rng()
        # A resumed stage comes here without `_explore`, and its fit needs the controls.
        scout.first_look(self._controls)
        # The earlier stages and the controls have had the rest of the time.
        counting = size.dwell(tuning.SWEEPING_SHARE * stage.horizon / len(self._names))
        loss = open_loss(self._controls, name, tuning.CONE_SIGMAS)
        seconds = size.counting_share * stage.sweep

        def design() -> SweepTemplate:
            guess = scout.guess(rng)
            return self._template(
                guess,
                name,
                favour=goal.favour,
                terms=size.terms,
                digits=size.digits,
                price=noise_price(guess, counting, goal.confidence, len(self._names)),
                term_noise=tuning.NOISE_PER_WEIGHT / budget.ports,
                cone_price=min(loss / 4, tuning.HIGHEST_PRICE),
                open_rows=math.ceil(seconds / tuning.SECONDS_PER_OPEN_ROW),
                rng=rng,
            )

        return self._background.submit(design)

    def _template(self, guess: Guess, name: str, **choices: Any) -> SweepTemplate:
        return SweepTemplate(guess, self._calibration, name, **choices)

    def _time(self, names: Sequence[str], sweep: float, budget: Budget) -> bool:
        """Choose dwells for sweeps of `sweep` seconds, and return whether all fit."""
        # A later round can make up for a sweep that is a little too long or short.
        has_later_round = self._sweeps_left() > len(self._names)
        tolerance = tuning.REPEAT_TOLERANCE if has_later_round else 0.0
        for name in names:
            proposal = self._templates[name].proposal(sweep, budget, tolerance)
            if proposal is None:
                return False
            self._proposals[name] = proposal
        return True
