"""An upper limit on the mismatch rate, averaged over bases, from finite counts.

A matching pairs A's outcome ``a`` with B's outcome ``matching[a]``, and every other
cell is a mismatch. The rates of the tables are averaged; their counts are not pooled.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...core.records import Floats
from ...core.witness.bound import entropy_sum_bound
from .fold_events import Counts, CountTable, Events, dealer
from .folds import LARGEST_LOSS

Matching = NDArray[np.intp]

PILOT_SHARE = 0.1
"""The share of a table that is spent on choosing a stake."""
EVENTS_TO_MATCH = 10
"""The events for each outcome that are spent on learning a matching."""
GRID = np.linspace(0, 1, 65) ** 2
"""The candidate mismatch rates, closest where the rate is small."""


@dataclass(frozen=True)
class _Split:
    """A table's events, dealt into a pilot fold and the rest, which is tested."""

    events: Events
    pilot: Counts
    rest: Counts
    matching: Matching

    @property
    def mismatched(self) -> NDArray[np.bool_]:
        return self.matching[self.events.rows] != self.events.columns

    @property
    def gains(self) -> Floats:
        return np.outer(self.events.signs, self.events.gains)


def mismatch_limit(
    tables: Sequence[CountTable],
    matchings: Sequence[Matching | None],
    confidence: float,
) -> tuple[float, list[Matching]]:
    """The limit, and the matchings used. One that is None is learned from a pilot."""
    bags = [Events(table) for table in tables]
    random = dealer(bags)
    plain = all(t.accidentals is None and t.exposure is None for t in tables)
    splits = [
        _split(bag, matching, 0.0 if plain else PILOT_SHARE, random)
        for bag, matching in zip(bags, matchings, strict=True)
    ]
    if plain:
        wrong = [split.rest[0, split.mismatched].sum() for split in splits]
        limit = binomial_limit(wrong, [s.rest.sum() for s in splits], confidence)
    else:
        limit = _weighted_limit(splits, confidence)
    return limit, [split.matching for split in splits]


def mismatch_estimate(
    tables: Sequence[CountTable], matchings: Sequence[Matching]
) -> tuple[float, float]:
    """The plug-in mean mismatch rate, and its first-order standard deviation."""
    errors, variance = [], 0.0
    for table, matching in zip(tables, matchings, strict=True):
        rates, matched = table.rates(), (np.arange(matching.size), matching)
        total = float(rates.sum())
        if total <= 0:
            return 1.0, 0.0
        error = min(max(1 - float(rates[matched].sum()) / total, 0.0), 1.0)
        noise = table.counts
        if table.accidentals is not None:
            noise = noise + table.accidentals / table.ratio**2
        if table.exposure is not None:
            noise = noise * (table.exposure.min() / table.exposure) ** 2
        right = float(noise[matched].sum())
        wrong = max(float(noise.sum()) - right, 0.0)
        variance += (right * error**2 + wrong * (1 - error) ** 2) / total / total
        errors.append(error)
    return sum(errors) / len(errors), math.sqrt(variance) / len(errors)


def with_odds_times(chance: float, factor: float) -> float:
    """The chance whose odds are `factor` times those of `chance`."""
    return factor * chance / (1 + (factor - 1) * chance)


def best_matching(rates: Floats) -> Matching:
    """The matching that holds the most. No limit may use it on the same counts."""
    from scipy.optimize import linear_sum_assignment

    return linear_sum_assignment(rates, maximize=True)[1]


def binomial_limit(
    mismatches: Sequence[int], totals: Sequence[int], confidence: float
) -> float:
    """The limit for raw counts, where all cells of a table have the same exposure.

    The stakes depend on the totals alone. The evidence against the true mean rate
    then has mean at most 1, and Markov's inequality gives the confidence.
    """
    wrong, total = np.array(mismatches, float), np.array(totals, float)
    if not total.all():
        return 1.0
    needed = -math.log(1 - confidence)
    allowed, excluded = 0.0, 1.0
    for _ in range(50):
        rate = (allowed + excluded) / 2
        loss = math.sqrt(2 * needed * (1 - rate) / (rate * (1 / total).sum()))
        loss = min(loss, 0.9 * total.min())
        gain = loss * rate / (1 - rate)
        evidence = wrong @ np.log1p(-loss / total)
        evidence += (total - wrong) @ np.log1p(gain / total)
        allowed, excluded = (allowed, rate) if evidence >= needed else (rate, excluded)
    return excluded


def weighted_evidence(
    counts: Counts, stakes: Floats, mismatched: NDArray[np.bool_], rate: float
) -> float:
    """``ln E`` against a mismatch rate of `rate` or more, from one table.

    `stakes` has one entry for each of `counts`, and is negative for accidentals.
    """
    return float((counts * np.log1p(-stakes * (mismatched - rate))).sum())


def _split(
    events: Events, matching: Matching | None, share: float, random: np.random.Generator
) -> _Split:
    if matching is None:
        wanted = EVENTS_TO_MATCH * events.shape[0] / events.total
        share = min(max(wanted, share, 0.02), 0.5)
    pilot = random.binomial(events.counts, share)
    if matching is None:
        rates = np.zeros(events.shape)
        rates[events.rows, events.columns] = np.dot(events.signs, pilot) * events.gains
        matching = best_matching(rates)
    return _Split(events, pilot, events.counts - pilot, matching)


def _weighted_limit(splits: list[_Split], confidence: float) -> float:
    """The limit for uneven exposures or subtracted accidentals."""
    forecasts = [_forecast(split) for split in splits]
    if any(size <= 0 for size, _ in forecasts):
        return 1.0
    noise = math.sqrt(sum(variance for _, variance in forecasts))
    slope = math.sqrt(-2 * math.log(1 - confidence)) / noise
    curves = []
    for split, (size, _) in zip(splits, forecasts, strict=True):
        safe = LARGEST_LOSS / max(map(abs, split.events.signs))
        stakes, wrong = min(slope / size, safe) * split.gains, split.mismatched
        curve = [weighted_evidence(split.rest, stakes, wrong, rate) for rate in GRID]
        curves.append((GRID, np.array(curve)))
    return min(entropy_sum_bound(curves, confidence) / len(splits), 1.0)


def _forecast(split: _Split) -> tuple[float, float]:
    """From the pilot: the net size of the rest, and the variance of its rate."""
    gains, wrong = split.gains, split.mismatched
    shares = split.pilot * gains
    net = float(shares.sum())
    if net <= 0 or not split.rest.any():
        return 0.0, 0.0
    rate = min(max(float(shares[:, wrong].sum()) / net, 0.0), 1.0)
    # One imagined mismatch, or a flawless pilot would forecast no noise at all.
    spread = float((shares * gains * (wrong - rate) ** 2).sum())
    spread += float((shares * gains).sum() / split.pilot.sum())
    scale = float(split.rest.sum() / split.pilot.sum())
    return net * scale, spread / net / net / scale
