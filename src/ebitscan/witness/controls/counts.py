"""The rows of a run's controls, summed for each pair of masks."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...records import SIDES, Calibration, Floats, Rows

BAND, ALIGNMENT = "band", "alignment"
PHASES = (BAND, ALIGNMENT)

Key = tuple[str, str, str, str]
"""A phase, a distribution, Alice's mask and Bob's mask."""


class Reading(NamedTuple):
    """Counts, and the seconds in which they were taken."""

    coincidences: float = 0.0
    accidentals: float = 0.0
    live: float = 0.0
    dwell: float = 0.0
    singles_a: float = 0.0
    singles_b: float = 0.0
    """Singles are corrected for the stated dead time."""

    def singles(self, side: str) -> float:
        """Return one side's singles per second."""
        return getattr(self, f"singles_{side}") / self.dwell


@dataclass(frozen=True)
class ControlCounts:
    """What the controls have counted up to one moment."""

    calibration: Calibration
    sums: Mapping[Key, Floats] = field(default_factory=dict)

    def plus(self, rows: Rows) -> "ControlCounts":
        """Return these counts with those of the controls among `rows`."""
        rows = rows.select(np.isin(rows.phase, PHASES))
        if not len(rows):
            return self
        singles = [
            self.calibration.arriving(getattr(rows, f"singles_{side}"), side)
            * rows.dwell
            for side in SIDES
        ]
        numbers = np.column_stack(
            (rows.coincidences, rows.accidentals, rows.live, rows.dwell, *singles)
        )
        sums = dict(self.sums)
        columns = rows.phase, rows.mask_a, rows.mask_b, numbers
        for phase, alice, bob, row in zip(*columns, strict=True):
            key = phase, rows.distribution, alice, bob
            sums[key] = sums.get(key, 0.0) + row
        return ControlCounts(self.calibration, sums)

    def of(self, phase: str, name: str) -> dict[tuple[str, str], Reading]:
        """Return one control's readings in one distribution, by their masks."""
        return {
            key[2:]: Reading(*row.tolist())
            for key, row in self.sums.items()
            if key[:2] == (phase, name)
        }
