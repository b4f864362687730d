"""An upper limit on summed conditional entropies, from counts that already exist.

Given its total, a Poisson or multinomial table is a bag of independent events, and
so is each fold of a random deal. An event with gain ``g`` in a cell of weight ``w``
multiplies the evidence against the entropy ``h`` by ``1 - stake * g * (w - h)``. By
Gibbs' inequality that factor has mean at most 1 if the true entropy is ``h`` or more.

Weights and stakes depend on the totals, the shapes, the exposures and earlier folds
alone, so the product over folds and tables has mean at most 1 too. Deals are joined
by their geometric mean. It never exceeds their mean, is concave in ``h`` as `bound`
needs, and is the product of the tables' own geometric means.
"""

import math
from collections.abc import Sequence

import numpy as np

from ...core.records import Floats
from ...core.witness.bound import entropy_grid, entropy_sum_bound
from .fold_events import Counts, CountTable, Events, dealer
from .fold_weights import Weights

FINE_FOLDS = (0.02, 0.05, 0.1, 0.17, 0.26, 0.38, 0.52, 0.68, 0.84)
"""The share of the events that has been dealt when each fold starts."""
COARSE_FOLDS = (0.15, 0.5, 0.8)
LARGEST_LOSS = 0.8
"""The most of the evidence that one event can take away."""


def certified_entropy_sum(tables: Sequence[CountTable], confidence: float) -> float:
    """An upper limit, at `confidence`, on the sum of the tables' ``H(A|B)``."""
    return entropy_sum_bound(evidence_curves(tables, confidence), confidence)


def evidence_curves(
    tables: Sequence[CountTable], confidence: float
) -> list[tuple[Floats, Floats]]:
    """``(grid, ln E)`` of each table, in an order that the counts decide."""
    bags = sorted(map(Events, tables), key=Events.digest)
    random = dealer(bags)

    work = max(min(math.prod(bag.shape), bag.total) for bag in bags)
    starts = FINE_FOLDS if work <= 1 << 19 else COARSE_FOLDS
    deals = 4 if work <= 1 << 15 else 1
    needed = -math.log(1 - confidence)
    played = [_play(bags, starts, needed, random) for _ in range(deals)]
    return [
        (entropy_grid(bag.shape[0]), np.mean(evidence, axis=0))
        for bag, evidence in zip(bags, zip(*played, strict=True), strict=True)
    ]


def _play(
    bags: list[Events],
    starts: Sequence[float],
    needed: float,
    random: np.random.Generator,
) -> list[Floats]:
    """Deal once, and bet on each fold with what the earlier ones taught."""
    seen = [random.binomial(bag.counts, starts[0]) for bag in bags]
    evidence = [np.zeros_like(entropy_grid(bag.shape[0])) for bag in bags]
    staked_share = 0.0
    for fold, (start, end) in enumerate(zip(starts, [*starts[1:], 1.0], strict=True)):
        weights = [Weights(*pair) for pair in zip(bags, seen, strict=True)]
        noise = math.sqrt(
            sum(
                learned.variance / learned.rate**2 / bag.total
                for bag, learned in zip(bags, weights, strict=True)
                if learned.rate > 0
            )
        )
        margin = math.sqrt(2 * needed) * noise
        if not staked_share and all(learned.rate > 0 for learned in weights):
            excess = sum(learned.excess for learned in weights)
            if _time_to_bet(starts[fold:], excess, margin):
                staked_share = 1 - start
        for bag, past, learned, curve in zip(
            bags, seen, weights, evidence, strict=True
        ):
            stake = 0.0
            if staked_share and learned.rate > 0:
                slope = 2 * needed / (margin * math.sqrt(staked_share))
                stake = min(
                    slope / (learned.rate * bag.total), safe_stake(bag, learned)
                )
            for chunk in bag.chunks():
                left = bag.counts[:, chunk] - past[:, chunk]
                dealt = random.binomial(left, (end - start) / (1 - start))
                if stake:
                    gains = stake * np.outer(bag.signs, bag.gains[chunk])
                    top = math.log2(bag.shape[0])
                    grid = np.linspace(0, top, curve.size)
                    curve += log_evidence(dealt, gains, learned.at(chunk), grid)
                # `learned` reads `past`, so a chunk joins only after its own bet.
                past[:, chunk] += dealt
    return evidence


def _time_to_bet(starts: Sequence[float], excess: float, margin: float) -> bool:
    """Whether better weights later are not worth the events that waiting wastes."""
    dealt = np.array(starts)
    sizes = np.diff(dealt, append=1.0)
    learning = np.cumsum((sizes * excess * dealt[0] / dealt)[::-1])[::-1]
    return bool(np.argmin(learning / (1 - dealt) + margin / np.sqrt(1 - dealt)) == 0)


def safe_stake(events: Events, weights: Weights) -> float:
    """The largest stake that keeps every possible factor well above zero."""
    top = math.log2(events.shape[0])
    worst = max(weights.largest, -min(events.signs) * top)
    # A larger stake would also let the evidence fall again towards the top entropy.
    room = max(top - weights.mean, 1.0)
    peak = weights.rate * room / (weights.variance + weights.power * room**2)
    return min(LARGEST_LOSS / worst, peak)


def log_evidence(
    counts: Counts, gains: Floats, weights: Floats, grid: Floats
) -> Floats:
    """A close lower limit on ``sum(counts * ln(1 - gains * (weights - h)))``.

    ``(-ln(1 - x) - x) / x**2`` rises with ``x``. Taking it at the largest ``x``
    leaves a quadratic in ``h``, so the cost does not grow with the `grid`.
    """
    present = counts > 0
    if not present.any():
        return np.zeros_like(grid)
    times, slope = counts[present].astype(float), gains[present]
    at_zero = (gains * weights)[present]
    ends = [at_zero.max(), (at_zero - slope * grid[-1]).max()]
    # The largest x is convex in h, so it lies below the line between its ends.
    largest = np.interp(grid, [0.0, grid[-1]], ends).clip(1e-3)
    curvature = (-np.log1p(-largest) - largest) / largest**2
    linear = times @ at_zero - grid * (times @ slope)
    square = (
        times @ at_zero**2
        - 2 * grid * (times @ (at_zero * slope))
        + grid**2 * (times @ slope**2)
    )
    return -linear - curvature * square
