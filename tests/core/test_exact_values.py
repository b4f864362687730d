"""Figures that follow from exact rates, and so have right answers."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

from ebitscan.core.certificate import total_ceiling
from ebitscan.core.records import COUNT_KINDS
from ebitscan.core.witness import conditional_entropy, entangled_dimension
from ebitscan.core.witness.entropy import axis_ceiling
from ebitscan.core.witness.leaves import Partition
from ebitscan.sampling.estimate import spread_entropy
from ebitscan.sampling.weights import tree_weights
from tests.core.designs import swept, tree_design
from tests.offline import Accumulator, World
from tests.presets import exact_tree, leaf_shares, preset_world
from tests.small import DISTRIBUTIONS

# Full resolution, the paper's estimate and the best weights; subtracted, then raw.
REFERENCE = {
    "x": (10.9375, 1384, (3.5411, 3.7307, 3.7335), (4.4450, 4.5980, 4.6057)),
    "y": (11.0296, 1366, (3.6313, 3.8058, 3.8085), (4.5218, 4.6639, 4.6715)),
}


def estimate_and_bound(table, partition):
    shares = leaf_shares(table, partition)
    weights = tree_weights(partition, shares, steps=2000)
    return spread_entropy(partition, shares).value, weights @ shares / shares.sum()


@pytest.mark.parametrize("name", DISTRIBUTIONS)
def test_each_distribution_of_reference(name):
    world = preset_world("reference")
    ceiling, leaves, subtracted, raw = REFERENCE[name[-1]]
    product = world.calibration.pixel_product[name[-1]]
    assert axis_ceiling(product) == pytest.approx(ceiling, abs=1e-4)
    partition = exact_tree(world.table(name, "raw"), 0.002)
    assert len(partition) == leaves
    for figure, expected in (("subtracted", subtracted), ("raw", raw)):
        table = world.table(name, figure)
        found = conditional_entropy(table), *estimate_and_bound(table, partition)
        assert found == pytest.approx(expected, abs=1e-3)


def test_the_most_that_reference_can_give():
    world = preset_world("reference")
    assert world.true_bound("subtracted") == pytest.approx(7.623, abs=1e-3)
    assert world.true_bound("raw") == pytest.approx(4.034, abs=1e-3)


def test_even_spreading_can_lower_the_entropy_but_weights_cannot():
    table = np.zeros((4, 4))
    table[:, 0] = 0.25
    coarse = [(0, 0, 2), (0, 2, 2), (2, 2, 2)]
    fine = [(2, 0, 1), (2, 1, 1), (3, 0, 1), (3, 1, 1)]
    estimate, bound = estimate_and_bound(table, Partition.of(coarse + fine, 4))
    assert conditional_entropy(table) == pytest.approx(2)
    assert estimate == pytest.approx(1.6887, abs=1e-4)
    assert 2 - 1e-12 <= bound < 2.001


def test_a_product_state_gets_a_positive_estimate_and_no_certificate():
    def normal(sigma):
        return np.diff(norm.cdf(np.arange(513) - 256, scale=sigma))

    position = np.outer(normal(64), np.arange(512) == 256)
    momentum = np.outer(normal(32), np.ones(512))
    tables = {"x": position, "y": position, "kx": momentum, "ky": momentum}
    world = World.of(tables, 0.5 / (64 * 32), rate=1e7, share=0)
    accumulator = Accumulator(world.calibration)
    witnesses = np.full(2, total_ceiling(world.calibration))
    for name, table in world.tables.items():
        partition = exact_tree(table, 0.01)
        witnesses -= estimate_and_bound(table, partition)
        accumulator.add(*swept(world, name, tree_design(world, name, partition), 1e-4))
    assert witnesses / 2 == pytest.approx([0.208, -0.526], abs=1e-3)
    for figure in COUNT_KINDS:
        assert -1.2 < accumulator.certificate().lower_limit(figure) < 2 * -0.526


def test_a_grid_that_holds_no_beam_certifies_nothing():
    # The witness alone would give 1.9 ebits here before a single count.
    calibration = World.of(np.ones((32, 32)), 0.0032).calibration
    assert total_ceiling(calibration) - 4 * 5 > 1.8
    assert Accumulator(calibration).certificate().bound("raw").certified == 0


def test_a_tolerance_on_the_pixel_products_is_paid_in_full():
    exact = World.of(np.ones((4, 4)), np.pi).calibration
    unsure = replace(exact, pixel_product_tolerance=0.1)
    bounds = [Accumulator(c).certificate().lower_limit("raw") for c in (exact, unsure)]
    assert bounds == pytest.approx([2 - 8, 2 - 8 - 2 * np.log2(1.1)])


def test_the_dimension_is_the_least_that_holds_the_ebits():
    ebits = [-1, 0, 0.01, 1, np.log2(3), 7.11]
    assert [entangled_dimension(e) for e in ebits] == [1, 1, 2, 2, 3, 139]
