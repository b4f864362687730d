"""The evidence that counts give against each candidate entropy."""

from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from ..records import Calibration, CountKind, Floats, Rows, Sweep
from .bound import LOG_ZERO
from .kraft import CheckedDesign
from .sensitivity import Sensitivity

_ROWS_AT_ONCE = 64
"""So few that their factors for all bets stay in the processor's cache."""


class Estimate(NamedTuple):
    """A value and one standard deviation."""

    value: float
    sigma: float


@dataclass(frozen=True)
class Evidence:
    """What the sweeps so far say of one distribution, for raw or subtracted counts."""

    log_e: Floats
    slope: float = 0.0
    """How fast ``ln E`` grows with the candidate entropy, to first order."""
    moment: float = 0.0
    variance: float = 0.0
    sensitivity: Sensitivity = field(default_factory=Sensitivity)

    def entropy(self) -> Estimate | None:
        """Return the mean weight, without the statistical margin."""
        if self.slope <= 0:
            return None
        return Estimate(self.moment / self.slope, self.variance**0.5 / self.slope)

    def __add__(self, other: Self) -> Self:
        return type(self)(
            self.log_e + other.log_e,
            self.slope + other.slope,
            self.moment + other.moment,
            self.variance + other.variance,
            self.sensitivity + other.sensitivity,
        )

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
        """Return the evidence of one sweep's bet on `kind`, from `counted` counts."""
        if sweep.stake[kind] == 0:
            return cls(np.zeros_like(checked.bets[kind]))
        design, (counts, variance) = sweep.design, rows.signal(counted)
        scale = sweep.stake[kind] / rows.live
        weights, centre = design.weights[kind], design.centre[kind]
        spread = scale * (weights - centre * design.unit)
        return cls(
            _log_factor(sweep, rows, kind, checked.bets[kind], counted),
            float(counts @ (scale * design.unit)),
            float(counts @ (scale * weights)),
            float(variance @ spread**2),
            Sensitivity.of(sweep, rows, kind, checked, calibration, counted),
        )


def _log_factor(
    sweep: Sweep, rows: Rows, kind: CountKind, thetas: Floats, counted: CountKind
) -> Floats:
    """Return ``ln`` of the sweep's factor of ``E``, for each bet."""
    design, total = sweep.design, np.zeros_like(thetas)
    scale = sweep.stake[kind] / rows.live

    def summed(part: np.ndarray, x: Floats) -> Floats:
        # A factor at or below zero voids the bet even where its count is zero.
        with np.errstate(invalid="ignore", divide="ignore"):
            logs = _weighted(np.log1p(-x), rows.coincidences[part])
            if counted == "subtracted":
                logs += _weighted(np.log1p(x / rows.kappa), rows.accidentals[part])
            return logs

    # Rows without a unit give the same factor for every bet.
    fixed, varying = np.flatnonzero(design.unit == 0), np.flatnonzero(design.unit)
    total += summed(fixed, design.weights[kind][fixed] * scale[fixed])
    for start in range(0, len(varying), _ROWS_AT_ONCE):
        part = varying[start : start + _ROWS_AT_ONCE]
        x = design.weights[kind][part] - np.outer(thetas, design.unit[part])
        total += summed(part, x * scale[part])
    return np.where(np.isfinite(total), total, LOG_ZERO)


def _weighted(logs: Floats, counts: Floats) -> Floats:
    """Return ``logs @ counts``. A matrix product may skip a count of zero."""
    return np.einsum("...m,m", logs, counts)
