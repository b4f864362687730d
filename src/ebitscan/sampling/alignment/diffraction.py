"""How much wider a ridge looks behind a cone that cuts off its fastest rays.

A grating's correlator joins two directions that lie one wavenumber apart. By
docs/explanation/cone.md, each side counts that term with the mean of what its cone
passes in the two. The beam is taken as normal, and any blur as defocus.
"""

import math

import numpy as np
from scipy.optimize import brentq

from ...core.records import SIDES, Calibration
from ...core.records.layout import axis_of
from ..widths import Widths
from .gaussian import pixel_blur

PHASE = 0.9
"""A grating's radians in one width of the ridge. Finer ones miss the ridge's tails."""
_LEAST_ROOM = 1.5
"""In a cone of fewer sigmas, the ridge shows the cone and not the source."""
_RAYS = np.linspace(-5, 5, 401)


class Diffraction:
    """Converts between the source's ridge and the one that gratings see."""

    def __init__(
        self, calibration: Calibration, name: str, other: Widths | None
    ) -> None:
        """`other` is the conjugate distribution, whose beam is the divergence."""
        self._calibration = calibration
        product = calibration.pixel_product.get(axis_of(name))
        self.divergence = other.sigma["a"] * product if other and product else None
        """In radians per pixel."""

    @property
    def is_overfilled(self) -> bool:
        return _LEAST_ROOM * (self.divergence or 0) > self._calibration.narrowest

    def source(self, seen: float, slope: float, wider: float = 1.0) -> float:
        """Return the source's ridge, or `seen` if that cannot be told.

        With `wider`, the same gratings had seen a ridge so many times as wide.
        """
        wavenumber, seen = PHASE / seen, seen * wider
        if not self._calibration.acceptance or self.is_overfilled:
            return seen
        blur = pixel_blur(slope)
        own = math.sqrt(max(seen**2 - blur**2, 1e-4))

        def excess(width: float) -> float:
            unspoilt = math.exp(-0.5 * (wavenumber * own) ** 2)
            return self._contrast(width, wavenumber) - unspoilt

        low, high = 0.4 * own, 1.5 * own
        if excess(low) * excess(high) > 0:
            return seen
        return math.hypot(brentq(excess, low, high, rtol=1e-3), blur)

    def narrowest(self, slope: float) -> float | None:
        """Return the narrowest ridge that any state with this divergence shows."""
        if not self.divergence or self.is_overfilled:
            return None
        width, blur = 0.5 / self.divergence, pixel_blur(slope)
        seen = math.hypot(width, blur)
        for _ in range(3):
            wavenumber = PHASE / seen
            fall = -2 * math.log(min(self._contrast(width, wavenumber), 1.0))
            seen = math.hypot(math.sqrt(fall) / wavenumber, blur)
        return seen

    def _contrast(self, width: float, wavenumber: float) -> float:
        """Of a sine, for a ridge of `width`. An unknown divergence is the least."""
        calibration, divergence = self._calibration, self.divergence or 0.5 / width
        blur = math.sqrt(max(width**2 - (0.5 / divergence) ** 2, 0.0))
        rays, step = _RAYS * divergence, (_RAYS[1] - _RAYS[0]) * divergence
        opened = joined = np.exp(-0.5 * _RAYS**2)
        for side in SIDES if calibration.acceptance else ():
            edge = (calibration.acceptance or {})[side]
            if calibration.cone == "round":
                edge = math.sqrt(max(edge**2 - divergence**2, edge**2 / 4))
            middle, below, above = (
                np.clip((edge - np.abs(rays + turn)) / step + 0.5, 0, 1)
                for turn in (0, -wavenumber / 2, wavenumber / 2)
            )
            opened, joined = opened * middle, joined * (below + above) / 2
        kept = joined @ np.cos(wavenumber * blur * _RAYS) / opened.sum()
        return float(kept * math.exp(-0.5 * wavenumber**2 * (width**2 - blur**2)))
