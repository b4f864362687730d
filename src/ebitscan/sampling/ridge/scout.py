"""Learn one distribution: a coarse tree finds the light, and probes sharpen it."""

import math

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ...core.controls import ControlCounts
from ...core.masks import encode, interval
from ...core.records import Calibration, Request, Rows
from ..batches import Batch, whole_milliseconds
from ..tree import Tree
from . import fit_tuning
from .fit import fit
from .model import Model, table
from .patterns import signs
from .readings import Grid, Readings
from .template import CORNERS, Guess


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

    @property
    def pair_rate(self) -> float:
        """Coincidences per second with all mirrors open, after `first_look` is done."""
        return self.tree.total_rate()

    def first_look(self, controls: ControlCounts) -> Batch | None:
        """Return a row with open mirrors, until the rate is known well enough."""
        if not self.tree.needs_total():
            return None
        tally = self.tree.tally
        _, _, spent = tally.counts.get(tally.root, (0, 0, 0))
        dwell = _dwell(max(spent, fit_tuning.FIRST_TOTAL_DWELL))
        return Batch(self.tree.requests([tally.root], "total", dwell))

    def split_brightest(self, seconds: float, per_row: float) -> Batch:
        """Return the next quarters to read, until the tree has had `seconds` in all."""
        tree, left = self.tree, seconds - self.spent("scout", per_row)
        nodes = tree.nodes()
        if unread := [node for node in nodes if node not in tree.tally.counts]:
            return Batch(tree.requests(unread, "scout", fit_tuning.UNREAD_DWELL))
        leaves = tree.readings(nodes)
        rates = leaves.rates("subtracted")[0] * leaves.efficiency
        rates *= leaves.partition.span > 1
        requests: list[Request] = []
        for index in np.argsort(-rates, kind="stable"):
            if rates[index] <= max(rates.max() / fit_tuning.SPLIT_RATIO, 0):
                break
            quarters = nodes[index].children()
            needed = len(quarters) * fit_tuning.LEAF_COUNTS / rates[index]
            dwell = _dwell(
                min(needed, seconds / fit_tuning.FEWEST_SPLITS / len(quarters))
            )
            left -= len(quarters) * (dwell + per_row)
            rows = self._spent["scout"][0] + len(requests)
            if left < 0 or rows >= fit_tuning.MOST_LEAF_ROWS:
                break
            requests += tree.requests(quarters, "scout", dwell)
        return Batch(requests)

    def probes(
        self, count: int, seconds: float, per_row: float, rng: np.random.Generator
    ) -> Batch:
        """Return correlators that best tell apart the tables that the counts allow."""
        model, everything = self.model(), interval(0, self._pixels)
        group, masks = fit_tuning.PROBES_PER_OPEN_ROW, []
        for index in range(count):
            first, second = (self._variant(model, rng, index % 2) for _ in range(2))
            alice, bob = _telling_signs(first - second, rng)
            masks += [(encode(z * alice > 0), encode(y * bob > 0)) for z, y in CORNERS]
            if index % group + 1 == min(group // 2, count):
                masks.append((everything, everything))
        dwell = _dwell(seconds / len(masks) - per_row)
        return Batch([Request(self.distribution, "probe", *m, dwell) for m in masks])

    def model(self) -> Model:
        """Return the model, fitted to all readings so far."""
        if self._model is None or not self._is_fitted:
            leaves = self.tree.tally.leaves()
            assert leaves is not None
            coarse = (
                leaves.table("subtracted") + fit_tuning.EVEN_SHARE / self._pixels**2
            )
            start = self._model.segments if self._model else None
            self._model = fit(start, coarse / coarse.sum(), self.readings.data())
            self._is_fitted = True
        return self._model

    def guess(self, rng: np.random.Generator) -> Guess:
        """Return the table to design for: the fit, padded for what it cannot know."""
        model, pixels = self.model(), self._pixels
        draws = model.plausible_tables(self.readings.data(), fit_tuning.DRAWS, rng)
        mean = np.full((pixels, pixels), fit_tuning.EVEN_SHARE / pixels**2, np.float32)
        for grid in draws:
            if total := float(grid.sum()):
                mean += grid / total / fit_tuning.DRAWS
        readings = self.readings
        return Guess(padded(mean), readings.pair_rate, readings.accidental_rate)

    def _variant(self, model: Model, rng: np.random.Generator, bent: int) -> Grid:
        """Return a table that the fit allows; if `bent`, with errors it cannot see."""
        pixels, wiggle = self._pixels, None
        if bent:
            length = pixels / 2 ** rng.uniform(*fit_tuning.WIGGLE_OCTAVES)
            sizes = np.array(fit_tuning.WIGGLE_SIZES)[:, np.newaxis]
            noise = rng.standard_normal((len(sizes), pixels))
            wiggle = gaussian_filter1d(noise, length)
            wiggle *= sizes / wiggle.std()
        return table(model.draw(rng, fit_tuning.PROBE_SIGMAS), pixels, wiggle)


def padded(mean: Grid) -> Grid:
    """Return a table with some light added wherever a fit may have missed it."""
    pixels = len(mean)
    columns = mean.sum(axis=0)
    # A normal curve's area over its height is sqrt(2 pi) standard deviations.
    width = float(columns @ (columns / mean.max(axis=0))) / math.sqrt(2 * math.pi)
    blur = min(fit_tuning.BLUR_WIDTHS * width, fit_tuning.WIDEST_BLUR)
    alice = gaussian_filter1d(
        mean.sum(axis=1), fit_tuning.UNRELATED_BLUR * pixels, mode="nearest"
    )
    total = (
        mean
        + fit_tuning.BLURRED * gaussian_filter1d(mean, blur, axis=0)
        + fit_tuning.UNRELATED
        * np.outer(alice, columns + fit_tuning.UNRELATED_FLOOR / pixels)
    )
    return total / total.sum()


def _telling_signs(difference: Grid, rng: np.random.Generator) -> tuple[Grid, Grid]:
    """Return signs with a large ``z @ difference @ y``, by choosing each in turn."""
    starts = rng.standard_normal((fit_tuning.SIGN_STARTS, len(difference)))
    y = signs(starts.astype(np.float32))
    for _ in range(fit_tuning.SIGN_STEPS):
        z = signs(y @ difference.T)
        y = signs(z @ difference)
    best = ((z @ difference) * y).sum(axis=1).argmax()
    return z[best], y[best]


def _dwell(seconds: float) -> float:
    return whole_milliseconds(
        min(max(seconds, fit_tuning.SHORTEST_DWELL), fit_tuning.LONGEST_DWELL)
    )
