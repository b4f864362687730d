"""The evidence of many sweeps, summed for each distribution and kind of counts."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from ..records import COUNT_KINDS, Calibration, CountKind, Rows, Sweep
from ..records.pages import recounted
from .bound import entropy_grid
from .evidence import Evidence
from .kraft import CheckedDesign, check_design

Gathered = Mapping[tuple[str, CountKind], Evidence]

_CHECKED: dict[tuple[str, str, bytes], CheckedDesign] = {}
"""Checking is slow. Sweeps repeat their designs, and plan and display see the same."""
_MOST_CHECKED = 64


@dataclass(frozen=True)
class Sums:
    """What some sweeps say together. Add two to get what all of them say."""

    evidence: Gathered
    """Of all bets, as if no mask diffracted."""
    sound: Gathered
    """Of the bets that hold under diffraction: balanced ones, and charged ones."""
    wide: Gathered
    """Of the same bets, with the pairs that spill out of the coincidence window."""
    largest: Mapping[tuple[str, CountKind], float] = field(default_factory=dict)
    """The largest weight of any sound bet, as `CheckedDesign` gives it."""
    charged: frozenset[str] = frozenset()
    """The distributions with a charged bet."""
    balanced: frozenset[str] = frozenset()
    """Those with a balanced one."""
    sweeps: Counter[str] = field(default_factory=Counter)

    def __add__(self, other: Self) -> Self:
        largest = {k: max(v, self.largest.get(k, v)) for k, v in other.largest.items()}
        return type(self)(
            _added(self.evidence, other.evidence),
            _added(self.sound, other.sound),
            _added(self.wide, other.wide),
            {**self.largest, **largest},
            self.charged | other.charged,
            self.balanced | other.balanced,
            self.sweeps + other.sweeps,
        )

    @property
    def is_whole(self) -> bool:
        """Whether every distribution has a sweep."""
        return all(self.sweeps[name] for name, _ in self.evidence)


def _added(first: Gathered, second: Gathered) -> Gathered:
    # Most of a sweep's entries are empty, and adding takes time.
    return {
        key: own + second[key] if key in second else own for key, own in first.items()
    }


class SweepEvaluator:
    """Checks each sweep's design, and turns its counts into sums."""

    def __init__(self, calibration: Calibration) -> None:
        self._calibration, self._grid = calibration, entropy_grid(calibration.pixels)
        names, blank = calibration.layout.distributions, np.zeros_like(self._grid)
        nothing = {(n, kind): Evidence(blank) for n in names for kind in COUNT_KINDS}
        self.nothing = Sums(nothing, nothing, nothing)
        self._stated = repr(calibration)

    def sums(self, sweep: Sweep, rows: Rows, window_share: float) -> Sums:
        """Return one sweep's sums, to be added to others, or raise `InvalidDesign`.

        `window_share` must come from earlier rows.
        """
        name, checked = sweep.distribution, self.check(sweep)
        evidence = sound = self._gathered(sweep, rows, checked)
        if charged := sweep.charged:
            sweep, checked = charged, self.check(charged)
            sound = self._gathered(sweep, rows, checked)
        if not (checked.is_balanced or checked.is_charged):
            return Sums(evidence, {}, {}, sweeps=Counter([name]))
        return Sums(
            evidence,
            sound,
            self._widened(sweep, rows, checked, window_share),
            {(name, kind): max(checked.largest[kind], 0.0) for kind in COUNT_KINDS},
            frozenset(() if checked.is_balanced else [name]),
            frozenset([name] if checked.is_balanced else ()),
            Counter([name]),
        )

    def check(self, sweep: Sweep) -> CheckedDesign:
        """Return what follows from a sweep's design, or raise `InvalidDesign`."""
        name, design = sweep.distribution, sweep.design
        key = self._stated, name, design.digest
        if not (checked := _CHECKED.get(key)):
            for oldest in list(_CHECKED)[:-_MOST_CHECKED]:
                _CHECKED.pop(oldest, None)
            checked = check_design(design, self._calibration, name, self._grid)
            _CHECKED[key] = checked
        return checked

    def _gathered(self, sweep: Sweep, rows: Rows, checked: CheckedDesign) -> Gathered:
        return {
            (sweep.distribution, kind): Evidence.of(
                sweep, rows, kind, checked, self._calibration, kind
            )
            for kind in COUNT_KINDS
        }

    def _widened(
        self, sweep: Sweep, rows: Rows, checked: CheckedDesign, window_share: float
    ) -> Gathered:
        """Bet on the wide window's pairs, which no change of the peak's shape loses."""
        own, wide = self._calibration.windows, self._calibration.windows.widened()
        rows = recounted(rows, wide)
        # Raw counts keep as many accidentals for each pair as their own window has.
        removed = max(wide.peak - own.peak / window_share, 1e-9)
        raw = replace(rows, kappa=2 * wide.background / removed)
        return {
            (sweep.distribution, kind): Evidence.of(
                sweep, counted, kind, checked, self._calibration, "subtracted"
            )
            for kind, counted in zip(COUNT_KINDS, (raw, rows), strict=True)
        }
