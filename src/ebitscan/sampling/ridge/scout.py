"""Learn one distribution: a coarse tree finds the light, and probes sharpen it."""

import math

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ...core.masks import encode, interval
from ...core.records import Calibration, Request, Rows
from ..batches import Batch, whole_milliseconds
from ..tree import Tree
from .fit import fit
from .model import Model, table
from .patterns import signs
from .readings import Grid, Readings
from .template import Guess

_SHORTEST_DWELL, _LONGEST_DWELL = 0.01, 3.0
_LEAF_COUNTS, _MOST_LEAF_ROWS = 40, 600
_DRAWS = 16
_BLURRED, _UNRELATED = 0.01, 3e-4
"""Shares of a guess for what the model misses: near its light, and anywhere."""


class Scout:
    """Knows all counts of one distribution, and the model fitted to them."""

    def __init__(self, calibration: Calibration, distribution: str) -> None:
        self.distribution = distribution
        self.tree = Tree(calibration, distribution)
        self.readings = Readings(calibration, distribution)
        self._pixels = calibration.pixels
        self._spent = {"scout": [0, 0.0], "probe": [0, 0.0]}
        self._model: Model | None = None
        self._is_fitted = False

    def absorb(self, rows: Rows) -> None:
        """Take in one batch."""
        self.tree.tally.add(rows)
        self.readings.add(rows)
        self._is_fitted = False
        if spent := self._spent.get(rows.phase[0]):
            spent[0] += len(rows)
            spent[1] += float(rows.dwell.sum())

    def spent(self, phase: str, per_row: float) -> float:
        """Return the seconds that the rows of "scout" or "probe" have taken."""
        rows, counting = self._spent[phase]
        return counting + rows * per_row

    def split_brightest(self, seconds: float, per_row: float) -> Batch:
        """Return the next quarters to read, until the tree has had `seconds` in all."""
        tree, left = self.tree, seconds - self.spent("scout", per_row)
        nodes = tree.nodes()
        if unread := [node for node in nodes if node not in tree.tally.counts]:
            return Batch(tree.requests(unread, "scout", 0.1))
        leaves = tree.readings(nodes)
        rates = leaves.rates("subtracted")[0] * leaves.efficiency
        rates *= leaves.partition.span > 1
        requests: list[Request] = []
        for index in np.argsort(-rates, kind="stable"):
            if rates[index] <= max(rates.max() / 3, 0):
                break
            dwell = _dwell(min(4 * _LEAF_COUNTS / rates[index], seconds / 16))
            left -= 4 * (dwell + per_row)
            if left < 0 or self._spent["scout"][0] + len(requests) >= _MOST_LEAF_ROWS:
                break
            requests += tree.requests(nodes[index].children(), "scout", dwell)
        return Batch(requests)

    def probes(
        self, count: int, seconds: float, per_row: float, rng: np.random.Generator
    ) -> Batch:
        """Return correlators that best tell apart the tables that the counts allow."""
        model, everything = self.model(), interval(0, self._pixels)
        dwell = _dwell(seconds / (4 * count + count // 8 + 1) - per_row)
        masks, light, best = [], [], table(model.segments, self._pixels)
        beams = best.sum(axis=1) / best.sum(), best.sum(axis=0) / best.sum()
        for index in range(count):
            first, second = (self._variant(model, rng, index % 2) for _ in range(2))
            z, y = _telling_signs(first - second, rng)
            for alice, bob in ((z, y), (z, -y), (-z, -y), (-z, y)):
                masks.append((encode(alice > 0), encode(bob > 0)))
                light.append(((beams[0] @ (alice > 0)), (beams[1] @ (bob > 0))))
            if index % 8 == min(3, count - 1):
                masks.append((everything, everything))
                light.append((1.0, 1.0))
        requests = [Request(self.distribution, "probe", *m, dwell) for m in masks]
        # With the light to expect, a dropout among the probes cannot bend the fit.
        least = np.array(light, float).T ** 2
        return Batch(requests, light=(least[0], least[1]))

    def model(self) -> Model:
        """Return the model, fitted to all readings so far."""
        if self._model is None or not self._is_fitted:
            leaves = self.tree.tally.leaves()
            assert leaves is not None
            coarse = leaves.table("subtracted") + 1e-6 / self._pixels**2
            start = self._model.segments if self._model else None
            self._model = fit(start, coarse / coarse.sum(), self.readings.data())
            self._is_fitted = True
        return self._model

    def guess(self, rng: np.random.Generator) -> Guess:
        """Return the table to design for: the fit, padded for what it cannot know."""
        model, pixels = self.model(), self._pixels
        draws = model.plausible_tables(self.readings.data(), _DRAWS, rng)
        mean = np.full((pixels, pixels), 1e-6 / pixels**2, np.float32)
        for grid in draws:
            mean += grid / (_DRAWS * max(float(grid.sum()), 1e-9))
        columns = mean.sum(axis=0)
        width = float(columns @ (columns / mean.max(axis=0))) / math.sqrt(2 * math.pi)
        alice = gaussian_filter1d(mean.sum(axis=1), pixels / 16, mode="nearest")
        padded = (
            mean
            + _BLURRED * gaussian_filter1d(mean, min(1.5 * width, 16), axis=0)
            + _UNRELATED * np.outer(alice, columns + 0.01 / pixels)
        )
        readings = self.readings
        return Guess(
            padded / padded.sum(), readings.pair_rate, readings.accidental_rate
        )

    def _variant(self, model: Model, rng: np.random.Generator, bent: int) -> Grid:
        """Return a table that the fit allows; if `bent`, with errors it cannot see."""
        pixels, wiggle = self._pixels, None
        if bent:
            length = pixels / 2 ** rng.uniform(3, 6)
            wiggle = gaussian_filter1d(rng.standard_normal((3, pixels)), length)
            wiggle *= np.array([[0.1], [0.7], [0.3]]) / wiggle.std()
        return table(model.draw(rng, 2.0), pixels, wiggle)


def _telling_signs(difference: Grid, rng: np.random.Generator) -> tuple[Grid, Grid]:
    """Return signs with a large ``z @ difference @ y``, by choosing each in turn."""
    y = signs(rng.standard_normal((4, len(difference))).astype(np.float32))
    for _ in range(8):
        z = signs(y @ difference.T)
        y = signs(z @ difference)
    best = ((z @ difference) * y).sum(axis=1).argmax()
    return z[best], y[best]


def _dwell(seconds: float) -> float:
    return whole_milliseconds(min(max(seconds, _SHORTEST_DWELL), _LONGEST_DWELL))
