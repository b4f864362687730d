"""Turn pixels into lengths and wave numbers at the crystal."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from ...core.errors import InputError
from ...core.records.layout import axis_of, is_momentum
from ..results.view import RunView

PIXELS = "pixels"
_MICROMETRE = "\N{MICRO SIGN}m"
LENGTHS = {"um": (_MICROMETRE, 1.0), "mm": ("mm", 1000.0)}
"""Each unit's symbol, and its size in um."""
_LENSES = ("pitch_um", "magnification", "focal_length_mm", "wavelength_nm")
_REMEDY = "give pixel_um, the size of one pixel at the crystal"


class Scale(NamedTuple):
    """Where one distribution's pixels lie on a plot's axis."""

    name: str
    pixels: int
    unit: str = PIXELS
    step: float = 1.0
    """One pixel, in `unit`."""

    def at(self, pixel: Any) -> Any:
        """A physical axis has its zero in the middle of the mirrors."""
        return (pixel - (0 if self.unit == PIXELS else self.pixels / 2)) * self.step

    @property
    def limits(self) -> tuple[float, float]:
        return self.at(0), self.at(self.pixels)

    def label(self, owner: str) -> str:
        return f"{owner}'s {self.name} ({self.unit})"


def scales(
    view: RunView, units: str = PIXELS, pixel_um: float | None = None
) -> dict[str, Scale]:
    """Each distribution's scale. ``dx * dk`` is always the run's own pixel product."""
    pixels, products = view.calibration.pixels, view.calibration.pixel_product
    if units == PIXELS:
        return {name: Scale(name, pixels) for name in view.distributions}
    symbol, size = LENGTHS[units]
    optics = view.experiment.bench.get("settings", {}).get("optics", {})
    dx = (pixel_um or _pixel_from_lenses(optics, products)) / size
    return {
        name: Scale(name, pixels, f"rad/{symbol}", products[axis_of(name)] / dx)
        if is_momentum(name)
        else Scale(name, pixels, symbol, dx)
        for name in view.distributions
    }


def _pixel_from_lenses(
    optics: Mapping[str, Any], products: Mapping[str, float]
) -> float:
    """``dx`` in um, if the lenses agree with the products that the bound rests on."""
    if missing := [key for key in _LENSES if not optics.get(key)]:
        raise InputError(
            "this run has only a pixel product, which fixes neither dx nor dk: its "
            f"[optics] lacks {', '.join(missing)}. For physical units, {_REMEDY}"
        )
    pitch, zoom, focus, wavelength = (optics[key] for key in _LENSES)
    dx = pitch / zoom
    stated = dx * 2 * math.pi * pitch / (wavelength * focus)
    for axis, product in products.items():
        if not math.isclose(product, stated, rel_tol=1e-3):
            raise InputError(
                f"the lenses give a pixel product of {stated:.4g}, but the run uses "
                f"the measured {product:.4g} in {axis}, so dx or dk is not what they "
                f"say. For physical units, {_REMEDY} ({dx:.4g} if the pitch and the "
                "magnification are right)"
            )
    return dx
