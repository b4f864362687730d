"""How long a stage lasts, and how its time is shared among its sweeps."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from ...core.records import Goal
from ...core.records.layout import is_momentum
from ..batches import Budget
from . import tuning


@dataclass(frozen=True)
class Stage:
    """How a stage's sweeps are timed, designed and staked."""

    seconds: float
    rounds: int
    sweep: float
    """The bench seconds that each sweep should get."""
    allowance: float
    """The most for each sweep and its moves; infinite if the run's end is the limit."""
    horizon: float
    """The masks are designed for the counting noise of a run of this length."""
    trust: float

    @property
    def haste(self) -> float:
        return tuning.HASTE / math.sqrt(self.rounds)


@dataclass(frozen=True)
class Timetable:
    """The stages of a run of so many seconds.

    `waiting` names the distributions that the present round has still to sweep.
    """

    seconds: float
    names: Sequence[str]
    goal: Goal

    def elapsed(self, budget: Budget) -> float:
        return self.seconds - budget.seconds - budget.reserved

    def end(self, pair_rate: float, budget: Budget) -> float:
        """Return the bench time at which a stage that begins now should end."""
        first = max(
            tuning.FIRST_STAGE_ROWS * budget.with_shared_masks().per_row,
            tuning.FIRST_STAGE_PAIRS / pair_rate,
            tuning.FIRST_STAGE_TURNS * budget.per_basis,
        )
        if self.goal.target is not None:
            first /= tuning.TARGET_SPEEDUP
        elapsed = self.elapsed(budget)
        return self.extended(max(elapsed + first, tuning.GROWTH * elapsed))

    def extended(self, end: float) -> float:
        """Return `end`, or infinity if it would leave too little for another stage."""
        return end if tuning.LEAST_GROWTH * end < self.seconds else math.inf

    def stage(self, end: float, waiting: Sequence[str], budget: Budget) -> Stage:
        """Return the stage whose sweeps begin now, and last until the time `end`."""
        allowed = max(end - self.elapsed(budget), tuning.LEAST_SWEEPING * end)
        seconds, end = min(allowed, budget.seconds), min(end, self.seconds)
        rounds = self.rounds_for(seconds, waiting, budget)
        sweeps = len(waiting) + (rounds - 1) * len(self.names)
        # Early stages know the table less well, so they stake less. A run with a target
        # may end with any stage.
        trust = 1.0 if self.goal.target else math.sqrt(end / self.seconds)
        sweep = self.equal_share(seconds, sweeps, waiting, budget)
        return Stage(seconds, rounds, sweep, allowed / sweeps, end / trust, trust)

    def rounds_for(self, seconds: float, waiting: Sequence[str], budget: Budget) -> int:
        """Return the fewest rounds that fill `seconds`, the present one included."""
        rows = tuning.LONGEST_SWEEP_ROWS * budget.with_shared_masks().per_row
        later_sweeps = max(seconds / max(tuning.LONGEST_SWEEP, rows) - len(waiting), 0)
        return 1 + math.ceil(later_sweeps / len(self.names))

    def equal_share(
        self, seconds: float, sweeps: int, waiting: Sequence[str], budget: Budget
    ) -> float:
        """Return each sweep's part of `seconds`, after turns and monitors."""
        order = budget.in_turn(waiting)
        while len(order) < sweeps:
            later = replace(budget, momentum=is_momentum(order[-1]))
            order += later.in_turn(self.names)
        return budget.counting(order, 0, seconds) / sweeps

    def is_worth_new_masks(self, waiting: Sequence[str], budget: Budget) -> bool:
        """Whether sweeps in the time that is left would add to the earlier ones."""
        one_round = budget.seconds / len(waiting) * len(self.names)
        return budget.seconds > tuning.LEAST_STAGE_SHARE * self.seconds and (
            one_round > worthwhile_round(budget)
        )


def worthwhile_round(budget: Budget) -> float:
    rows = tuning.SHORTEST_ROUND_ROWS * budget.with_shared_masks().per_row
    return max(tuning.SHORTEST_ROUND, rows)
