"""Follow the ridge's width in one basis, while somebody turns its focus.

A plane that is ``d`` out of focus blurs the ridge by ``d`` times the beam's divergence,
which the other basis shows. The width gives no sign, so that comes from its change.
Both arms' errors add, so one lens can make up for the other.
"""

import math
from collections.abc import Mapping
from statistics import fmean
from typing import NamedTuple

from ...core.records import Calibration
from ...core.records.layout import axis_of
from ..widths import Widths
from .gaussian import pixel_blur

_CHANGE_SIGMAS, _EXCESS_SIGMAS, _SLACK = 3.0, 2.0, 0.015
_LEAST_WEIGHT = 0.2
"""Of a new reading in the mean, so that older ones fade."""


class Level(NamedTuple):
    """The mean logarithm of the ridges' widths, and its standard error."""

    value: float
    error: float

    def exceeds(self, other: "Level", sigmas: float) -> bool:
        doubt = sigmas * math.hypot(self.error, other.error) + _SLACK
        return self.value - other.value > doubt

    def joined(self, new: "Level") -> "Level":
        weight = max(self.error**2 / (self.error**2 + new.error**2), _LEAST_WEIGHT)
        error = math.hypot((1 - weight) * self.error, weight * new.error)
        return Level(self.value + weight * (new.value - self.value), error)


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
    """

    def __init__(self, calibration: Calibration, blur_per_mm: float | None) -> None:
        """`blur_per_mm` is in pixels, for a ray of one radian per pixel."""
        self.side, self.way = "b", "either"
        self._calibration, self._blur_per_mm = calibration, blur_per_mm
        self._now: Level | None = None
        self._passed: Level | None = None
        self._ridges: dict[str, Widths] = {}
        self._divergences: dict[str, float] = {}

    def add(self, ridges: Mapping[str, Widths], errors: Mapping[str, float]) -> None:
        """Take in this basis's ridges, and the relative errors of their widths."""
        new = Level(
            fmean(math.log(own.ridge) for own in ridges.values()),
            math.hypot(*errors.values()) / len(errors),
        )
        before, self._ridges, self._now = self._now, dict(ridges), new
        if before is None:
            ratio = fmean(own.sigma["a"] / own.sigma["b"] for own in ridges.values())
            self.side = "a" if ratio > 1.01 else "b"
        elif new.exceeds(before, _CHANGE_SIGMAS):
            if self.way == "same":
                self._passed = before
            self.way = "back"
        elif before.exceeds(new, _CHANGE_SIGMAS):
            self.way = "same"
        else:
            self._now = before.joined(new)
        if self._passed and self._passed.exceeds(self._now, _CHANGE_SIGMAS):
            self._passed = None

    def see_conjugate(self, name: str, widths: Widths) -> None:
        """Take in a beam of the other basis, which is this one's divergence."""
        calibration = self._calibration
        if product := calibration.pixel_product.get(axis_of(name)):
            # A cone that is evenly filled has this standard deviation.
            most = calibration.narrowest / math.sqrt(3)
            divergence = min(widths.sigma["a"] * product, most)
            self._divergences[calibration.layout.conjugate(name)] = divergence

    def _limit(self) -> Level | None:
        """No state with this divergence has narrower ridges."""
        if not self._ridges or self._ridges.keys() - self._divergences.keys():
            return None
        widths = (
            math.hypot(0.5 / self._divergences[name], pixel_blur(own.slope))
            for name, own in self._ridges.items()
        )
        return Level(fmean(map(math.log, widths)), 0.0)

    def over_limit(self) -> float | None:
        """Return the ridges' width over the diffraction limit, if that is known."""
        limit = self._limit()
        return math.exp(self._now.value - limit.value) if limit and self._now else None

    def step(self) -> Step | None:
        """Return the next move, or None if none is known to gain anything."""
        now, limit = self._now, self._limit()
        aims = [aim for aim in (limit, self._passed) if aim]
        if now is None or not all(now.exceeds(aim, _EXCESS_SIGMAS) for aim in aims):
            return None
        if not aims:
            return Step(None, None)
        excess, mm = now.value - max(aims).value, None
        if limit and self._blur_per_mm:
            lengths = (w.ridge / self._divergences[n] for n, w in self._ridges.items())
            blur = fmean(lengths) * math.sqrt(1 - math.exp(-2 * excess))
            mm = blur / self._blur_per_mm
        return Step(mm, len(self._ridges) * excess / math.log(2))
