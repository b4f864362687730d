"""Scout, probe, design and sweep, in stages that grow longer."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ...core.charges import control_sigmas
from ...core.controls.cone import open_loss
from ...core.controls.counts import ControlCounts
from ...core.records import DISTRIBUTIONS, Block, Calibration, Goal
from ..batches import Batch, Budget, Sampler, whole_milliseconds
from ..stakes import StakeSchedule, SweepProposal
from .scout import Scout
from .template import SweepTemplate

_FIRST_STAGE_ROWS, _FIRST_STAGE_PAIRS = 4000, 4e6
"""The first stage is long enough for this many rows, and for this many pairs."""
_GROWTH = 3.2
"""Each stage ends this many times later than the one before."""
_HASTE = 0.3
"""Each stage stakes at least this share of what it would if the run ended with it."""
_SCOUT_SHARE, _PROBE_SHARE = 0.045, 0.1
"""Of the time up to the end of the stage."""
_FEWEST_SCOUTS, _FEWEST_PROBES, _MOST_PROBES = 20, 3, 60
_LONGEST_SWEEP = 150.0
"""Seconds. The source must be steady for this long, unless the masks need longer."""
_MOST_TERMS = 400
_SHORTEST_STAGE = 15.0
"""Seconds. The masks that fit into less are too coarse to add to earlier sweeps."""


class RidgeSampler(Sampler):
    """Learns each table from counts, and sweeps it with balanced masks."""

    def __init__(self, calibration: Calibration, goal: Goal, seconds: float) -> None:
        super().__init__()
        self._calibration, self._goal, self._seconds = calibration, goal, seconds
        self.scouts = {name: Scout(calibration, name) for name in DISTRIBUTIONS}
        self._stakes = StakeSchedule(calibration, goal)
        self._controls = ControlCounts(calibration)
        self._templates: dict[str, SweepTemplate] = {}
        self._proposals: dict[str, SweepProposal] = {}
        self._round: list[Batch] = []
        self._batches = self._stages = self._rounds_left = 0
        self._round_seconds = seconds
        self._stage_end: float | None = None
        self._trust, self._haste, self._is_last_stage = 1.0, 0.0, False

    def recall(self, kind: str, body: Mapping[str, Any]) -> None:
        self._stages += kind == "stage"

    def absorb_controls(self, counts: ControlCounts) -> None:
        self._controls = counts

    def absorb(self, block: Block) -> None:
        name = block.rows.distribution
        self._batches += 1
        self.scouts[name].absorb(block.rows)
        self._stakes.absorb(block)
        self._round = [batch for batch in self._round if batch.distribution != name]

    def propose(self, budget: Budget) -> Batch | None:
        budget = budget.with_shared_masks()
        # The matrices are small: more threads would only make results irreproducible.
        with threadpool_limits(1):
            if self._round and not self._fills(budget):
                names = [batch.distribution for batch in self._round]
                self._round = self._last_round(names, budget)
            if not self._round and not self._rounds_left:
                if self._stages and not self._is_worth_a_stage(budget):
                    return None
                if batch := self._explore(budget):
                    return batch if budget.allows([batch]) else None
                if self.ending == "dark" or not self._begin_stage(budget):
                    return None
            if not self._round:
                self._round = self._next_round(budget)
            return self._round[0] if self._round else None

    def _fills(self, budget: Budget) -> bool:
        """Whether the rest of the round fits, and the run's last wastes no time."""
        if not budget.allows(self._round):
            return False
        # Only measured live time makes a sweep end sooner than planned.
        if self._rounds_left or not self._is_last_stage or not any(budget.busy):
            return True
        return not replace(budget, seconds=0.97 * budget.seconds).allows(self._round)

    def _rng(self) -> np.random.Generator:
        return np.random.default_rng(self._batches)

    def _explore(self, budget: Budget) -> Batch | None:
        """Return the next batch that only serves to learn, if the stage needs one."""
        for name in budget.in_turn(DISTRIBUTIONS):
            scout = self.scouts[name]
            if scout.tree.needs_total():
                root = scout.tree.tally.root
                spent = scout.tree.tally.counts.get(root, (0, 0, 0))[2]
                dwell = whole_milliseconds(min(max(spent, 0.05), 3.0))
                return Batch(scout.tree.requests([root], "total", dwell))
            if not scout.tree.total_rate():
                self.ending = "dark"
                return None
            if self._stage_end is None:
                self._stage_end = self._next_stage_end(scout, budget)
            if batch := self._learn(scout, self._stage_end, budget):
                return batch
        return None

    def _next_stage_end(self, scout: Scout, budget: Budget) -> float:
        first = max(
            _FIRST_STAGE_ROWS * budget.per_row,
            _FIRST_STAGE_PAIRS / scout.tree.total_rate(),
            20 * budget.per_basis,
        )
        if self._goal.target is not None:
            first /= 2.5  # A low target is reached sooner with a rough design.
        elapsed = self._seconds - budget.seconds - budget.reserved
        end = max(first, _GROWTH * elapsed) if self._stages else first + elapsed
        return end if 1.8 * end < self._seconds else self._seconds

    def _learn(self, scout: Scout, end: float, budget: Budget) -> Batch | None:
        """Return more of the tree, or probes, until they have had their share."""
        # A long run needs a smaller share of its time to learn the table.
        seconds = end / len(DISTRIBUTIONS) / (1 + end / 3000) ** 0.5
        # From here on, times are in seconds of dwell.
        slowdown = _slowdown(budget)
        seconds, per_row = seconds / slowdown, budget.per_row / slowdown
        row = per_row + 0.02
        scouting = max(_SCOUT_SHARE * seconds, min(_FEWEST_SCOUTS * row, seconds / 4))
        if (batch := scout.split_brightest(scouting, per_row)).requests:
            return batch
        spent = scout.spent("probe", per_row)
        left = _PROBE_SHARE * seconds - spent
        if left < 4 * _FEWEST_PROBES * row:
            return None
        # Each round of probes is chosen with what the rounds before it have shown.
        each = 4 * max(row, 100 / scout.readings.pair_rate)
        step = min(max(0.6 * spent, 5 * each), left)
        step = left if left < 1.4 * step else step
        count = min(max(int(step / each), _FEWEST_PROBES), _MOST_PROBES)
        return scout.probes(count, step, per_row, self._rng())

    def _is_worth_a_stage(self, budget: Budget) -> bool:
        if not self._proposals and not all(
            self._stakes.sweeps[n] for n in DISTRIBUTIONS
        ):
            return True  # Resumed late: until each has a sweep, there is no bound.
        return budget.seconds > max(
            0.05 * self._seconds, 400 * budget.per_row, _SHORTEST_STAGE
        )

    def _begin_stage(self, budget: Budget) -> bool:
        end, self._stage_end = self._stage_end or self._seconds, None
        self._is_last_stage = end == self._seconds
        stage = max(end - self._seconds + budget.seconds + budget.reserved, 0.1 * end)
        stage = min(stage, budget.seconds)
        longest = max(_LONGEST_SWEEP, 3000 * budget.per_row)
        self._rounds_left = math.ceil(stage / (len(DISTRIBUTIONS) * longest))
        if self._rounds_left < 1:
            return False
        self._round_seconds = stage / self._rounds_left
        sweep = self._sweep_seconds(DISTRIBUTIONS, self._round_seconds, budget)
        # Early stages know the table less well, and a poor sweep drags the bound.
        self._trust = 1.0 if self._goal.target else math.sqrt(end / self._seconds)
        self._haste = _HASTE / math.sqrt(self._rounds_left)
        horizon = end if self._goal.target else math.sqrt(end * self._seconds)
        self._proposals = self._designed(DISTRIBUTIONS, sweep, horizon, budget)
        if not self._proposals:
            self._rounds_left = 0
            return False
        self.note(
            "stage",
            seconds=stage,
            rounds=self._rounds_left,
            shape=sum(t.shape for t in self._templates.values()),
        )
        return True

    def _next_round(self, budget: Budget) -> list[Batch]:
        self._rounds_left -= 1
        names = budget.in_turn(DISTRIBUTIONS)
        rounds = budget.seconds / self._round_seconds
        batches = self._stakes.batches(
            self._proposals, names, "sweep", rounds, self._trust, self._haste
        )
        return batches if budget.allows(batches) else self._last_round(names, budget)

    def _last_round(self, names: list[str], budget: Budget) -> list[Batch]:
        """Return shorter sweeps, after time was lost to a fault or a slow bench."""
        self._rounds_left = 0
        sweep = self._sweep_seconds(names, budget.seconds, budget)
        proposals = self._timed(names, sweep, budget) or self._designed(
            names, sweep, self._seconds, budget
        )
        if not proposals:
            return []
        return self._stakes.batches(self._proposals | proposals, names, "sweep", 1)

    def _designed(
        self, names: Sequence[str], sweep: float, horizon: float, budget: Budget
    ) -> dict[str, SweepProposal]:
        """Choose masks for sweeps of `sweep` seconds, in a run of `horizon` seconds."""
        rows = sweep / (budget.per_row + 0.002)
        digits = int(min(max(rows / 16, 2), 12))
        fitting = min(0.55 * rows, 0.75 * rows - 3 * digits - 4) / 4
        if fitting < 1:
            return {}
        pixels = self._calibration.pixels
        terms = int(min(3 * math.sqrt(rows), fitting, _MOST_TERMS, pixels))
        counting = 0.85 * horizon / len(DISTRIBUTIONS) * (1 - 4 * terms / rows)
        counting /= _slowdown(budget)
        # Four errors add in quadrature, so each pays for half of its own.
        sigmas = math.sqrt(-2 * math.log(0.9 * (1 - self._goal.confidence))) / 2
        for name in names:
            rng = self._rng()
            guess = self.scouts[name].guess(rng)
            noise = math.sqrt(guess.pair_rate + 2 * guess.accidental_rate)
            self._templates[name] = SweepTemplate(
                guess,
                self._calibration,
                name,
                favour=self._goal.favour,
                terms=terms,
                digits=digits,
                price=min(sigmas * noise / guess.pair_rate / math.sqrt(counting), 0.1),
                heaviest=_heaviest(
                    open_loss(
                        self._controls, name, control_sigmas(self._goal.confidence)
                    ),
                    pixels,
                ),
                rng=rng,
            )
        return self._timed(names, sweep, budget)

    def _sweep_seconds(
        self, names: Sequence[str], seconds: float, budget: Budget
    ) -> float:
        turns = budget.in_turn(names)
        return budget.counting(turns, 0, seconds) / len(turns)

    def _timed(
        self, names: Sequence[str], seconds: float, budget: Budget
    ) -> dict[str, SweepProposal]:
        """Return a sweep of `seconds` for each of `names`, or none if one is longer."""
        proposals = {}
        for name in names:
            proposal = self._templates[name].proposal(seconds, budget)
            if proposal is None:
                return {}
            proposals[name] = proposal
        return proposals


def _slowdown(budget: Budget) -> float:
    """Return the bench seconds for a second of dwell, with half of the light."""
    return float(budget.slowdown(0.5, 0.5))


def _heaviest(loss: float, pixels: int) -> float:
    """Return the largest weight to design for, so that the cone's rule holds.

    If only a flat table would meet the rule, the run aims at a good estimate instead.
    """
    allowed = 0.9 / max(loss, 1e-9)
    return allowed if allowed > math.log2(pixels) + 1 else math.inf
