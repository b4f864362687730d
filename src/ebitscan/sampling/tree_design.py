"""A sweep over the leaves of a tree, with weights learned from their counts so far."""

from dataclasses import dataclass, replace

import numpy as np

from ..core.records import COUNT_KINDS, Calibration, CountKind, Floats, Node
from ..core.witness.leaves import Partition
from .stakes import SweepProposal
from .tree import Tree
from .weights import tree_weights, valid_design

_LEAVES_PER_OPEN_ROW = 100
_SURCHARGE = 6.0
"""A lost pair is charged at most this many bits over those of a flat table."""


@dataclass(frozen=True)
class _Leakage:
    """How light through closed mirrors mixes the leaves."""

    partition: Partition
    a: float
    b: float

    def into_leaves(self, per_cell: Floats) -> Floats:
        """On each leaf, the mean that other leaves' coefficients add."""
        partition, ones = self.partition, np.ones(self.partition.pixels)
        by_row = partition.mean_over(partition.transposed.columns().T @ per_cell, ones)
        by_column = partition.mean_over(ones, partition.columns().T @ per_cell)
        return (
            self.b * (by_row - per_cell)
            + self.a * (by_column - per_cell)
            + self.a * self.b * per_cell.sum()
        )

    def coefficients_for(self, wanted: Floats) -> Floats:
        """Coefficients that give `wanted` on each leaf, leaks included."""
        coefficients = wanted
        for _ in range(8 if self.a or self.b else 0):
            coefficients = (coefficients + wanted - self.into_leaves(coefficients)) / 2
        return coefficients


def tree_proposal(tree: Tree, dwell: float) -> SweepProposal:
    """Every leaf once, in random order so that drift favours none.

    Open rows among them show how much light the leaves lose.
    """
    nodes = tree.nodes()
    shuffle = np.random.default_rng(len(nodes)).permutation(len(nodes))
    nodes = [nodes[index] for index in shuffle]
    calibration = tree.tally.calibration
    leaves = tree.readings(nodes)
    leakage = _leakage(calibration, leaves.partition)
    count = max(2, len(nodes) // _LEAVES_PER_OPEN_ROW)
    places = ((np.arange(count) + 0.5) * len(nodes) / count).astype(int)

    def with_open(values: Floats, opened: float = 0.0) -> Floats:
        return np.insert(values, places, opened)

    rates, bets, charged = {}, {}, {}
    for kind in COUNT_KINDS:
        rate, variance, shares = _expected_rates(tree, nodes, kind)
        weights = tree_weights(leaves.partition, shares)
        entropy = weights @ shares / shares.sum()
        wanted = (weights - entropy) / leaves.efficiency
        bets[kind] = with_open(leakage.coefficients_for(wanted))
        # Every pair pays the charge, and a leaf gives back what its weight falls short.
        charge = min(wanted.max(), np.log2(calibration.pixels) + _SURCHARGE - entropy)
        refunds = leakage.coefficients_for(np.minimum(wanted - charge, 0))
        charged[kind] = with_open(np.minimum(refunds, 0), charge / count)
        root = tree.readings([tree.tally.root])
        total = max(float(root.rates(kind)[0][0] * root.efficiency[0]), rate.sum())
        rates[kind] = with_open(rate, total), with_open(variance, total)
    rows = np.insert(np.array([str(node) for node in nodes], object), places, "")
    masks = [Node.parse(row or str(tree.tally.root)).masks() for row in rows]
    plain, second = (
        valid_design(
            [alice for alice, _ in masks],
            [bob for _, bob in masks],
            np.full(len(rows), dwell),
            unit,
            coefficients,
            calibration,
            tree.distribution,
        )
        for unit, coefficients in (
            (with_open(1 / leaves.efficiency), bets),
            (with_open(np.zeros(len(nodes)), 1 / count), charged),
        )
    )
    return SweepProposal(
        tree.distribution, replace(plain, charged=second), rates, list(rows)
    )


def _leakage(calibration: Calibration, partition: Partition) -> _Leakage:
    known = calibration.leakage
    return _Leakage(partition, known.get("a", 0.0), known.get("b", 0.0))


def _expected_rates(
    tree: Tree, nodes: list[Node], kind: CountKind
) -> tuple[Floats, Floats, Floats]:
    """Detected rates, their variance in one second, and positive corrected rates."""
    # A leaf that has not been read yet takes a quarter of its parent's rate.
    unread = np.array([node not in tree.tally.counts for node in nodes])
    stand_ins = [n.parent() if new else n for n, new in zip(nodes, unread, strict=True)]
    leaves = tree.readings(stand_ins)
    leaves = replace(leaves, seconds=np.where(unread, 4, 1) * leaves.seconds + 1e-9)
    rate, variance = leaves.rates(kind)
    exposure = leaves.seconds * leaves.efficiency
    variance = variance + exposure**-2
    # An empty leaf is taken to hold half of its error, or one count would cost dearly.
    positive = (rate + np.sqrt(rate**2 + variance)) / 2
    return (
        rate * leaves.efficiency,
        variance * exposure * leaves.efficiency,
        positive,
    )
