"""The double-Gaussian presets as offline worlds, and exact rates on their trees."""

from functools import cache

import numpy as np

from ebitscan import load_bench
from ebitscan.app.config.loading import read_bench_file
from ebitscan.core.records import Node
from ebitscan.core.witness.leaves import Partition
from ebitscan.drivers.sim.sources import double_gaussian
from tests.offline import World
from tests.small import DISTRIBUTIONS


@cache
def preset_world(preset):
    source = read_bench_file(preset).source
    calibration = load_bench(preset, seed=0).calibration
    tables = {
        name: double_gaussian(
            calibration.pixels,
            getattr(source.sigma_px, name),
            getattr(source.schmidt_number, name[-1]),
            anticorrelated=name.startswith("k"),
        )
        for name in DISTRIBUTIONS
    }
    return World(tables, calibration, source.coincidence_rate, source.accidental_share)


def leaf_shares(table, partition):
    nodes = zip(partition.a, partition.b, partition.span, strict=True)
    return np.array([table[a : a + n, b : b + n].sum() for a, b, n in nodes])


def exact_tree(table, alpha):
    """The paper's rule on exact rates, written out apart from the sampler."""

    def leaves(node):
        a, b, span = node
        if span == 1 or table[a : a + span, b : b + span].sum() <= alpha * table.sum():
            return [node]
        return [leaf for child in node.children() for leaf in leaves(child)]

    return Partition.of(leaves(Node(0, 0, len(table))), len(table))
