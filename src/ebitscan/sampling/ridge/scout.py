"""Learn one distribution: controls and a tree find the light, and probes sharpen it."""

import math
from collections.abc import Iterable

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ...core.controls import ControlCounts
from ...core.masks import encode, interval
from ...core.records import Calibration, Floats, Node, Request, Rows
from ..batches import Batch, whole_milliseconds
from ..tree import Tree
from . import fit_tuning
from .fit import fit, with_moments
from .model import Model, table
from .probes import probes
from .readings import Grid, Readings
from .sight import Sight
from .template import CORNERS, Guess


class Scout:
    """Knows all counts of one distribution, and the model fitted to them."""

    def __init__(self, calibration: Calibration, distribution: str) -> None:
        self.distribution = distribution
        self.tree = Tree(calibration, distribution)
        self.readings = Readings(calibration, distribution)
        self._pixels = calibration.pixels
        self._spent = {"scout": [0, 0.0], "probe": [0, 0.0]}
        self.sight: Sight | None = None
        self.is_warm = False
        """Whether the model is an earlier run's, so that it only needs a test."""
        self._first_probe = 0
        self._model: Model | None = None
        self._is_fitted, self._fitted_correlators = False, 0

    def absorb(self, rows: Rows) -> None:
        """Take in one batch."""
        self.tree.tally.add(rows)
        self.readings.add(rows)
        self._is_fitted = False
        if spent := self._spent.get(rows.phase[0]):
            spent[0] += len(rows)
            spent[1] += float(rows.dwell.sum())

    def spent(self, phase: str, per_row: float, together: int = 1) -> float:
        """Return the seconds that the rows of "scout" or "probe" have taken.

        `together` rows are counted at the same time.
        """
        rows, counting = self._spent[phase]
        return counting / together + rows * per_row

    @property
    def pair_rate(self) -> float:
        """True pairs per second with all mirrors open, or 0 if there was no count."""
        is_lit = self.sight or self.tree.total_rate()
        return self.readings.pair_rate if is_lit else 0.0

    def doubt(self) -> float:
        """Return the bits by which masks chosen now are expected to fall short."""
        return self.model().doubt

    def first_look(self, controls: ControlCounts) -> Batch | None:
        """Take in the controls. Without any, return open rows to find the rate."""
        tally = self.tree.tally
        if not self.sight and (sight := Sight.of(controls, self.distribution)):
            self.sight, self._is_fitted = sight, False
            self.readings.add_rate(controls)
            self._read(controls, sight)
        if self.sight or not self.tree.needs_total():
            return None
        _, _, spent = tally.counts.get(tally.root, (0, 0, 0))
        dwell = _dwell(max(spent, fit_tuning.FIRST_TOTAL_DWELL))
        return Batch(self.tree.requests([tally.root], "total", dwell))

    def _read(self, controls: ControlCounts, sight: Sight) -> None:
        self.readings.add_controls(controls, sight)

    def _planned_tree(self, seconds: float, per_row: float) -> Batch:
        """Return a whole tree in one batch, split where the model has most light."""
        grid, root = table(self.model().segments, self._pixels), self.tree.tally.root

        def share(node: Node) -> float:
            a, b, span = node
            return float(grid[a : a + span, b : b + span].sum()) * (span > 1)

        leaves, dwell = {root: share(root)}, 0.0
        while len(leaves) < fit_tuning.MOST_PLANNED_ROWS:
            node = max(leaves, key=leaves.__getitem__)
            if not leaves[node]:
                break
            needed = 4 * fit_tuning.LEAF_COUNTS / leaves[node] / self.pair_rate
            if (len(leaves) + 4) * (per_row + _dwell(needed / 2)) > seconds and dwell:
                break
            dwell = needed
            del leaves[node]
            leaves |= {child: share(child) for child in node.children()}
        nodes = list(dict.fromkeys([root, *leaves]))
        dwell = _dwell(min(dwell, seconds / len(nodes) - per_row))
        return Batch(self.tree.requests(nodes, "scout", dwell))

    def split_brightest(self, seconds: float, per_row: float) -> Batch:
        """Return the next quarters to read, until the tree has had `seconds` in all."""
        tree, left = self.tree, seconds - self.spent("scout", per_row)
        if not tree.tally.counts:
            return self._planned_tree(seconds, per_row)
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

    def probes(self, count: int, dwell: float, rng: np.random.Generator) -> Batch:
        """Return so many correlators, with a row of open mirrors now and then."""
        everything, dwell, masks = interval(0, self._pixels), _dwell(dwell), []
        for index, (alice, bob) in enumerate(self._signs(count, dwell, rng)):
            masks += [(encode(z * alice > 0), encode(y * bob > 0)) for z, y in CORNERS]
            if (index + 1) % fit_tuning.PROBES_PER_OPEN_ROW == 0:
                masks.append((everything, everything))
        name, readings = self.distribution, self.readings
        requests = [Request(name, "probe", *pair, dwell) for pair in masks]
        # Every reading is a share of the open rate, which must add little noise.
        enough = min(count * dwell, fit_tuning.LEAST_OPEN_PAIRS / readings.pair_rate)
        if (lacking := enough - readings.open_seconds) > dwell:
            opened = Request(name, "probe", everything, everything, _dwell(lacking))
            requests.append(opened)
        return Batch(requests)

    def _signs(
        self, count: int, dwell: float, rng: np.random.Generator
    ) -> Iterable[tuple[Grid, Grid]]:
        error = 1 / math.sqrt(self.readings.clean_rate * dwell)
        model, first = self.model(), self.readings.correlators - self._first_probe
        return probes(model, first, count, error, rng)

    def model(self) -> Model:
        """Return the model, fitted to all readings so far."""
        readings = self.readings
        while self._model is None or not self._is_fitted:
            # Fine masks have false minima, so they join in the order of their choice.
            most = fit_tuning.FIT_GROWTH * self._fitted_correlators
            count = min(most + fit_tuning.FIRST_PROBES, readings.correlators)
            count = count if self._model else 0
            fresh = self._first_segment()
            start = self._model.segments if self._model else fresh
            self._model = fit(start, fresh, readings.data(count))
            self._fitted_correlators = count
            self._is_fitted = count == readings.correlators
        return self._model

    def _first_segment(self) -> Floats:
        if self.sight:
            coarse = self.sight.table(self._pixels)
        else:
            leaves = self.tree.tally.leaves()
            assert leaves is not None
            coarse = leaves.table("subtracted")
        return with_moments(coarse + fit_tuning.EVEN_SHARE / self._pixels**2)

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


def _dwell(seconds: float) -> float:
    return whole_milliseconds(
        min(max(seconds, fit_tuning.SHORTEST_DWELL), fit_tuning.LONGEST_DWELL)
    )
