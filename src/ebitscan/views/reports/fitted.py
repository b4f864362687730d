"""Fit the ridge plan's model to a run's rows. No bound depends on this."""

import numpy as np

from ...core.controls import ControlCounts
from ...core.records import Floats
from ...sampling.background import serial_algebra
from ...sampling.ridge.fit_tuning import CORRELATOR_ERROR
from ...sampling.ridge.model import PARAMETERS, table
from ...sampling.ridge.scout import Scout
from ..results.joint import Correlators, Joint
from ..results.pooled import Pooled

_FEWEST_READINGS = 2 * PARAMETERS


def fitted(batches: Pooled, controls: ControlCounts, name: str) -> Joint | None:
    """Return the fitted distribution; None if the rows are too few, or dark."""
    calibration = controls.calibration
    scout = Scout(calibration, name)
    with serial_algebra():
        scout.first_look(controls)
        for rows in batches:
            scout.absorb(rows)
        if not _is_ready(scout):
            return None
        model, readings = scout.model(), scout.readings
        grid, data = table(model.segments, calibration.pixels), readings.data()
        read = ((data.alice @ grid) * data.bob).sum(axis=1)
    if len(read) < _FEWEST_READINGS or not grid.any():
        return None
    pairs = np.maximum(grid, 0).astype(float)
    pairs /= pairs.sum()
    # Accidentals join unrelated photons, so they fall as the product of the beams.
    chance = np.outer(pairs.sum(axis=1), pairs.sum(axis=0))
    share = readings.accidental_rate / (readings.accidental_rate + readings.pair_rate)
    raw = (1 - share) * pairs + share * chance
    # Only a correlator weighs some pixels by -1.
    signed = (data.alice < 0).any(axis=1) | (data.bob < 0).any(axis=1)
    # The fit adds an allowance for its model, which is no error of the measurement.
    noise = np.sqrt(data.error[signed] ** 2 - CORRELATOR_ERROR**2)
    return Joint(
        {"subtracted": _shortened(pairs), "raw": _shortened(raw)},
        "fit",
        float(np.mean(((read - data.value) / data.error) ** 2)),
        Correlators(data.value[signed], noise, read[signed].astype(float)),
    )


def _shortened(shares: Floats) -> Floats:
    """Drop digits that mean nothing, and would double the size of an export."""
    return shares.astype(np.float32).astype(float)


def _is_ready(scout: Scout) -> bool:
    leaves = scout.tree.tally.leaves()
    return bool(leaves and len(leaves.partition) > 1 and scout.pair_rate)
