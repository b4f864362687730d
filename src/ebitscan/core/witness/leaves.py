"""The leaves of a quad-tree, and the rates measured on them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..records import Calibration, CountKind, Floats, Node, Rows
from ..records.rows import net_counts

Integers = NDArray[np.int64]


@dataclass(frozen=True)
class Partition:
    """Squares that tile the joint grid."""

    pixels: int
    a: Integers
    b: Integers
    span: Integers

    @classmethod
    def of(cls, nodes: Sequence[tuple[int, int, int]], pixels: int) -> Self:
        return cls(pixels, *_columns(nodes, np.int64))

    def __len__(self) -> int:
        return len(self.span)

    @property
    def transposed(self) -> Self:
        """The same squares, with Alice and Bob exchanged."""
        return replace(self, a=self.b, b=self.a)

    def columns(self) -> sparse.csr_array:
        """A matrix with 1 where a leaf meets one of Bob's pixels."""
        starts = np.concatenate(([0], np.cumsum(self.span)))
        index = np.arange(starts[-1]) + np.repeat(self.b - starts[:-1], self.span)
        return sparse.csr_array(
            (np.ones(len(index)), index, starts), shape=(len(self), self.pixels)
        )

    def mean_over(self, alice: Floats, bob: Floats) -> Floats:
        """The mean of ``alice[a] * bob[b]`` on each leaf."""
        product = np.ones(len(self))
        for values, start in ((alice, self.a), (bob, self.b)):
            running = np.concatenate(([0.0], np.cumsum(values)))
            product *= (running[start + self.span] - running[start]) / self.span
        return product

    def spread(self, rates: Floats) -> Floats:
        """The table ``[a, b]`` with each rate spread evenly over its leaf."""
        table = np.zeros((self.pixels, self.pixels))
        columns = self.a, self.b, self.span, rates / self.span**2
        for a, b, span, rate in zip(*(c.tolist() for c in columns), strict=True):
            table[a : a + span, b : b + span] = rate
        return table

    def coarsened(self, resolution: int) -> tuple["Partition", Integers]:
        """The partition cut off at `resolution`, and each leaf's place in it."""
        span = np.maximum(self.span, self.pixels // resolution)
        nodes = np.column_stack((self.a - self.a % span, self.b - self.b % span, span))
        merged, place = np.unique(nodes, axis=0, return_inverse=True)
        return Partition(self.pixels, *merged.T), place.ravel()


@dataclass(frozen=True)
class Leaves:
    """A partition with the counts of each leaf, summed over its readings."""

    partition: Partition
    coincidences: Floats
    accidentals: Floats
    seconds: Floats
    """Live time."""
    efficiency: Floats
    kappa: float

    def rates(self, kind: CountKind) -> tuple[Floats, Floats]:
        """Coupling-corrected rates, which may be negative, and their variances."""
        counts, variance = net_counts(
            self.coincidences, self.accidentals, self.kappa, kind
        )
        exposure = self.seconds * self.efficiency
        return counts / exposure, variance / exposure**2

    def table(self, kind: CountKind) -> Floats:
        """The paper's coarse-grained distribution; all zero if there are no counts."""
        table = self.partition.spread(np.maximum(self.rates(kind)[0], 0))
        return table / (table.sum() or 1)

    def alice(self, kind: CountKind) -> Floats:
        """Alice's marginal of that table."""
        per_pixel = np.maximum(self.rates(kind)[0], 0) / self.partition.span
        shares = per_pixel @ self.partition.transposed.columns()
        return shares / (shares.sum() or 1)


class Tally:
    """The counts of every node of one distribution that has been measured."""

    def __init__(self, calibration: Calibration, distribution: str) -> None:
        self.calibration = calibration
        self.distribution = distribution
        self.root = Node(0, 0, calibration.pixels)
        self.counts: dict[Node, list[float]] = {}
        """Coincidences, accidentals and live time."""
        self.opened: set[Node] = set()
        """Nodes with a measured descendant."""
        self._by_text: dict[str, list[float]] = {}
        self._tiling: list[Node] | None = None
        """The finest, until a new node is measured."""

    def add(self, rows: Rows) -> None:
        columns = rows.node, rows.coincidences, rows.accidentals, rows.live
        for text, peak, background, live in zip(
            *(column.tolist() for column in columns), strict=True
        ):
            if text:
                sums = self._by_text.get(text) or self._meet(text)
                sums[0] += peak
                sums[1] += background
                sums[2] += live

    def _meet(self, text: str) -> list[float]:
        node = ancestor = Node.parse(text)
        self._tiling = None
        while 0 < ancestor.span < self.root.span:
            ancestor = ancestor.parent()
            self.opened.add(ancestor)
        self._by_text[text] = self.counts.setdefault(node, [0.0, 0.0, 0.0])
        return self._by_text[text]

    def plus(self, rows: Rows) -> "Tally":
        """A copy that includes `rows`."""
        copy = Tally(self.calibration, self.distribution)
        copy.counts = {node: sums.copy() for node, sums in self.counts.items()}
        copy.opened = set(self.opened)
        copy.add(rows)
        return copy

    def finest_tiling(self, node: Node) -> list[Node]:
        """Measured nodes that tile `node`; none if part of it has no reading."""
        if node in self.opened:
            parts = [self.finest_tiling(child) for child in node.children()]
            if all(parts):
                return [leaf for part in parts for leaf in part]
        return [node] if node in self.counts else []

    def leaves(self, nodes: Sequence[Node] | None = None) -> Leaves | None:
        """The finest tiling measured, or the given nodes with zeros where unread."""
        if nodes is None:
            nodes = self._tiling = self._tiling or self.finest_tiling(self.root)
        if not nodes:
            return None
        calibration = self.calibration
        partition = Partition.of(nodes, calibration.pixels)
        unread = (0.0, 0.0, 0.0)
        readings = [self.counts.get(node, unread) for node in nodes]
        peak, background, live = _columns(readings, float)
        efficiency = partition.mean_over(
            calibration.efficiency(self.distribution, "a"),
            calibration.efficiency(self.distribution, "b"),
        )
        kappa = calibration.windows.kappa
        return Leaves(partition, peak, background, live, efficiency, kappa)


def _columns(triples: Sequence[Sequence[Any]], dtype: type) -> NDArray[Any]:
    return np.fromiter(chain.from_iterable(triples), dtype).reshape(-1, 3).T
