"""How much to stake on each sweep. Stakes decide tightness, never validity."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..records import FIGURES, Block, Calibration, Design, Figure, Sweep
from ..witness.bound import Floats
from ..witness.certificate import total_ceiling
from .batches import Batch, Goal

_LARGEST_LOSS = 0.6
"""Near the expected entropy, no count may take a larger share off the evidence."""


@dataclass(frozen=True)
class Offer:
    """A design, with its rows' expected rates and their variance in one second."""

    distribution: str
    design: Design
    rates: Mapping[Figure, tuple[Floats, Floats]]
    nodes: Sequence[str]
    light: tuple[Floats, Floats] | None = None

    def bet(self, figure: Figure) -> Floats:
        design = self.design
        return design.weights[figure] - design.centre[figure] * design.unit

    def total_rate(self, figure: Figure) -> float:
        return max(float(self.design.unit @ self.rates[figure][0]), 1e-9)

    def entropy(self, figure: Figure) -> float:
        mean = float(self.design.weights[figure] @ self.rates[figure][0])
        return mean / self.total_rate(figure)

    def variance(self, figure: Figure) -> float:
        """Of the entropy, as measured by one sweep."""
        per_row = self.bet(figure) ** 2 * self.rates[figure][1] / self.design.dwell
        return max(float(per_row.sum()) / self.total_rate(figure) ** 2, 1e-18)

    def largest_slope(self, figure: Figure, calibration: Calibration) -> float:
        design, bet = self.design, self.bet(figure)
        worst = np.max((bet + np.abs(design.unit)) / design.dwell)
        if figure == "subtracted":
            headroom = math.log2(calibration.pixels) - design.centre[figure]
            gain = np.max((headroom * design.unit - bet) / design.dwell)
            worst = max(worst, gain / calibration.windows.kappa)
        return _LARGEST_LOSS / max(worst, 1e-9) * self.total_rate(figure)


class Staker:
    """Keeps the slope of the evidence equal among the distributions.

    The joint bound pays for the steepest of them, so an uneven slope is wasted.
    """

    def __init__(self, calibration: Calibration, goal: Goal) -> None:
        self._calibration, self._goal = calibration, goal
        self._slopes: dict[tuple[Figure, bool], dict[str, float]] = defaultdict(
            lambda: defaultdict(float)
        )
        self.sweeps: Counter[str] = Counter()
        self.swept_seconds = 0.0

    def absorb(self, block: Block) -> None:
        sweep, rows = block.sweep, block.rows
        if sweep is None:
            return
        self.sweeps[sweep.distribution] += 1
        self.swept_seconds += float(rows.dwell.sum())
        for bet in filter(None, (sweep, sweep.charged)):
            for figure in FIGURES:
                rate = float(rows.signal(figure)[0] @ (bet.design.unit / rows.live))
                slopes = self._slopes[figure, bet is not sweep]
                slopes[sweep.distribution] += bet.stake[figure] * rate

    def batches(
        self,
        offers: Mapping[str, Offer],
        names: Sequence[str],
        phase: str,
        rounds_left: float,
        trust: float = 1.0,
    ) -> list[Batch]:
        """A sweep for each of `names`, in a round of all `offers`.

        `rounds_left` includes this one. `trust` is lowered while weights are poor.
        """
        stakes = self._stakes(offers, names, rounds_left, trust, False)
        second = {
            name: replace(offer, design=offer.design.charged)
            for name, offer in offers.items()
            if offer.design.charged
        }
        charged = (
            self._stakes(second, names, rounds_left, trust, True) if second else {}
        )
        batches = []
        for name in names:
            offer, reverse = offers[name], self.sweeps[name] % 2 > 0
            sweep = Sweep(name, offer.design, stakes[name], reverse, charged.get(name))
            batches.append(Batch.of_sweep(sweep, phase, offer.nodes, offer.light))
        return batches

    def _stakes(
        self,
        offers: Mapping[str, Offer],
        names: Sequence[str],
        rounds_left: float,
        trust: float,
        is_charged: bool,
    ) -> dict[str, dict[Figure, float]]:
        stakes: dict[str, dict[Figure, float]] = {name: {} for name in names}
        for figure in FIGURES:
            staked = self._slopes[figure, is_charged]
            caps = {
                name: offer.largest_slope(figure, self._calibration)
                for name, offer in offers.items()
            }
            step = trust * self._slope(list(offers.values()), figure, rounds_left)
            level = max(staked[name] for name in names) + min(step, *caps.values())
            for name in names:
                slope = min(level - staked[name], caps[name])
                stakes[name][figure] = slope / offers[name].total_rate(figure)
        return stakes

    def _slope(self, offers: list[Offer], figure: Figure, rounds_left: float) -> float:
        goal = self._goal
        variance = sum(offer.variance(figure) for offer in offers)
        counting = sum(float(offer.design.dwell.sum()) for offer in offers)
        rounds = max(rounds_left, 1.0) + self.swept_seconds / counting
        all_in = math.sqrt(-2 * math.log(1 - goal.confidence) / variance)
        for_the_end = all_in / math.sqrt(rounds)
        if goal.target is None or figure != goal.favour:
            return for_the_end
        # Kelly's stake reaches a target soonest.
        calibration = self._calibration
        ceiling = total_ceiling(calibration, calibration.pixel_product_tolerance)
        spare = ceiling - sum(offer.entropy(figure) for offer in offers) - goal.target
        return min(max(for_the_end, 0.7 * spare / variance), all_in)
