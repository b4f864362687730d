"""How much to stake on each sweep. Stakes decide tightness, never validity.

A stake is the factor ``eta`` by which a sweep's counts enter the evidence.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..core.records import (
    COUNT_KINDS,
    Block,
    Calibration,
    CountKind,
    Design,
    Floats,
    Goal,
    Rows,
    Sweep,
)
from ..core.witness.entropy import axis_ceiling
from .batches import Batch

_LARGEST_LOSS = 0.6
"""Near the expected entropy, no count may take a larger share off the evidence."""
_MOST_CATCHING_UP = 1.6
"""To match the earlier sweeps of its round, a stake may grow by this factor."""
_KELLY_SHARE = 0.7
"""The share of Kelly's stake to use for a target, since the mean is only a guess."""


@dataclass(frozen=True)
class SweepProposal:
    """A design, with its rows' expected rates and their variance in one second."""

    distribution: str
    design: Design
    rates: Mapping[CountKind, tuple[Floats, Floats]]
    nodes: Sequence[str]
    light: tuple[Floats, Floats] | None = None

    def brighter(self, factor: float) -> Self:
        """Return the same design, with all rates higher by this factor."""
        rates = {k: (factor * r, factor * v) for k, (r, v) in self.rates.items()}
        return replace(self, rates=rates)

    def bet(self, kind: CountKind) -> Floats:
        design = self.design
        return design.weights[kind] - design.centre[kind] * design.unit

    def total_rate(self, kind: CountKind) -> float:
        return max(float(self.design.unit @ self.rates[kind][0]), 1e-9)

    def entropy(self, kind: CountKind) -> float:
        mean = float(self.design.weights[kind] @ self.rates[kind][0])
        return mean / self.total_rate(kind)

    def variance(self, kind: CountKind) -> float:
        """Return the variance of one sweep's entropy estimate, in bits squared."""
        per_row = self.bet(kind) ** 2 * self.rates[kind][1] / self.design.dwell
        return max(float(per_row.sum()) / self.total_rate(kind) ** 2, 1e-18)

    def largest_slope(self, kind: CountKind, calibration: Calibration) -> float:
        design, bet = self.design, self.bet(kind)
        worst = np.max((bet + np.abs(design.unit)) / design.dwell)
        # In the wide window, both kinds of counts have accidentals taken off.
        headroom = math.log2(calibration.pixels) - design.centre[kind]
        gain = np.max((headroom * design.unit - bet) / design.dwell)
        worst = max(worst, gain / calibration.windows.widened().kappa)
        return _LARGEST_LOSS / max(worst, 1e-9) * self.total_rate(kind)


@dataclass
class _Account:
    """What one distribution's sweeps have given, for one set of weights."""

    slope: float = 0.0
    variance: float = 0.0
    """Of the logarithm of their evidence."""

    def add(self, bet: Sweep, rows: Rows, kind: CountKind) -> None:
        design, stake = bet.design, bet.stake[kind]
        (counts, variances), centre = rows.signal(kind), design.centre[kind]
        rate = float(counts @ (design.unit / rows.live))
        excess = (design.weights[kind] - centre * design.unit) / rows.live
        self.slope += stake * rate
        self.variance += stake**2 * float(variances @ excess**2)


