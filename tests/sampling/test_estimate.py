"""The paper's estimate and its errors."""

import numpy as np
import pytest

from ebitscan.core.records import COUNT_KINDS, Node, Request
from ebitscan.core.witness.leaves import Partition, Tally
from ebitscan.drivers.sim.sources import double_gaussian
from ebitscan.sampling.estimate import leaf_entropy, resampled_sigma, spread_entropy
from tests.offline import World, entropy_given_bob
from tests.presets import exact_tree

TABLE = double_gaussian(16, 3, 4)


def tally_of(world, partition, dwell, rng=None):
    nodes = map(Node, partition.a, partition.b, partition.span)
    requests = [Request("x", "iterative", *n.masks(), dwell, str(n)) for n in nodes]
    tally = Tally(world.calibration, "x")
    tally.add(world.measure(requests, rng))
    return tally


def test_it_is_the_entropy_of_the_evenly_spread_table_less_negative_leaves():
    rng, partition = np.random.default_rng(0), exact_tree(TABLE, 0.02)
    rates = rng.normal(1, 1, len(partition))
    expected = entropy_given_bob(partition.spread(np.maximum(rates, 0)))
    assert (rates < 0).any()
    assert spread_entropy(partition, rates).value == pytest.approx(expected)
    assert spread_entropy(partition, -np.abs(rates)) is None


@pytest.mark.parametrize("figure", COUNT_KINDS)
def test_known_coupling_is_divided_out(figure):
    slope = np.linspace(0.3, 1, 16)
    world = World.of(TABLE, 1.0, coupling={"x": {"a": slope, "b": slope[::-1]}})
    leaves = tally_of(world, exact_tree(TABLE + 1, 0), 1.0).leaves()
    assert leaves.table(figure) == pytest.approx(world.table("x", figure))


def test_a_lower_resolution_merges_leaves():
    world = World.of(TABLE, 1.0)
    leaves = tally_of(world, exact_tree(TABLE + 1, 0), 1.0).leaves()
    binned = TABLE.reshape(4, 4, 4, 4).sum(axis=(1, 3))
    found = leaf_entropy(leaves, "subtracted", resolution=4).value
    assert found == pytest.approx(entropy_given_bob(binned) + 2)


def test_a_half_read_split_falls_back_to_its_parent():
    world = World.of(TABLE, 1.0)
    root = Node(0, 0, 16)
    for children, leaves in ((3, 1), (4, 4)):
        nodes = Partition.of([root, *root.children()[:children]], 16)
        assert len(tally_of(world, nodes, 1.0).leaves().partition) == leaves


@pytest.mark.parametrize("figure", COUNT_KINDS)
def test_both_errors_match_the_spread_and_fall_as_the_root_of_the_counts(figure):
    world, rng = World.of(TABLE, 1.0), np.random.default_rng(1)
    partition, spreads = exact_tree(world.table("x", "raw"), 0.03), []
    for dwell in (1.0, 100.0):
        runs = [tally_of(world, partition, dwell, rng).leaves() for _ in range(300)]
        values, sigmas = np.array([leaf_entropy(run, figure) for run in runs]).T
        spreads.append(values.std())
        assert sigmas.mean() == pytest.approx(values.std(), rel=0.15)
        redrawn = resampled_sigma(runs[0], figure, 300, rng)
        assert redrawn == pytest.approx(values.std(), rel=0.2)
    assert spreads[0] / spreads[1] == pytest.approx(10, rel=0.25)
