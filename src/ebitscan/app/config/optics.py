"""Pixel sizes and efficiencies from a bench file's settings."""

import math
from typing import Any

import numpy as np

from ...core.errors import InputError
from ...core.records import SIDES, Layout
from ...drivers.frames import WIDTH_UM
from .schema import BenchFile, Coupling, FlawsTable, OpticsTable, PerSide


def pixel_sizes(optics: OpticsTable) -> tuple[float, float]:
    """``dx`` in um and ``dk`` in rad/um, at the crystal."""
    pitch, zoom, focus = optics.pitch_um, optics.magnification, optics.focal_length_mm
    if pitch is None or zoom is None or focus is None:
        raise InputError(
            "[optics] needs pitch_um, magnification and focal_length_mm, or else a "
            "pixel_product; a source given by its pump needs the first three"
        )
    return pitch / zoom, 2 * math.pi * pitch / (optics.wavelength_nm * focus)


def simulated_pitch(settings: BenchFile, pixels: int) -> float:
    """Return the width of one pixel of a simulated mask, in um."""
    slm = settings.slm
    return (slm.size_px * slm.pitch_um if slm else WIDTH_UM) / pixels


def pixel_products(settings: BenchFile) -> dict[str, float]:
    """``dx * dk`` for each axis."""
    optics, source = settings.optics, settings.source
    lenses = optics.pitch_um or optics.magnification or optics.focal_length_mm
    if optics.pixel_product and lenses:
        raise InputError("[optics] takes a pixel_product or the lenses, not both")
    stated = _stated_products(optics)
    if not lenses and source and source.sigma_px and source.schmidt_number:
        # The value that makes these widths those of a pure state.
        sigma, schmidt = (
            source.sigma_px.model_dump(),
            source.schmidt_number.model_dump(),
        )
        return {
            axis: schmidt[axis] / (2 * sigma[position] * sigma[momentum])
            for axis, (position, momentum) in Layout().pairs.items()
        } | stated
    return stated or dict.fromkeys(Layout().axes, math.prod(pixel_sizes(optics)))


def _stated_products(optics: OpticsTable) -> dict[str, float]:
    if optics.pixel_product is None:
        return {}
    stated = optics.pixel_product.model_dump(exclude_none=True)
    if missing := [axis for axis in optics.layout.axes if axis not in stated]:
        raise InputError(
            f"optics.pixel_product.{missing[0]} is missing. If the bench has no such "
            'axis, name the one that it has, as in axes = ["x"] in [optics]'
        )
    return stated


def real_pixel_products(settings: BenchFile, pitch: float | None) -> dict[str, float]:
    """``dx * dk`` from the user's own optics alone; empty if there are none."""
    optics = settings.optics
    if not (optics.pitch_um or optics.magnification or optics.focal_length_mm):
        return _stated_products(optics)
    products = pixel_products(settings)
    if "wavelength_nm" not in optics.model_fields_set:
        raise InputError("[optics] needs the photons' wavelength_nm on a real bench")
    # The data sheet's 7.6 um, taken for the pitch, would add two ebits.
    if pitch and (optics.pitch_um or 0) < 0.995 * pitch:
        raise InputError(
            f"[optics] pitch_um = {optics.pitch_um:g} is too small. It is the width of "
            f"one pixel of a mask, not of one mirror: {pitch:g} um on this DMD"
        )
    return products


def true_acceptances(flaws: FlawsTable | None) -> dict[str, float]:
    """Return each side's simulated acceptance; empty if there is no aperture."""
    return by_side(flaws.acceptance_rad_per_px if flaws else None)


def _narrower_ports(flaws: FlawsTable | None) -> dict[str, float]:
    """Return the simulated acceptances. Of two ports, the narrower is to be stated."""
    off: dict[Any, float] = (flaws and flaws.off_port_acceptance_rad_per_px) or {}
    return {s: min(on, off.get(s, on)) for s, on in true_acceptances(flaws).items()}


def by_side(value: float | PerSide | None) -> dict[str, float]:
    if isinstance(value, PerSide):
        return value.model_dump()
    return {} if value is None else dict.fromkeys(SIDES, value)


def fibre_acceptance(
    core_um: float, lens_mm: float, pitch_um: float, wavelength_nm: float
) -> float:
    """Return the half width of a fibre's cone, in radians per pixel."""
    angle = core_um / (2000 * lens_mm)
    return 2000 * math.pi * pitch_um * angle / wavelength_nm


def declared_cone(
    settings: BenchFile, pitch: float | None, measured: float | PerSide | None = None
) -> tuple[str, dict[str, float] | None]:
    """Return the cones' shape, and each half width in radians per pixel."""
    optics, is_real = settings.optics, settings.lab is not None
    acceptance = optics.acceptance_rad_per_px
    if optics.fibre_core_um or optics.fibre_lens_mm:
        if acceptance or not (optics.fibre_core_um and optics.fibre_lens_mm):
            raise InputError(
                "[optics] takes either acceptance_rad_per_px, or both fibre_core_um "
                "and fibre_lens_mm"
            )
        if not (pitch := optics.pitch_um or pitch):
            raise InputError(
                "[optics] needs pitch_um to find the fibre's cone with your own DMD, "
                "or else acceptance_rad_per_px"
            )
        if is_real and "wavelength_nm" not in optics.model_fields_set:
            raise InputError("[optics] needs wavelength_nm to find the fibre's cone")
        acceptance = fibre_acceptance(
            optics.fibre_core_um, optics.fibre_lens_mm, pitch, optics.wavelength_nm
        )
    widths = by_side(measured or acceptance) or _narrower_ports(settings.flaws)
    if not widths:
        return "unknown" if is_real else "none", None
    true_shape = settings.flaws and settings.flaws.cone
    return optics.cone or ("round" if is_real else true_shape or "slit"), widths


def per_pixel(coupling: Coupling, pixels: int) -> dict[str, dict[str, list[float]]]:
    """Interpolate each list of efficiencies, evenly spaced from first to last pixel."""
    return {
        name: {
            side: np.interp(
                np.arange(pixels), np.linspace(0, pixels - 1, len(knots)), knots
            ).tolist()
            for side, knots in sides.items()
        }
        for name, sides in coupling.items()
    }