class StakeSchedule:
    """Keeps the slope of the evidence equal among the distributions.

    The joint bound pays for the steepest of them, so an uneven slope is wasted.
    """

    def __init__(self, calibration: Calibration, goal: Goal) -> None:
        self._calibration, self._goal = calibration, goal
        self._accounts: dict[tuple[CountKind, bool], dict[str, _Account]] = defaultdict(
            lambda: defaultdict(_Account)
        )
        self._is_extended = False
        self.sweeps: Counter[str] = Counter()
        self.swept_seconds = 0.0

    def extend(self, goal: Goal) -> None:
        """Hear that the stakes so far were chosen for a shorter run."""
        self._goal, self._is_extended = goal, True

    def absorb(self, block: Block) -> None:
        sweep, rows = block.sweep, block.rows
        if sweep is None:
            return
        self.sweeps[sweep.distribution] += 1
        self.swept_seconds += float(rows.dwell.sum())
        for bet in filter(None, (sweep, sweep.charged)):
            for kind in COUNT_KINDS:
                accounts = self._accounts[kind, bet is not sweep]
                accounts[sweep.distribution].add(bet, rows, kind)

    def batches(
        self,
        proposals: Mapping[str, SweepProposal],
        names: Sequence[str],
        phase: str,
        rounds_left: float,
        trust: float = 1.0,
        haste: float = 0.0,
    ) -> list[Batch]:
        """A sweep for each of `names`, in a round of all `proposals`.

        `rounds_left` includes this one. `trust` is lowered while weights are poor.
        The slope is at least `haste` times the best one for a run of this round alone.
        """
        stakes = self._stakes(proposals, names, rounds_left, trust, haste, False)
        second = {
            name: replace(proposal, design=proposal.design.charged)
            for name, proposal in proposals.items()
            if proposal.design.charged
        }
        charged = (
            self._stakes(second, names, rounds_left, trust, haste, True)
            if second
            else {}
        )
        batches = []
        for name in names:
            proposal, reverse = proposals[name], self.sweeps[name] % 2 > 0
            sweep = Sweep(
                name, proposal.design, stakes[name], reverse, charged.get(name)
            )
            batches.append(Batch.of_sweep(sweep, phase, proposal.nodes, proposal.light))
        return batches

    def _stakes(
        self,
        proposals: Mapping[str, SweepProposal],
        names: Sequence[str],
        rounds_left: float,
        trust: float,
        haste: float,
        is_charged: bool,
    ) -> dict[str, dict[CountKind, float]]:
        stakes: dict[str, dict[CountKind, float]] = {name: {} for name in names}
        for kind in COUNT_KINDS:
            accounts = self._accounts[kind, is_charged]
            staked = {name: accounts[name].slope for name in proposals}
            caps = {
                name: proposal.largest_slope(kind, self._calibration)
                for name, proposal in proposals.items()
            }
            every = list(proposals.values())
            all_in = self._all_in(every, kind)
            if self._is_extended:
                for_the_end = self._slope_after(accounts, every, kind, rounds_left)
                step = trust * self._for_target(for_the_end, every, kind)
            else:
                for_the_end = all_in / math.sqrt(self._rounds(every, rounds_left))
                step = trust * self._for_target(for_the_end, every, kind)
                step = max(step, haste * all_in)
            level = max(staked[name] for name in names)
            # The rest of a round matches its first sweeps, unless it is far shorter.
            ahead = max(staked[name] for name in proposals) - level
            step = max(step, min(ahead, _MOST_CATCHING_UP * step))
            level += min(step, *caps.values())
            for name in names:
                slope = min(level - staked[name], caps[name])
                stakes[name][kind] = slope / proposals[name].total_rate(kind)
        return stakes

    def _mean_ebits(self, proposals: list[SweepProposal], kind: CountKind) -> float:
        calibration = self._calibration
        products = map(calibration.product_limit, calibration.layout.axes)
        ceiling = sum(map(axis_ceiling, products))
        return ceiling - sum(proposal.entropy(kind) for proposal in proposals)

    def _all_in(self, proposals: list[SweepProposal], kind: CountKind) -> float:
        """Return the best slope for a run of one such round."""
        variance = sum(proposal.variance(kind) for proposal in proposals)
        return math.sqrt(-2 * math.log(1 - self._goal.confidence) / variance)

    def _rounds(self, proposals: list[SweepProposal], rounds_left: float) -> float:
        """Return how many such rounds the whole run is worth."""
        counting = sum(float(proposal.design.dwell.sum()) for proposal in proposals)
        return max(rounds_left, 1.0) + self.swept_seconds / counting

    def _slope_after(
        self,
        accounts: Mapping[str, _Account],
        proposals: list[SweepProposal],
        kind: CountKind,
        rounds_left: float,
    ) -> float:
        """Return the slope for each further round that leaves the least margin."""
        debt, earlier = -math.log(1 - self._goal.confidence), 0.0
        for proposal in proposals:
            account = accounts[proposal.distribution]
            if account.slope > 0:
                earlier += account.slope / len(proposals)
                debt += account.variance / 2
        # The margin is (debt + rounds slope^2 variance / 2) / (earlier + rounds slope).
        rounds = max(rounds_left, 1.0)
        variance = sum(proposal.variance(kind) for proposal in proposals)
        total = math.sqrt(earlier**2 + 2 * debt * rounds / variance)
        return (total - earlier) / rounds

    def _for_target(
        self, for_the_end: float, proposals: list[SweepProposal], kind: CountKind
    ) -> float:
        goal, all_in = self._goal, self._all_in(proposals, kind)
        if goal.target is None or kind != goal.favour:
            return for_the_end
        # Kelly's stake reaches a target soonest.
        variance = sum(proposal.variance(kind) for proposal in proposals)
        spare = self._mean_ebits(proposals, kind) - goal.target
        return min(max(for_the_end, _KELLY_SHARE * spare / variance), all_in)
