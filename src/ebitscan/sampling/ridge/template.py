"""Turn sign patterns into the rows of a balanced sweep."""

import copy
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ...core.masks import encode
from ...core.records import COUNT_KINDS, SIDES, Calibration, CountKind, Floats
from ...core.witness.entropy import conditional_entropy
from ..batches import Budget
from ..stakes import SweepProposal
from ..weights import valid_design
from . import tuning
from .patterns import Target, find_patterns, fit_weights, valley
from .readings import Grid

CORNERS = ((1, 1), (1, -1), (-1, -1), (-1, 1))
"""A term's rows. One board moves at a time, and a steady drift cancels."""
_TICK = 0.001
"""Seconds. Dwells are whole multiples of this."""
_ROUNDING = 1e-9
"""Differences this small come from rounding alone."""


@dataclass(frozen=True)
class Guess:
    """What the counts so far say of one distribution."""

    table: Grid
    """True pairs ``[a, b]``, summing to 1."""
    pair_rate: float
    accidental_rate: float
    """Both rates are per second, with all mirrors open."""

    def of(self, kind: CountKind) -> Grid:
        """Return the table that raw or subtracted counts see."""
        if kind == "subtracted":
            return self.table
        share = self.accidental_rate / (self.accidental_rate + self.pair_rate)
        chance = np.outer(self.table.sum(axis=1), self.table.sum(axis=0))
        return (self.table + share * (chance - self.table)).astype(np.float32)


@dataclass(frozen=True)
class _Terms:
    """Sign patterns, with their weights for each kind of counts and their units."""

    alice: Grid
    bob: Grid
    values: Mapping[str, Floats]
    constant: Mapping[str, float]
    """What the open rows get. Both are keyed by "raw", "subtracted" and "unit"."""


