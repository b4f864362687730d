"""Scout, probe, design and sweep, in stages that grow longer.

A stage learns more of each table, chooses masks, and then sweeps in rounds. A round has
one sweep of each distribution. Each sweep is timed only when its turn comes, so the
budget may change between any two batches.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from ...core.controls.cone import open_loss
from ...core.controls.counts import ControlCounts
from ...core.records import Block, Calibration, Experiment, Goal
from ...core.records.layout import is_momentum
from ..batches import Batch, Budget, Sampler
from ..stakes import StakeSchedule, SweepProposal
from . import fit_tuning, tuning
from .explore import explore, learning_time
from .scout import Scout
from .sizing import SweepSize, dwell_slowdown, noise_price
from .template import Guess, SweepTemplate

_thread_pools = cache(ThreadpoolController)
"""Finding the libraries is slow, so it is done once."""


@dataclass(frozen=True)
class _Stage:
    """How a stage's sweeps are timed, designed and staked."""

    allowance: float
    """The most bench seconds for each sweep; infinite if the run's end is the limit."""
    horizon: float
    """The masks are designed for the counting noise of a run of this length."""
    trust: float
    haste: float


def _worthwhile_round(budget: Budget) -> float:
    return max(tuning.SHORTEST_ROUND, tuning.SHORTEST_ROUND_ROWS * budget.per_row)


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
        self._calibration, self._goal, self._seconds = calibration, goal, seconds
        self._names = calibration.layout.distributions
        self.scouts = dict(scouts or {n: Scout(calibration, n) for n in self._names})
        self._most_terms = calibration.pixels
        self._stakes = StakeSchedule(calibration, goal)
        self._controls = ControlCounts(calibration)
        self._batches = 0
        # These two follow from the newest stage's note, and so outlive a resume.
        self._last_round, self._noted_sweep_seconds = 0, 0.0
        self._next_end: float | None = None
        self._stage: _Stage | None = None
        self._templates: dict[str, SweepTemplate] = {}
        self._proposals: dict[str, SweepProposal] = {}

    def recall(self, kind: str, body: Mapping[str, Any]) -> None:
        if kind == "stage" and {"seconds", "rounds"} <= body.keys():
            self._last_round = self._rounds_done() + body["rounds"]
            self._noted_sweep_seconds = body["seconds"] / self._sweeps_left()

    def extend(self, part: Experiment, elapsed: float) -> None:
        """Begin again with the first stage, since the beams may have moved."""
        self._goal = part.goal
        self._stakes.extend(part.goal)
        self._seconds, self._last_round = part.seconds - elapsed, 0
        self.scouts = {name: Scout(self._calibration, name) for name in self._names}

    def shortest_round(self, budget: Budget) -> float:
        """The scouts and probes come first."""
        budget = budget.with_shared_masks()
        rows = len(self._names) * fit_tuning.FEWEST_SCOUTS
        scouting = budget.cost(self._names, rows, rows * fit_tuning.USUAL_DWELL)
        return (_worthwhile_round(budget) + scouting) / (1 - fit_tuning.PROBE_SHARE)

    def absorb_controls(self, counts: ControlCounts) -> None:
        self._controls = counts

    def absorb(self, block: Block) -> None:
        self._batches += 1
        self.scouts[block.rows.distribution].absorb(block.rows)
        self._stakes.absorb(block)

    def propose(self, budget: Budget) -> Batch | None:
        budget = budget.with_shared_masks()
        # The matrices are small: more threads would only make results irreproducible.
        with _thread_pools().limit(limits=1):
            if self._stage and self._sweeps_left():
                return self._sweep(self._stage, budget)
            if self._rounds_done() and not self._is_worth_new_masks(budget):
                return None
            if self._sweeps_left():
                # A resumed stage has done its learning, and only lacks its masks.
                rest = self._sweeps_left() * self._noted_sweep_seconds
                return self._begin_stage(self._elapsed(budget) + rest, budget)
            return self._prepare_stage(budget)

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

    def _rounds_for(self, seconds: float, budget: Budget) -> int:
        """Return the fewest rounds that fill `seconds`, the present one included."""
        longest = max(tuning.LONGEST_SWEEP, tuning.LONGEST_SWEEP_ROWS * budget.per_row)
        later_sweeps = max(seconds / longest - len(self._waiting()), 0)
        return 1 + math.ceil(later_sweeps / len(self._names))

    def _elapsed(self, budget: Budget) -> float:
        return self._seconds - budget.seconds - budget.reserved

    def _rng(self) -> np.random.Generator:
        return np.random.default_rng(self._batches)

    def _is_worth_new_masks(self, budget: Budget) -> bool:
        """Whether sweeps in the time that is left would add to the earlier ones."""
        one_round = budget.seconds / len(self._waiting()) * len(self._names)
        return budget.seconds > tuning.LEAST_STAGE_SHARE * self._seconds and (
            one_round > _worthwhile_round(budget)
        )

    def _prepare_stage(self, budget: Budget) -> Batch | None:
        """Return the next batch that only serves to learn, or else the first sweep."""
        end = self._next_end
        for name in budget.in_turn(self._names):
            scout = self.scouts[name]
            batch = scout.first_look(self._controls)
            if batch is None:
                if not scout.pair_rate:
                    self.ending = "dark"
                    return None
                end = self._next_end = end or self._stage_end(scout.pair_rate, budget)
                seconds = learning_time(
                    min(self._extended(end), self._seconds), len(self._names)
                )
                batch = explore(scout, seconds, budget, self._controls, self._rng())
            if batch:
                return batch if budget.allows([batch]) else None
        assert end is not None
        self._next_end = None
        return self._begin_stage(end, budget)

    def _stage_end(self, pair_rate: float, budget: Budget) -> float:
        """Return the bench time at which a stage that begins now should end."""
        first = max(
            tuning.FIRST_STAGE_ROWS * budget.per_row,
            tuning.FIRST_STAGE_PAIRS / pair_rate,
            tuning.FIRST_STAGE_TURNS * budget.per_basis,
        )
        if self._goal.target is not None:
            first /= tuning.TARGET_SPEEDUP
        elapsed = self._elapsed(budget)
        return max(elapsed + first, tuning.GROWTH * elapsed)

    def _extended(self, end: float) -> float:
        """Return `end`, or infinity if it would leave too little for another stage."""
        return end if tuning.LEAST_GROWTH * end < self._seconds else math.inf

    def _begin_stage(self, end: float, budget: Budget) -> Batch | None:
        """Choose masks for sweeps until the time `end`, and return the first sweep."""
        end = self._extended(end)
        allowed = max(end - self._elapsed(budget), tuning.LEAST_SWEEPING * end)
        seconds, end = min(allowed, budget.seconds), min(end, self._seconds)
        rounds = self._rounds_for(seconds, budget)
        self._last_round = self._rounds_done() + rounds
        # Early stages know the table less well, so they stake less. A run with a target
        # may end with any stage.
        trust = 1.0 if self._goal.target else math.sqrt(end / self._seconds)
        stage = _Stage(
            allowance=allowed / self._sweeps_left(),
            horizon=end / trust,
            trust=trust,
            haste=tuning.HASTE / math.sqrt(rounds),
        )
        sweep = self._equal_share(seconds, budget)
        if not self._design(self._names, sweep, stage.horizon, budget):
            self._last_round = 0
            return None
        self._stage = stage
        shape = sum(template.shape for template in self._templates.values())
        self.note("stage", seconds=seconds, rounds=rounds, shape=shape)
        return self._sweep(stage, budget)

    def _sweep(self, stage: _Stage, budget: Budget) -> Batch | None:
        """Return the next sweep, with an equal share of what its stage has left."""
        seconds = min(stage.allowance * self._sweeps_left(), budget.seconds)
        # Lost time takes whole rounds away, before it makes sweeps much shorter.
        needed = self._rounds_done() + self._rounds_for(seconds, budget)
        self._last_round = min(self._last_round, needed)
        names = budget.in_turn(self._waiting())
        sweep = self._equal_share(seconds, budget)
        if not (
            self._time(names, sweep, budget)
            or self._design(names, sweep, stage.horizon, budget)
        ):
            return None
        one_round = seconds / self._sweeps_left() * len(self._names)
        rounds_left = budget.seconds / one_round
        return self._stakes.batches(
            self._proposals, names, "sweep", rounds_left, stage.trust, stage.haste
        )[0]

    def _equal_share(self, seconds: float, budget: Budget) -> float:
        """Return each remaining sweep's part of `seconds`, after turns and monitors."""
        order, count = budget.in_turn(self._waiting()), self._sweeps_left()
        while len(order) < count:
            later = replace(budget, momentum=is_momentum(order[-1]))
            order += later.in_turn(self._names)
        return budget.counting(order, 0, seconds) / count

    def _design(
        self, names: Sequence[str], sweep: float, horizon: float, budget: Budget
    ) -> bool:
        """Choose masks for sweeps of `sweep` seconds, and return whether any fit."""
        confidence = self._goal.confidence
        size = SweepSize.fitting(sweep, budget.per_row, self._most_terms)
        if size is None:
            return False
        sweeping = (1 - fit_tuning.SCOUT_SHARE - fit_tuning.PROBE_SHARE) * horizon
        counting = size.counting_share * sweeping / len(self._names)
        counting /= dwell_slowdown(budget)
        for name in names:
            rng = self._rng()
            guess = self.scouts[name].guess(rng)
            loss = open_loss(self._controls, name, tuning.CONE_SIGMAS)
            self._templates[name] = self._template(
                guess,
                name,
                favour=self._goal.favour,
                terms=size.terms,
                digits=size.digits,
                price=noise_price(guess, counting, confidence, len(self._names)),
                cone_price=min(loss / 4, tuning.HIGHEST_PRICE),
                open_rows=math.ceil(
                    size.counting_share * sweep / tuning.SECONDS_PER_OPEN_ROW
                ),
                rng=rng,
            )
        return self._time(names, sweep, budget)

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
