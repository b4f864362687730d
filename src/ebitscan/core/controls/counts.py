"""What a run has counted for its controls."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import wraps
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from ..records import SIDES, Calibration, Floats, Rows

BEAM, SWITCH, BAND, ALIGNMENT = "beam", "switch", "band", "alignment"
LINEARITY, LEAKAGE, BACKGROUND = "linearity", "leakage", "background"
GRATING = "grating"
RECHECK = "recheck"
"""The tables of SWITCH again, between sweeps. They serve the switching test alone."""
PHASES = (
    BEAM,
    SWITCH,
    RECHECK,
    BAND,
    ALIGNMENT,
    LINEARITY,
    LEAKAGE,
    BACKGROUND,
    GRATING,
)
OPEN = "open"
"""Stands for the phase of all rows with both mirrors open, whatever their own."""

ALARM = 4.5
"""Standard deviations. A sound bench fails one test 3 times in a million."""

MOST_FLICKER = 0.01
"""Flicker widens the test of linearity, but no more than flicker of this share."""

_FIRST_ROUND = 140.0
"""Seconds. The second round comes after this at the soonest, and then they double."""

Masks = tuple[str, str]
F = TypeVar("F", bound=Callable[..., Any])


class Reading(NamedTuple):
    """Summed counts, and the seconds in which they were taken."""

    coincidences: float
    chance: float
    """The background's counts, scaled to the width of the coincidence window."""
    variance: float
    """Of the coincidences less the chance ones."""
    live: float
    dwell: float
    singles_a: float
    singles_b: float
    """Singles are corrected for the stated dead time."""

    def singles(self, side: str) -> float:
        """Return one side's singles per second."""
        return getattr(self, f"singles_{side}") / self.dwell

    def pairs(self, extra: float = 1.0) -> tuple[float, float]:
        """Return true pairs per second, and their variance with `extra` counts."""
        net = self.coincidences - self.chance
        return net / self.live, (self.variance + extra) / self.live**2


@dataclass(frozen=True)
class ControlCounts:
    """The counts up to one moment, summed for each pair of masks."""

    calibration: Calibration
    sums: Mapping[tuple[str, str], Mapping[Masks, Floats]] = field(default_factory=dict)
    """By phase and distribution."""
    histogram: Any = 0
    """Summed over the open rows."""
    background: float = 0.0
    predicted: float = 0.0
    """The background counts of all rows, and what their singles would give."""
    flicker: float = 0.0
    """The largest share by which a row of linearity differed from its repeat."""
    rounds: int = 0
    """The batches with rows of linearity, of which each round has one."""
    memory: dict[Any, Any] = field(default_factory=dict, compare=False)
    """What `remembered` functions have worked out."""

    def plus(self, rows: Rows) -> "ControlCounts":
        """Return these counts with one more batch."""
        calibration, sums = self.calibration, dict(self.sums)
        is_open = rows.are_open(calibration.pixels)
        singles = (
            calibration.arriving(getattr(rows, f"singles_{side}"), side) * rows.dwell
            for side in SIDES
        )
        chance, variance = rows.accidentals / rows.kappa, rows.signal("subtracted")[1]
        numbers = np.column_stack(
            (rows.coincidences, chance, variance, rows.live, rows.dwell, *singles)
        )
        for phase in (*PHASES, OPEN):
            chosen = is_open if phase == OPEN else rows.phase == phase
            if chosen.any():
                own = dict(sums.get((phase, rows.distribution), {}))
                for index in np.flatnonzero(chosen):
                    masks = rows.mask_a[index], rows.mask_b[index]
                    own[masks] = own.get(masks, 0.0) + numbers[index]
                sums[phase, rows.distribution] = own
        width = 2e-12 * calibration.windows.background * calibration.windows.bin_ps
        products = rows.singles_a * rows.singles_b @ rows.dwell
        flicker = _flicker(rows.select(rows.phase == LINEARITY))
        return replace(
            self,
            sums=sums,
            memory=self.memory if set(PHASES).isdisjoint(rows.phase) else {},
            flicker=min(max(self.flicker, flicker), MOST_FLICKER),
            histogram=sum(map(np.asarray, rows.histogram[is_open]), self.histogram),
            rounds=self.rounds + (LINEARITY in rows.phase),
            background=self.background + float(rows.accidentals.sum()),
            predicted=self.predicted + float(products) * width,
        )

    @property
    def distributions(self) -> tuple[str, ...]:
        return self.calibration.layout.distributions

    def of(self, phase: str, name: str) -> dict[Masks, Reading]:
        """Return one control's readings in one distribution, by their masks."""
        own = self.sums.get((phase, name), {})
        return {masks: Reading(*row.tolist()) for masks, row in own.items()}


def remembered(function: F) -> F:
    """Work a function of the controls' own rows out once, until they have more."""

    @wraps(function)
    def recall(counts: ControlCounts, *arguments: str) -> Any:
        key = function.__name__, *arguments
        if key not in counts.memory:
            counts.memory[key] = function(counts, *arguments)
        return counts.memory[key]

    return cast(F, recall)


def _flicker(rows: Rows) -> float:
    singles = rows.singles_a + rows.singles_b
    spreads = (np.ptp(singles[rows.mask_a == mask]) for mask in set(rows.mask_a))
    return float(max(spreads, default=0.0) / singles.max(initial=1.0))


def round_starts(seconds: float) -> list[float]:
    """Return the bench times at which a run of this length plans its rounds."""
    doublings = max(int(math.log2(seconds / _FIRST_ROUND)), 0)
    times = [seconds / 2**power for power in range(doublings, 0, -1)]
    return [0.0, *times, *[0.75 * seconds] * (doublings > 1)]


def first_pixel(mask: str) -> int:
    """Return where a mask's first open run starts."""
    return int(mask.partition(":")[0] or 0)
