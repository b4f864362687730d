"""The paper's sampling: a partition phase, then equal time for every leaf."""

from collections import deque
from collections.abc import Mapping
from typing import Any

from ..core.records import Block, Calibration, Experiment, Goal
from ..core.records.names import ALPHA, BETA, GAMMA
from .batches import Batch, Budget, Sampler, whole_milliseconds
from .estimate import ebits_from, leaf_entropy
from .stakes import StakeSchedule, SweepProposal
from .tree import Tree
from .tree_design import tree_proposal

_RELEARN = 1.3
"""Weights are learned again each time the number of rounds has grown this much."""
_TRIAL_TRUST = 0.1
"""For the first round in added time, which shows whether the trees still fit."""


class QuadtreeSampler(Sampler):
    """Takes the distributions in turn, so that a short run has data on all."""

    def __init__(
        self,
        calibration: Calibration,
        goal: Goal,
        *,
        alpha: float = ALPHA,
        beta: float = BETA,
        gamma: float = GAMMA,
        dwell: float = 0.5,
        max_resolution: int | None = None,
        sweeps: int | None = None,
        target_error: float | None = None,
    ) -> None:
        super().__init__()
        self.tuning = {"alpha": alpha, "beta": beta, "gamma": gamma}
        self._goal, self._dwell = goal, dwell
        self._most_sweeps, self._target_error = sweeps, target_error
        min_span = max(1, calibration.pixels // (max_resolution or calibration.pixels))
        names = calibration.layout.distributions
        self.trees = {name: Tree(calibration, name, min_span) for name in names}
        self._stakes = StakeSchedule(calibration, goal)
        self._partitioned: set[str] = set()
        self._turns = deque(names)
        self._proposals: dict[str, SweepProposal] = {}
        self._relearn_at, self._trial_round = 0.0, 0
        self._round: list[Batch] = []

    def retune(self, tuning: Mapping[str, float]) -> None:
        """Change alpha, beta or gamma. The partition phase then starts again."""
        if {**self.tuning, **tuning} != self.tuning:
            self.note("tuning", **{**self.tuning, **tuning})

    def recall(self, kind: str, body: Mapping[str, Any]) -> None:
        if kind == "tuning":
            self.tuning = dict(body)
            self._partitioned.clear()
            self._proposals, self._round = {}, []
        elif kind == "partitioned":
            self._partitioned.add(body["distribution"])

    def extend(self, part: Experiment, elapsed: float) -> None:
        self._goal = part.goal
        self._stakes.extend(part.goal)
        self._trial_round = max(self._stakes.sweeps.values(), default=0)
        self._most_sweeps = part.settings["sweeps"]
        self._target_error = part.settings["target_error"]

    def shortest_round(self, budget: Budget) -> float:
        rows = sum(
            len(tree_proposal(t, self._dwell).nodes) for t in self.trees.values()
        )
        dwell = min(self._dwell, max(budget.per_row, 0.001))
        return budget.cost([*self.trees], rows, rows * dwell * budget.slowdown())

    def absorb(self, block: Block) -> None:
        name = block.rows.distribution
        self.trees[name].tally.add(block.rows)
        self._stakes.absorb(block)
        self._round = [batch for batch in self._round if batch.distribution != name]
        self._turns.rotate(-1 - self._turns.index(name))

    def propose(self, budget: Budget) -> Batch | None:
        for name in self._turns:
            tree = self.trees[name]
            if tree.needs_total():
                return Batch(tree.requests([tree.tally.root], "total", self._dwell))
        if not all(tree.total_rate() for tree in self.trees.values()):
            self.ending = "dark"
            return None
        return self._partition() or self._iterate(budget)

    def _partition(self) -> Batch | None:
        alpha, beta, gamma = (self.tuning[key] for key in ("alpha", "beta", "gamma"))
        for name in self._turns:
            if name in self._partitioned:
                continue
            tree = self.trees[name]
            unstable, leaves = tree.refine(alpha, beta)
            if unstable and len(unstable) >= gamma * leaves:
                return Batch(tree.requests(unstable, "partition", self._dwell))
            self.note("partitioned", distribution=name, leaves=leaves)
        return None

    def _iterate(self, budget: Budget) -> Batch | None:
        if not (self._round and budget.allows(self._round)):
            self._round = self._next_round(budget)
        return self._round[0] if self._round else None

    def _next_round(self, budget: Budget) -> list[Batch]:
        sweeps = self._stakes.sweeps
        done = min(sweeps[name] for name in self.trees)
        if done == self._most_sweeps or (done and self._is_precise()):
            self.ending = "sweeps" if done == self._most_sweeps else "target error"
            return []
        if not self._proposals or done >= self._relearn_at:
            self._learn(self._dwell)
            self._relearn_at = _RELEARN * done + 1
        names = budget.in_turn([name for name in self.trees if sweeps[name] == done])
        rows = sum(len(self._proposals[name].nodes) for name in names)
        # The last round has a shorter dwell, so that it ends in time.
        counting = budget.counting(names, rows, budget.seconds) / budget.slowdown()
        fits = whole_milliseconds(counting / rows)
        if fits < min(self._dwell, max(budget.per_row, 0.001)):
            return []
        if min(fits, self._dwell) != self._proposals[names[0]].design.dwell[0]:
            self._learn(min(fits, self._dwell))
        every_row = sum(len(proposal.nodes) for proposal in self._proposals.values())
        left = budget.seconds / budget.cost(names, every_row, every_row * self._dwell)
        left = min(left, (self._most_sweeps or float("inf")) - done)
        trust = _ripeness(done) / _ripeness(done + max(left - 1, 0) / 2)
        trust *= _TRIAL_TRUST if 0 < done <= self._trial_round else 1.0
        return self._stakes.batches(self._proposals, names, "iterative", left, trust)

    def _learn(self, dwell: float) -> None:
        self._proposals = {
            name: tree_proposal(tree, dwell) for name, tree in self.trees.items()
        }

    def _is_precise(self) -> bool:
        if self._target_error is None:
            return False
        tilings = (tree.tally.leaves() for tree in self.trees.values())
        entropies = (leaf_entropy(leaves, self._goal.favour) for leaves in tilings)
        estimate = ebits_from(0.0, entropies)
        return estimate is not None and estimate.sigma <= self._target_error


def _ripeness(rounds: float) -> float:
    """Rises towards 1 as the weights rest on more counts."""
    return (rounds + 1) / (rounds + 3)
