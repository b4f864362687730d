"""The two-photon state that a bench file describes."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...analysis.files import read_table
from ...core.errors import InputError
from ...core.records import SIDES, Floats, Layout
from ...core.records.layout import BASES
from ...drivers.protocols import Basis
from ...drivers.sim import Source
from ...drivers.sim.sources import Crystal
from ...drivers.sim.states import Arm, GaussianState, SincState, State, TableState
from .optics import by_side, pixel_products, pixel_sizes, simulated_pitch
from .schema import DEFAULT_PIXELS, MOST_PIXELS, BenchFile, FlawsTable, SourceTable

_MOST_PAIRS = 1e10
_TYPED_DIGITS = 0.02
"""A true product within this share below a pure state's is taken to mean that one."""


def build_source(settings: BenchFile, source: SourceTable, flaws: FlawsTable) -> Source:
    ways = [
        source.tables,
        source.sigma_px or source.schmidt_number,
        source.pump_sigma_um,
    ]
    if sum(way is not None for way in ways) != 1:
        raise InputError(
            "[source] takes exactly one of: tables; sigma_px with schmidt_number; "
            "pump_sigma_um"
        )
    if source.phase_matching == "sinc" and not source.pump_sigma_um:
        raise InputError('[source] phase_matching = "sinc" needs pump_sigma_um')
    for key in ("beam_offset_px", "defocus_mm") if source.tables else ():
        if getattr(flaws, key):
            raise InputError(f"[flaws] {key} cannot move tables: change the tables")
    pairs = Layout().pairs
    states: dict[str, State] = {}
    if source.tables:
        tables = _read_tables(source.tables.model_dump(), settings.optics.pixels)
        for axis, product in (flaws.pixel_product or {}).items():
            position, momentum = pairs[axis]
            states[axis] = TableState.of(tables[position], tables[momentum], product)
    else:
        states = {axis: _state(settings, source, flaws, axis) for axis in pairs}
        with np.errstate(invalid="ignore"):
            tables = {
                name: states[axis].table(basis, basis)
                for axis, names in pairs.items()
                for basis, name in zip(BASES, names, strict=True)
            }
        for name, table in tables.items():
            if not np.isfinite(table).all():
                raise InputError(f"[source] puts no light on the mirrors in {name}")
    rate, share, singles = _rates(source)
    return Source(tables, rate, share, states, singles)


def _rates(source: SourceTable) -> tuple[float, float, tuple[float, float] | None]:
    """Return the coincidences a second in 1 ns, their accidental share, and singles."""
    rate, share = source.coincidence_rate, source.accidental_share
    power, brightness = source.pump_power_mw, source.pairs_per_s_per_mw
    efficiency = by_side(source.detection_efficiency)
    by_power = power is not None or brightness or efficiency
    if rate is not None and share is not None and not by_power:
        return rate, share, None
    if power is None or not (brightness and efficiency) or (rate, share) != (None,) * 2:
        raise InputError(
            "[source] takes either coincidence_rate and accidental_share, or all of "
            "pump_power_mw, pairs_per_s_per_mw and detection_efficiency"
        )
    if (made := power * brightness) > _MOST_PAIRS:
        raise InputError(
            f"[source] makes {made:.3g} pairs a second; the limit is {_MOST_PAIRS:g}"
        )
    a, b = (made * efficiency[side] for side in SIDES)
    chance = a * b * 1e-9
    rate = a * efficiency["b"] + chance
    return rate, chance / rate if rate else 0.0, (a, b)


def _read_tables(paths: dict[str, str], pixels: int | None) -> dict[str, Floats]:
    tables = {}
    for name, path in paths.items():
        table = np.asarray(read_table(path), dtype=float)
        pixels = pixels or len(table)
        if table.shape != (pixels, pixels) or not 2 <= pixels <= MOST_PIXELS:
            raise InputError(
                f"source table {name} ({path}) has shape {table.shape}: all four must "
                f"be square and of one size, here {pixels}, from 2 to {MOST_PIXELS}"
            )
        if not table.any():
            raise InputError(f"source table {name} ({path}) is all zero")
        tables[name] = table / table.sum()
    return tables


def _state(
    settings: BenchFile, source: SourceTable, flaws: FlawsTable, axis: str
) -> State:
    pixels = settings.optics.pixels or DEFAULT_PIXELS
    true: dict[Any, float] = flaws.pixel_product or {}
    arms = _arms(settings, flaws, axis, pixels)
    if source.pump_sigma_um:
        dx, dk = pixel_sizes(settings.optics)
        product = true.get(axis, dx * dk)
        crystal = Crystal(
            getattr(source.pump_sigma_um, axis),
            source.crystal_length_mm * 1000,
            source.pump_wavelength_nm / 1000,
            source.refractive_index,
        )
        if source.phase_matching == "sinc":
            return SincState(crystal, dx, pixels, product, arms)
        sigma_x, sigma_k, schmidt = crystal.gaussian_widths()
        sigmas = sigma_x / dx, sigma_k * dx / product
        return GaussianState(sigmas, schmidt, pixels, product, arms)
    if not (source.sigma_px and source.schmidt_number):
        raise InputError("[source] needs both sigma_px and schmidt_number")
    sigma_x, sigma_k = (getattr(source.sigma_px, n) for n in Layout().pairs[axis])
    schmidt = getattr(source.schmidt_number, axis)
    least = schmidt / (2 * sigma_x * sigma_k)
    if true.get(axis, least) < (1 - _TYPED_DIGITS) * least:
        raise InputError(
            f"[flaws] pixel_product.{axis} is below {least:.4g}, so these widths break "
            "the uncertainty relation. To state too low a product, lower the one in "
            "[optics]"
        )
    # A stated product that no state could have is a mistake, and not the truth.
    product = max(true.get(axis, pixel_products(settings)[axis]), least)
    return GaussianState((sigma_x, sigma_k), schmidt, pixels, product, arms)


def _arms(
    settings: BenchFile, flaws: FlawsTable, axis: str, pixels: int
) -> Mapping[Basis, tuple[Arm, ...]]:
    pitch = settings.optics.pitch_um or simulated_pitch(settings, pixels)
    per_mm = settings.optics.wavelength_nm / (2 * math.pi * pitch**2)
    offsets: dict[Any, Any] = flaws.beam_offset_px
    defocus: dict[Any, Any] = flaws.defocus_mm or {}
    return {
        basis: tuple(
            Arm(
                basis,
                offsets.get(name, {}).get(side, 0.0),
                defocus.get(name, {}).get(side, 0.0) * per_mm,
            )
            for side in SIDES
        )
        for basis, name in zip(BASES, Layout().pairs[axis], strict=True)
    }
