"""The evidence of many sweeps, summed for each distribution and kind of counts."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from ..records import COUNT_KINDS, Calibration, CountKind, Rows, Sweep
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
    largest: Mapping[tuple[str, CountKind], float] = field(default_factory=dict)
    """The largest weight of any cell in a sound bet, in bits."""
    charged: frozenset[str] = frozenset()
    """The distributions with a charged bet."""
    sweeps: Counter[str] = field(default_factory=Counter)

    def __add__(self, other: Self) -> Self:
        largest = {k: max(v, self.largest.get(k, v)) for k, v in other.largest.items()}
        return type(self)(
            {key: own + other.evidence[key] for key, own in self.evidence.items()},
            {key: own + other.sound[key] for key, own in self.sound.items()},
            {**self.largest, **largest},
            self.charged | other.charged,
            self.sweeps + other.sweeps,
        )

    @property
    def is_whole(self) -> bool:
        """Whether every distribution has a sweep."""
        return all(self.sweeps[name] for name, _ in self.evidence)

    def largest_weights(self, kind: CountKind) -> dict[str, float]:
        return {name: w for (name, own), w in self.largest.items() if own == kind}


class SweepEvaluator:
    """Checks each sweep's design, and turns its counts into sums."""

    def __init__(self, calibration: Calibration) -> None:
        self._calibration, self._grid = calibration, entropy_grid(calibration.pixels)
        names, blank = calibration.layout.distributions, np.zeros_like(self._grid)
        nothing = {(n, kind): Evidence(blank) for n in names for kind in COUNT_KINDS}
        self.nothing = Sums(nothing, nothing)
        self._stated = repr(calibration)

    def sums(self, sweep: Sweep, rows: Rows) -> Sums:
        """Return the sums of one sweep, or raise `InvalidDesign`."""
        name, checked = sweep.distribution, self._check(sweep)
        evidence = sound = self._gathered(sweep, rows, checked)
        if charged := sweep.charged:
            checked = self._check(charged)
            sound = self._gathered(charged, rows, checked)
        if not (checked.is_balanced or checked.is_charged):
            return Sums(evidence, self.nothing.sound, sweeps=Counter([name]))
        return Sums(
            evidence,
            sound,
            {(name, kind): max(checked.largest[kind], 0.0) for kind in COUNT_KINDS},
            frozenset(() if checked.is_balanced else [name]),
            Counter([name]),
        )

    def _check(self, sweep: Sweep) -> CheckedDesign:
        name, design = sweep.distribution, sweep.design
        key = self._stated, name, design.digest
        if not (checked := _CHECKED.get(key)):
            if len(_CHECKED) >= _MOST_CHECKED:
                _CHECKED.clear()
            checked = check_design(design, self._calibration, name, self._grid)
            _CHECKED[key] = checked
        return checked

    def _gathered(self, sweep: Sweep, rows: Rows, checked: CheckedDesign) -> Gathered:
        found = dict(self.nothing.evidence)
        for kind in COUNT_KINDS:
            found[sweep.distribution, kind] = Evidence.of(
                sweep, rows, kind, checked, self._calibration
            )
        return found
