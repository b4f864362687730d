"""Designs and sweeps built by hand, on exact or noisy counts."""

import numpy as np

from ebitscan.core.records import COUNT_KINDS, Node, Sweep
from ebitscan.masks import encode
from ebitscan.sampling import Batch
from ebitscan.sampling.weights import tree_weights, valid_design
from tests.presets import leaf_shares


def random_design(rng, calibration, name="x", pairs=7):
    """Overlapping masks with arbitrary weights, and units of either sign."""
    masks = rng.random((2, pairs, calibration.pixels)) < 0.5
    masks[:, 0] = True
    unit = np.append(1.0, rng.uniform(-0.1, 0.3, pairs - 1))
    bets = {figure: rng.normal(0, 1.5, pairs) for figure in COUNT_KINDS}
    texts = ([encode(mask) for mask in side] for side in masks)
    dwell = rng.integers(1, 4, pairs).astype(float)
    return valid_design(*texts, dwell, unit, bets, calibration, name)


def tree_design(world, name, partition):
    """The best weights for these leaves, from the exact table."""
    bets = {}
    for figure in COUNT_KINDS:
        shares = leaf_shares(world.table(name, figure), partition) + 1e-9
        weights = tree_weights(partition, shares)
        bets[figure] = weights - weights @ shares
    nodes = map(Node, partition.a, partition.b, partition.span)
    masks = map(list, zip(*(node.masks() for node in nodes), strict=True))
    ones = np.ones(len(partition))
    return valid_design(*masks, ones, ones, bets, world.calibration, name)


def swept(world, name, design, stake, rng=None):
    """A sweep and its rows."""
    sweep = Sweep(name, design, dict.fromkeys(COUNT_KINDS, stake))
    batch = Batch.of_sweep(sweep, "iterative", [""] * len(design.dwell))
    return sweep, world.measure(batch.requests, rng)
