"""Grow the quad-tree of one distribution by the paper's rule."""

import numpy as np

from ..core.records import Calibration, Node, Request
from ..core.witness.leaves import Leaves, Tally

_ROOT_COUNTS = 100
_ROOT_PATIENCE = 60.0
"""The total rate is read until it has that many counts, or for this many seconds."""


class Tree:
    def __init__(self, calibration: Calibration, distribution: str, min_span: int = 1):
        self.distribution = distribution
        self.tally = Tally(calibration, distribution)
        self.min_span = min_span
        self._split: set[Node] = set()

    def nodes(self) -> list[Node]:
        """The leaves, measured or not."""
        self._split |= self.tally.opened
        leaves, waiting = [], [self.tally.root]
        while waiting:
            node = waiting.pop()
            if node in self._split:
                waiting += node.children()[::-1]
            else:
                leaves.append(node)
        return leaves

    def readings(self, nodes: list[Node]) -> Leaves:
        leaves = self.tally.leaves(nodes)
        assert leaves is not None
        return leaves

    def total_rate(self) -> float:
        return float(self.readings([self.tally.root]).rates("raw")[0][0])

    def needs_total(self) -> bool:
        counts, _, seconds = self.tally.counts.get(self.tally.root, (0, 0, 0))
        return counts < _ROOT_COUNTS and seconds < _ROOT_PATIENCE

    def refine(self, alpha: float, beta: float) -> tuple[list[Node], int]:
        """Split the stable leaves above the threshold.

        Returns the leaves that are unstable, and the number of all leaves.
        """
        nodes = self.nodes()
        leaves = self.readings(nodes)
        needed = alpha * self.total_rate() * leaves.seconds * leaves.efficiency
        excess = leaves.coincidences - needed
        # An empty leaf is given the error of one count, not an error of zero.
        stable = np.abs(excess) >= beta * np.sqrt(np.maximum(leaves.coincidences, 1))
        stable = (stable | (alpha == 0) | (len(nodes) == 1)) & (leaves.seconds > 0)
        bright = (excess >= 0) | (len(nodes) == 1)
        split = stable & bright & (leaves.partition.span > self.min_span)
        unstable = []
        for node, is_stable, is_split in zip(nodes, stable, split, strict=True):
            if is_split:
                self._split.add(node)
                unstable += node.children()
            elif not is_stable:
                unstable.append(node)
        return unstable, len(nodes) + 3 * int(split.sum())

    def requests(self, nodes: list[Node], phase: str, dwell: float) -> list[Request]:
        return [
            Request(self.distribution, phase, *node.masks(), dwell, str(node))
            for node in nodes
        ]
