"""How far a distribution's mean weight would move if a stated value were wrong."""

from dataclasses import dataclass
from operator import add
from typing import Self

import numpy as np

from ..records import SIDES, Calibration, CountKind, Rows, Sweep
from .kraft import CheckedDesign


@dataclass(frozen=True)
class Sensitivity:
    """Sums over sweeps. Divided by `slope`, each is in bits of entropy understated."""

    slope: float = 0.0
    dead_a: float = 0.0
    dead_b: float = 0.0
    """For each second by which the true dead time is longer."""
    background: float = 0.0
    """For each unit by which the background's ratio is higher."""
    leakage: float = 0.0
    """If the mirrors did not leak at all."""
    coupling: float = 0.0
    """For each unit of relative error on any cell."""
    drift: float = 0.0
    """For the change of brightness that each sweep showed, or that is stated."""
    curvature: float = 0.0
    """A limit on the second order, for each square second of dead time."""

    def __add__(self, other: Self) -> Self:
        return type(self)(*map(add, vars(self).values(), vars(other).values()))

    @classmethod
    def of(
        cls,
        sweep: Sweep,
        rows: Rows,
        kind: CountKind,
        checked: CheckedDesign,
        calibration: Calibration,
        counted: CountKind,
    ) -> Self:
        """Return the sums for one sweep."""
        design, stake = sweep.design, sweep.stake[kind]
        bet = stake * (design.weights[kind] - design.centre[kind] * design.unit)
        rates = rows.signal(counted)[0] / rows.live
        slope, parts = stake * float(design.unit @ rates), bet * rates
        chance = rows.accidentals / rows.kappa / rows.live
        # A changing brightness moves a sum by its total change times the largest
        # partial sum, at most.
        running = np.cumsum(
            parts - parts.sum() * np.abs(parts) / (np.abs(parts).sum() or 1)
        )
        singles = [
            calibration.arriving(getattr(rows, f"singles_{s}"), s) for s in SIDES
        ]
        sums = (
            slope,
            *(float(parts @ own) for own in singles),
            -float(bet @ chance) if counted == "subtracted" else 0.0,
            slope * checked.without_leak[kind],
            # The weights' mean is zero, so those below it make up half of their sizes.
            slope * 2 * checked.depth[kind],
            float(np.abs(running).max()) * _total_change(rows, calibration),
            float(parts.clip(0) @ np.add(*singles) ** 2),
        )
        return cls(*sums)


def _total_change(rows: Rows, calibration: Calibration) -> float:
    """Return the summed rise and fall of the open rows' singles, beyond their noise."""
    opened = rows.select(rows.are_open(calibration.pixels))
    singles = calibration.arriving(opened.singles_a, "a")
    singles = singles + calibration.arriving(opened.singles_b, "b") + 1
    variance = 1 / (singles * opened.dwell)
    steps = np.abs(np.diff(np.log(singles))) - 2 * np.sqrt(variance[1:] + variance[:-1])
    # The rows of a burst all end together, but took at least their dwells.
    seconds = max(np.ptp(rows.bench_time), rows.dwell.sum() - rows.dwell.max())
    stated = calibration.drift_per_minute * float(seconds) / 60
    return max(float(np.maximum(steps, 0).sum()), stated)