class SweepTemplate:
    """The masks and weights of a sweep. Only its dwells are left to choose."""

    def __init__(
        self,
        guess: Guess,
        calibration: Calibration,
        distribution: str,
        *,
        favour: CountKind,
        terms: int,
        digits: int,
        price: float,
        term_noise: float,
        cone_price: float,
        open_rows: int,
        rng: np.random.Generator,
    ) -> None:
        """`price` is paid for each bit of weight, and `cone_price` for the largest.

        A term's weight costs `term_noise` times as much as that of the open rows.
        """
        self.pair_rate = guess.pair_rate
        self._distribution, self._favour = distribution, favour
        coupling = np.outer(*(calibration.efficiency(distribution, s) for s in SIDES))
        # Efficiencies are relative, so the design works with a mean of 1.
        mean = (
            float((coupling * guess.table).sum())
            if np.ptp(coupling)
            else coupling[0, 0]
        )
        self._coupling = (coupling / mean).astype(np.float32)
        targets = {
            kind: self._target(guess.of(kind), price, term_noise * price, cone_price)
            for kind in COUNT_KINDS
        }
        found = _find_terms(targets, favour, terms, digits, rng)
        alice, bob, signs, term = _rows(found, open_rows, rng)
        passed = [
            calibration.transmission(masks, distribution, side)
            for masks, side in zip((alice, bob), SIDES, strict=True)
        ]
        self._rates, self._light = _expected_rates(guess, calibration, *passed)
        # A closed mirror's leak shrinks the difference of a mask and its complement.
        for masks, side in zip((alice, bob), SIDES, strict=True):
            contrast = 1 - calibration.leakage.get(side, 0.0)
            signs = signs / np.where(masks.all(axis=1), 1.0, contrast)
        values = {key: signs * own[term] for key, own in found.values.items()}
        opened = _open_shares(values[favour] * self._rates[favour][0], term < 0)
        values = {k: (values[k] + found.constant[k] * opened) / mean for k in values}
        unit, bets = values["unit"], {kind: values[kind] for kind in COUNT_KINDS}
        masks_a, masks_b = _texts(alice), _texts(bob)
        self._design = valid_design(
            masks_a, masks_b, np.ones(len(unit)), unit, bets, calibration, distribution
        )
        rates = self._rates[favour][0]
        mean_weight = self._design.weights[favour] @ rates / (unit @ rates)
        self._timed: SweepProposal | None = None
        self.shape = float(mean_weight - targets[favour].entropy)
        """The bits by which the weights are expected to exceed the guess's entropy."""

    def renamed(self, distribution: str) -> Self:
        """Return the same masks, for a distribution with the same table."""
        twin = copy.copy(self)
        twin._distribution = distribution
        return twin

    def proposal(
        self, seconds: float, budget: Budget, tolerance: float = 0.0
    ) -> SweepProposal | None:
        """Return a sweep of `seconds`, or None if the masks do not fit.

        The last sweep is repeated if it is off by less than the share `tolerance`. Its
        design then need not be recorded and checked again.
        """
        masks = list(zip(self._design.mask_a, self._design.mask_b, strict=True))
        # Rows that are counted at the same time get one dwell, and cost it once.
        starts, moving = budget.groups(masks), budget.moving_time(masks)
        slowdown = np.maximum.reduceat(budget.slowdown(*np.sqrt(self._light)), starts)
        if self._timed:
            taken = moving + self._timed.design.dwell[starts] @ slowdown
            if abs(taken - seconds) < tolerance * seconds:
                return self._timed
        # Rounding up adds at most one tick to each row.
        spare = seconds - moving - _TICK * float(slowdown.sum())
        if spare < tuning.LEAST_COUNTING * seconds:
            return None
        # A row with less live time costs more, and so gets less.
        need = np.sqrt(np.add.reduceat(self._need() ** 2, starts) / slowdown)
        dwell = spare * need / (need @ slowdown)
        dwell = dwell.repeat(np.diff(starts, append=len(masks)))
        timed = replace(self._design, dwell=(1 + dwell // _TICK) / (1 / _TICK))
        self._timed = SweepProposal(
            self._distribution, timed, self._rates, [""] * len(masks), self._light
        )
        return self._timed

    def _need(self) -> Floats:
        """Return relative dwells. The noise is least with ``|bet| * sqrt(rate)``."""
        design, need = self._design, np.zeros(len(self._design.unit))
        for kind in COUNT_KINDS:
            bet = design.weights[kind] - design.centre[kind] * design.unit
            _, variance = self._rates[kind]
            noise = np.sqrt(variance + tuning.RATE_FLOOR * variance.max())
            own = (np.abs(bet) + tuning.UNIT_NOISE * np.abs(design.unit)) * noise
            share = 1.0 if kind == self._favour else tuning.OTHER_COUNTS_SHARE
            need += share * own / own.sum()
        return need

    def _target(self, table: Grid, *prices: float) -> Target:
        bob = table.sum(axis=0)
        entropy = conditional_entropy(table)
        coupling = None if (self._coupling == 1).all() else self._coupling
        return Target(table / bob, bob, coupling, entropy, *prices)


def _find_terms(
    targets: Mapping[CountKind, Target],
    favour: CountKind,
    count: int,
    most_digits: int,
    rng: np.random.Generator,
) -> _Terms:
    """Return the correlators, followed by the digits of ``c(b)`` on Bob's side."""
    alice, bob, start = find_patterns(targets[favour], count, rng)
    weights: dict[str, Floats] = {"unit": np.zeros(count)}
    constant, digits = {}, {}
    constant["unit"], digits["unit"] = _binary(
        _even_unit(targets[favour]), tuning.UNIT_STEP, most_digits // 2
    )
    for kind, target in targets.items():
        fitted = fit_weights(target, alice, bob, start)
        offsets = _clipped(target.offsets(valley(alice, bob, fitted)), target)
        weights[kind] = -fitted
        # More digits than the noise can tell apart would only cost rows.
        most = most_digits if kind == favour else (most_digits + 1) // 2
        step = tuning.DIGIT_STEP_PER_PRICE * target.price
        constant[kind], digits[kind] = _binary(offsets, step, most)
    bob = np.vstack([bob, *(signs for signs, _ in digits.values())])
    alice = np.vstack([alice, np.ones((len(bob) - count, bob.shape[1]), np.float32)])
    for name in digits:
        own = (sizes * (key == name) for key, (_, sizes) in digits.items())
        weights[name] = np.concatenate([weights[name], *own])
    return _Terms(alice, bob, weights, constant)


def _even_unit(target: Target) -> Floats:
    """Return a unit for each of Bob's pixels that undoes the coupling along the ridge.

    All columns' Kraft sums then grow alike as the bet moves, and none is wasted.
    """
    if target.coupling is None:
        return np.ones(len(target.bob))
    along_ridge = (target.given_bob * target.coupling).sum(axis=0)
    return 1 / np.maximum(along_ridge, tuning.LEAST_COUPLING)


def _clipped(offsets: Floats, target: Target) -> Floats:
    """Raise the lowest offsets, as far as that saves more noise than it costs."""
    order = np.argsort(offsets)
    below = np.cumsum(target.bob[order])
    raised = int(np.searchsorted(below, tuning.CLIPPED_PER_PRICE * target.price))
    floor = order[min(raised, len(order) - 1)]
    return np.maximum(offsets, offsets[floor])


def _binary(
    offsets: Floats, step: float, most: int
) -> tuple[float, tuple[Grid, Floats]]:
    """Write `offsets`, rounded up, as a constant plus weighted sign patterns."""
    span = float(np.ptp(offsets))
    count = min(int(np.ceil(np.log2(span / step + 1))), most)
    if span < step:
        return float(offsets.max()), (
            np.ones((0, len(offsets)), np.float32),
            offsets[:0],
        )
    step = span / (2**count - 1)
    levels = np.ceil((offsets - offsets.min()) / step - _ROUNDING).astype(int)
    bits = levels >> np.arange(count)[:, np.newaxis] & 1
    sizes = step * 2.0 ** np.arange(count) / 2
    return float(offsets.min() + sizes.sum()), (
        (2 * bits - 1).astype(np.float32),
        sizes,
    )


def _rows(
    terms: _Terms, open_rows: int, rng: np.random.Generator
) -> tuple[NDArray[Any], ...]:
    """Return each row's two masks, its sign and its term; an open row has term -1."""
    opened = np.ones(terms.alice.shape[1], bool)
    order, rows = rng.permutation(len(terms.alice)), []
    groups = max(
        math.ceil(len(order) / tuning.TERMS_PER_OPEN_ROW),
        min(len(order) // tuning.SMALLEST_GROUP, tuning.FEWEST_GROUPS),
        min(open_rows, len(order)),
    )
    scatter = tuning.GROUP_SCATTER
    ends = np.cumsum(rng.uniform(1 - scatter, 1 + scatter, groups))
    for group in np.split(
        order, (ends[:-1] * len(order) / ends[-1]).round().astype(int)
    ):
        for place, term in enumerate(group):
            if place == len(group) // 2:
                rows.append((opened, opened, 0.0, -1))
            for z, y in CORNERS:
                alice, bob = z * terms.alice[term] > 0, y * terms.bob[term] > 0
                # The complement of open mirrors is dark, and needs no row.
                if alice.any() and bob.any():
                    rows.append((alice, bob, float(z * y), term))
    alice, bob, signs, term = map(np.array, zip(*rows, strict=True))
    return alice, bob, signs, term


def _texts(masks: NDArray[np.bool_]) -> list[str]:
    """Return the text of each mask. Most of them come twice."""
    distinct = {mask.tobytes(): mask for mask in masks}
    texts = {key: encode(mask) for key, mask in distinct.items()}
    return [texts[mask.tobytes()] for mask in masks]


def _open_shares(signal: Floats, is_open: NDArray[Any]) -> Floats:
    """Share the unit among the open rows, by the signal of the rows nearest to each.

    A slow drift of the brightness then scales both alike, and cancels.
    """
    places = np.flatnonzero(is_open)
    nearest = np.abs(np.arange(len(signal))[:, np.newaxis] - places).argmin(axis=1)
    sums = np.abs(np.bincount(nearest, signal)) + _ROUNDING
    unit = np.zeros(len(signal))
    unit[places] = sums / sums.sum()
    return unit


def _expected_rates(
    guess: Guess, calibration: Calibration, alice: Floats, bob: Floats
) -> tuple[dict[CountKind, tuple[Floats, Floats]], tuple[Floats, Floats]]:
    """Return each row's rate and variance in one second, and its least singles."""
    table, kappa = guess.table, calibration.windows.kappa
    pairs = ((alice.astype(np.float32) @ table) * bob).sum(axis=1)
    only_a, only_b = alice @ table.sum(axis=1), bob @ table.sum(axis=0)
    only_a, only_b = only_a / only_a.max(), only_b / only_b.max()
    pairs *= guess.pair_rate / pairs.max()
    chance = guess.accidental_rate * only_a * only_b
    rates: dict[CountKind, tuple[Floats, Floats]] = {
        "raw": (pairs + chance, pairs + chance),
        "subtracted": (pairs, pairs + chance * (1 + 1 / kappa)),
    }
    # However it diffracts, a mask keeps at least the square of its share.
    return rates, (only_a**2, only_b**2)
