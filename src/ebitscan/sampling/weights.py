"""Weights that obey Kraft's inequality."""

from collections.abc import Mapping

import numpy as np

from ..core.records import Calibration, CountKind, Design, Floats
from ..core.witness.balance import is_balanced
from ..core.witness.kraft import column_excess, leakage_corners, paint
from ..core.witness.leaves import Partition


def tree_weights(partition: Partition, shares: Floats, steps: int = 300) -> Floats:
    """The weights that give the least bound on ``H(A|B)`` for these leaf shares.

    An iteration of the Blahut-Arimoto kind; the weights are valid after any step.
    """
    shares = np.maximum(shares / shares.sum(), 1e-30)
    columns = partition.columns()
    leaves_of_column = columns.T.tocsr()
    bob = np.full(partition.pixels, 1 / partition.pixels)
    for _ in range(steps):
        fractions = shares / (columns @ bob)
        sums = leaves_of_column @ fractions
        if sums.max() < 1 + 1e-5:
            break
        bob = np.maximum(bob * sums, 1e-60)
    return np.log2(partition.span * sums.max() / fractions)


def valid_design(
    mask_a: list[str],
    mask_b: list[str],
    dwell: Floats,
    unit: Floats,
    bets: Mapping[CountKind, Floats],
    calibration: Calibration,
    distribution: str,
) -> Design:
    """Make a valid design from any coefficients.

    `bets` are weights less the expected entropy times `unit`. The entropy that they
    really test becomes the centre, so poor coefficients cost ebits and never validity.
    """
    centre = dict.fromkeys(bets, -np.inf)
    balanced = is_balanced(
        Design(mask_a, mask_b, dwell, unit, bets, centre), calibration.pixels
    )
    for corner in leakage_corners(calibration, balanced):
        grids = paint(mask_a, mask_b, list(bets.values()), corner, distribution)
        for kind, grid in zip(bets, grids, strict=True):
            centre[kind] = max(centre[kind], float(column_excess(grid).max()))
    weights = {kind: bets[kind] + centre[kind] * unit for kind in bets}
    return Design(mask_a, mask_b, dwell, unit, weights, centre)
