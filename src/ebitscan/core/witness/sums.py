"""The evidence of many sweeps, summed for each distribution and kind of counts."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from ..records import COUNT_KINDS, Calibration, CountKind, Design, Rows, Sweep
from .bound import entropy_grid
from .evidence import Evidence
from .kraft import CheckedDesign, check_design

Gathered = Mapping[tuple[str, CountKind], Evidence]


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
        self._checked: dict[tuple[str, bool], tuple[Design, CheckedDesign]] = {}

    def sums(self, sweep: Sweep, rows: Rows) -> Sums:
        """Return the sums of one sweep, or raise `InvalidDesign`."""
        name, checked = sweep.distribution, self._check(sweep, False)
        evidence = sound = self._gathered(sweep, rows, checked)
        if charged := sweep.charged:
            checked = self._check(charged, True)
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

    def _check(self, sweep: Sweep, is_second: bool) -> CheckedDesign:
        key, design = (sweep.distribution, is_second), sweep.design
        if key not in self._checked or self._checked[key][0] is not design:
            checked = check_design(design, self._calibration, key[0], self._grid)
            self._checked[key] = design, checked
        return self._checked[key][1]

    def _gathered(self, sweep: Sweep, rows: Rows, checked: CheckedDesign) -> Gathered:
        found = dict(self.nothing.evidence)
        for kind in COUNT_KINDS:
            found[sweep.distribution, kind] = Evidence.of(
                sweep, rows, kind, checked, self._calibration
            )
        return found
