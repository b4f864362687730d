"""Find sign patterns whose weighted correlators bound a table's entropy well.

The weight of a cell is ``c(b) - sum of w z(a) y(b)``. Signs start as real numbers. They
follow the gradient of the bound, and are slowly pushed out to plus or minus one.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import minimize

from ...core.records import Floats
from . import tuning
from .readings import Grid

_LARGEST_POWER = 80
"""Exponents of two are capped here, so that their sums fit single precision."""
_TINY = 1e-30
"""Keeps a pixel that has no gradient from a division by zero."""


@dataclass
class Target:
    """A guessed table, and the price of noise in bits per bit of weight."""

    given_bob: Grid
    """``P(a|b)``."""
    bob: Grid
    coupling: Grid | None
    """The product of both sides' efficiencies on each cell; None if it is even."""
    entropy: float
    price: float
    term_price: float
    """`price` is that of the open rows, and this that of a term's own four."""
    cone_price: float
    """What the cone's charge takes for each bit of the largest weight."""

    def __post_init__(self) -> None:
        self._offsets = np.zeros_like(self.bob)

    def offsets(self, valley: Grid) -> Floats:
        """Return the ``c(b)``, less the entropy, that pay each column's Kraft sum."""
        for _ in range(1 if self.coupling is None else tuning.OFFSET_STEPS):
            self._expected(valley)
        return self._offsets.astype(float)

    def slope(self, valley: Grid, levelling: float = 0.0) -> Grid:
        """Return the gain from deepening each cell, as if every column were lit.

        A column pays `levelling` more for each bit by which its offset is above the
        mean. Offsets that differ need terms of their own, which add noise.
        """
        expected = self._expected(valley)
        above = np.clip(self._offsets - self._offsets @ self.bob, -1, 1)
        gain = (1 - self.price - levelling * above) * self.given_bob - expected
        return gain if self.coupling is None else gain * self.coupling

    def heaviest(self, valley: Grid) -> tuple[float, Grid]:
        """Return the price of the largest weight, and the gain from deepening a cell.

        The worst column counts. Those near it stand in for it, so the gain is smooth.
        """
        expected = self._expected(valley)
        powers = np.exp2(np.minimum((self._offsets - valley) / 3, _LARGEST_POWER))
        sums = powers.sum(axis=0)
        near = (sums / sums.max()) ** tuning.WORST_COLUMN_POWER
        largest = 3 * np.log2(
            sums.max() * near.sum() ** (1 / tuning.WORST_COLUMN_POWER)
        )
        near *= self.cone_price / near.sum()
        return self.cone_price * float(largest), (powers / sums - expected) * near

    def cost(self, valley: Grid) -> float:
        """Return the mean weight less the entropy, and the price of the open row."""
        seen = self.given_bob * (1 if self.coupling is None else self.coupling)
        paid = self.offsets(valley) * seen.sum(axis=0)
        return float(self.bob @ (paid - (1 - self.price) * (seen * valley).sum(axis=0)))

    def _expected(self, valley: Grid) -> Grid:
        """Return the ``P(a|b)`` that the weights expect, and improve the offsets."""
        if self.coupling is None:
            powers = np.exp2(valley)
            sums = powers.sum(axis=0)
            self._offsets = np.log2(sums) - np.float32(self.entropy)
            return powers / sums
        exponents = (valley - self._offsets) * self.coupling
        powers = np.exp2(np.clip(exponents, -_LARGEST_POWER, _LARGEST_POWER))
        sums = powers.sum(axis=0)
        efficiency = (powers * self.coupling).sum(axis=0) / sums
        self._offsets += (np.log2(sums) - np.float32(self.entropy)) / efficiency
        return powers / sums


def valley(alice: Grid, bob: Grid, weights: Floats) -> Grid:
    """Return the sum of ``w z(a) y(b)`` over the terms."""
    return (alice.T * weights.astype(np.float32)) @ bob


def signs(values: Grid) -> Grid:
    """Return plus or minus one for each value."""
    return np.where(values >= 0, np.float32(1), np.float32(-1))


def find_patterns(
    target: Target, terms: int, rng: np.random.Generator
) -> tuple[Grid, Grid, Floats]:
    """Return Alice's and Bob's signs, one row for each term, and equal weights."""
    pixels = len(target.bob)
    start = gaussian_filter1d(
        rng.standard_normal((terms, pixels)), 2**target.entropy / tuning.START_BLURS
    )
    alice = (tuning.START_SIZE * start / start.std()).astype(np.float32)
    sides = np.array([alice, alice @ target.given_bob])
    depth = math.log2(pixels) - target.entropy + tuning.START_DEPTH
    speed, scale = np.zeros_like(sides), np.zeros((2, 1, pixels), np.float32)
    for step in range(tuning.PATTERN_STEPS):
        grid = valley(sides[0], sides[1], np.full(terms, depth / terms))
        slope = target.slope(grid, tuning.LEVELLING)
        pull = np.array([(sides[1] * target.bob) @ slope.T, sides[0] @ slope])
        gain = ((pull[1] * sides[1]) @ target.bob).mean()
        gain -= target.term_price
        change = min(max(gain, -tuning.DEPTH_FALL), tuning.DEPTH_RISE)
        depth = min(depth * math.exp(change), tuning.HEAVIEST)
        # Each pixel moves at one pace, however little light it has.
        speed = np.float32(tuning.MOMENTUM) * speed + pull
        squared = (speed**2).mean(axis=1, keepdims=True)
        scale = tuning.SCALE_MEMORY * scale + (1 - tuning.SCALE_MEMORY) * squared
        done = step / tuning.PATTERN_STEPS
        sides *= 1 + tuning.PUSH * tuning.PATTERN_RATE * done**2
        sides += tuning.PATTERN_RATE * speed / np.sqrt(scale + _TINY)
        np.clip(sides, -1, 1, out=sides)
    return signs(sides[0]), signs(sides[1]), np.full(terms, depth / terms)


def fit_weights(target: Target, alice: Grid, bob: Grid, start: Floats) -> Floats:
    """Return the weights that give these patterns the least bound. It is convex."""
    price = target.term_price

    def cost(weights: Floats) -> tuple[float, Floats]:
        grid = valley(alice, bob, weights)
        value = target.cost(grid) + price * weights.sum()
        gain = ((alice @ target.slope(grid)) * bob) @ target.bob
        if target.cone_price:
            paid, relief = target.heaviest(grid)
            value, gain = value + paid, gain + ((alice @ relief) * bob).sum(axis=1)
        return value, price - gain.astype(float)

    limits = [(0.0, _LARGEST_POWER / len(start))] * len(start)
    options = {"maxiter": tuning.WEIGHT_STEPS, "maxfun": tuning.WEIGHT_EVALUATIONS}
    return minimize(cost, start, jac=True, bounds=limits, options=options).x
