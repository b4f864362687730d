"""How much of a run's time its rounds of controls may take."""

import math

from ..core.controls import ControlCounts, cone, gratings
from ..core.controls.counts import BAND, OPEN, SWITCH
from ..core.records import CountKind
from .batches import Budget
from .control_masks import control_slowdown

_SHARE = 0.092
"""Of a run of up to an hour. A longer run needs less, by the root of its length."""
_BAND_SHARE = 0.09
"""The further time for each band that a cone cuts, over that of all other controls."""
_COUPLING_SHARE, _MOST_CHANCE = 5.0, 0.2
"""The same for the coupling's test, if raw counts are favoured, times the accidentals'
share to the power 2/3. A further second would then save no more than it costs."""
_GRATING_SHARE, _MOST_GRATING_SHARE = 0.008, 0.02
"""Of the run, for each axis's gratings. A dim source may take the larger one."""
_GRATING_SINGLES, _LONGEST_GRATINGS = 3e6, 8.0
"""The singles that open mirrors should give in that time, and its usual limit."""
_GRATING_ROWS = 18


def _allowance(elapsed: float) -> float:
    """Return the seconds that the controls may have taken by that time."""
    return _SHARE * min(elapsed, math.sqrt(3600 * elapsed))


class ControlTime:
    """The seconds for each control in a run of `seconds`, by the counts so far."""

    def __init__(
        self, counts: ControlCounts, seconds: float, favour: CountKind
    ) -> None:
        self._counts, self._seconds, self._favour = counts, seconds, favour

    def allowed(self, end: float, budget: Budget) -> float:
        """Return the seconds that all controls may have taken by the time `end`."""
        further = sum(
            self._band_seconds(name, end) + self._coupling_seconds(name, end)
            for name in self._counts.distributions
        )
        return _allowance(end) + further + self.gratings(budget)

    def _coupling_seconds(self, name: str, end: float) -> float:
        """Return one table's further time up to `end`. Raw counts pay for its noise."""
        opened = self._counts.of(OPEN, name).values()
        chance = sum(row.chance / (row.coincidences + 1) for row in opened)
        chance = min(chance, _MOST_CHANCE) * (self._favour == "raw")
        each = _allowance(end) / len(self._counts.distributions)
        return _COUPLING_SHARE * chance ** (2 / 3) * each

    def coupling_left(self, name: str, end: float, budget: Budget) -> float:
        done = sum(reading.dwell for reading in self._counts.of(SWITCH, name).values())
        return max(
            self._coupling_seconds(name, end) - done * budget.half_open_slowdown, 0.0
        )

    def _band_seconds(self, name: str, end: float) -> float:
        """Return one band's time up to `end`. The fringe of a soft edge needs less."""
        shares = cone.outside_masks(self._counts, name).values()
        return _BAND_SHARE * _allowance(end) * math.sqrt(min(sum(shares), 1))

    def band_left(self, name: str, end: float, budget: Budget) -> float:
        done = sum(reading.dwell for reading in self._counts.of(BAND, name).values())
        return max(self._band_seconds(name, end) - done * budget.slack, 0.0)

    def grating_dwell(self, axis: str) -> float:
        usual = min(_GRATING_SHARE * self._seconds, _LONGEST_GRATINGS)
        opened = self._counts.of(OPEN, axis).values()
        needed = sum(_GRATING_SINGLES / (r.singles("a") + 1) for r in opened)
        return max(usual, min(needed, _MOST_GRATING_SHARE * self._seconds))

    def gratings(self, budget: Budget) -> float:
        """Return the bench time of the pixel product's test, with all its moves."""
        axes = gratings.tested_axes(self._counts.calibration)
        counting = sum(map(self.grating_dwell, axes)) * control_slowdown(budget)
        moves = _GRATING_ROWS * len(axes) * budget.per_row + budget.per_basis
        return counting + moves if axes else 0.0
