"""Follow the ridge's width in one basis, while somebody turns its focus.

A plane that is ``d`` out of focus blurs the ridge by ``d`` times the beam's divergence,
which the other basis shows. The width gives no sign, so that comes from its change.
Both arms' errors add, so one lens can make up for the other.
"""

import math
from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import NamedTuple

from ..widths import Widths
from .diffraction import Diffraction

_CHANGE_SIGMAS, _EXCESS_SIGMAS, _SLACK = 2.5, 3.0, 0.01
_LEAST_EXCESS = 0.06
"""Below this share of the width, the effect of a wrong move would not show."""
_KEPT = 12
"""The most readings of an unchanged ridge that are averaged."""


class Level(NamedTuple):
    """The mean logarithm of the ridges' widths, and its standard error."""

    value: float
    error: float

    @classmethod
    def mean(cls, levels: Sequence["Level"]) -> "Level":
        weights = [level.error**-2 for level in levels]
        value = fmean([level.value for level in levels], weights)
        return cls(value, sum(weights) ** -0.5)

    def above(self, other: "Level") -> float:
        """Return by how many standard errors it is clearly the wider."""
        return (self.value - other.value - _SLACK) / math.hypot(self.error, other.error)


class Step(NamedTuple):
    """How far to move, and the ebits to gain. Either may be unknown."""

    mm: float | None
    gain: float | None


class FocusSearch:
    """Aims at the diffraction limit, until a best width has been passed.

    Attributes
    ----------
    side
        The arm to focus: the one whose beam was the wider.
    way
        "either" at first; then "same" if the ridge last narrowed, else "back".
    changes
        How often the ridge has been seen to change.
    """

    def __init__(self, blur_per_mm: float | None) -> None:
        """`blur_per_mm` is in pixels, for a ray of one radian per pixel."""
        self.side, self.way, self.changes = "b", "either", 0
        self._blur_per_mm = blur_per_mm
        self._readings: list[Level] = []
        self._now: Level | None = None
        self._passed: Level | None = None
        self._ridges: dict[str, Widths] = {}

    def add(self, ridges: Mapping[str, Widths], errors: Mapping[str, float]) -> None:
        """Take in this basis's ridges, and the relative errors of their widths."""
        new = Level(
            fmean(math.log(own.ridge) for own in ridges.values()),
            math.hypot(*errors.values()) / len(errors),
        )
        if not self._readings:
            ratio = fmean(own.sigma["a"] / own.sigma["b"] for own in ridges.values())
            self.side = "a" if ratio > 1.01 else "b"
        self._ridges, self._readings = dict(ridges), [*self._readings[1 - _KEPT :], new]
        self._find_change()
        self._now = Level.mean(self._readings)
        if self._passed and self._passed.above(self._now) > _CHANGE_SIGMAS:
            self._passed = None

    def _find_change(self) -> None:
        """Drop the readings from before the clearest change, if there is one."""
        readings, changes = self._readings, []
        for cut in range(1, len(readings)):
            before, after = Level.mean(readings[:cut]), Level.mean(readings[cut:])
            changes.append((after.above(before), "back", cut, before))
            changes.append((before.above(after), "same", cut, before))
        if changes and max(changes)[0] > _CHANGE_SIGMAS:
            _, way, cut, before = max(changes)
            if (self.way, way) == ("same", "back"):
                self._passed = before
            self.way, self._readings = way, readings[cut:]
            self.changes += 1

    @property
    def is_uncorrelated(self) -> bool:
        """Whether the ridges are about as wide as the beams."""
        return all(own.ridge > 0.9 * own.sigma["a"] for own in self._ridges.values())

    def over_limit(self, cones: Mapping[str, Diffraction]) -> float | None:
        """Return the ridges' width over the diffraction limit, if that is known."""
        limit = self._limit(cones)
        return math.exp(self._now.value - limit.value) if limit and self._now else None

    def _limit(self, cones: Mapping[str, Diffraction]) -> Level | None:
        found = [cones[n].narrowest(own.slope) for n, own in self._ridges.items()]
        if not found or None in found:
            return None
        return Level(fmean(math.log(width or 1) for width in found), 0.0)

    def step(self, cones: Mapping[str, Diffraction]) -> Step | None:
        """Return the next move, or None if none is known to gain anything."""
        now, limit = self._now, self._limit(cones)
        aims = [aim for aim in (limit, self._passed) if aim]
        if now is None or any(now.above(aim) < _EXCESS_SIGMAS for aim in aims):
            return None
        if not aims:
            return Step(None, None)
        # The mean may still hold readings from before a small move.
        if self._readings[-1].above(max(aims)) < 1:
            return None
        excess, ratios, lengths = now.value - max(aims).value, [], []
        for name, own in self._ridges.items():
            seen = math.exp(now.value - self._readings[-1].value) * own.ridge
            wide, narrow = (
                cones[name].source(width, own.slope)
                for width in (seen, seen * math.exp(-excess))
            )
            ratios.append(wide / narrow)
            blur = math.sqrt(max(wide**2 - narrow**2, 0))
            if self.side == "b":
                # However blurred Bob is, the ridge is no wider than Alice's beam.
                blur /= math.sqrt(max(1 - (blur / own.sigma["a"]) ** 2, 0.25))
            if limit and self._blur_per_mm and (divergence := cones[name].divergence):
                lengths.append(blur / divergence / self._blur_per_mm)
        if fmean(ratios) < 1 + _LEAST_EXCESS:
            return None
        gain = len(self._ridges) * excess / math.log(2)
        return Step(fmean(lengths) if lengths else None, gain)
