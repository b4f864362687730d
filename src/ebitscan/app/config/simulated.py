"""The physics and the simulated instruments that a bench file describes."""

from dataclasses import fields

import numpy as np

from ...analysis.files import read_table
from ...core.errors import InputError
from ...core.records import Floats, Layout
from ...drivers.burst_protocols import BurstLimits
from ...drivers.sim import (
    Cone,
    Flaws,
    Physics,
    SimBurstMirrors,
    SimCorrelator,
    SimMirrorArray,
    SimTagger,
    Source,
)
from ...drivers.sim.sources import Crystal, double_gaussian
from .optics import per_pixel, pixel_sizes, true_acceptances
from .schema import (
    DEFAULT_PIXELS,
    MOST_PIXELS,
    BenchFile,
    FlawsTable,
    SourceTable,
    TimingTable,
)


def build_physics(settings: BenchFile, source: SourceTable, seed: int) -> Physics:
    flaws = settings.flaws or FlawsTable()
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
    if source.tables and flaws.beam_offset_px:
        raise InputError("[flaws] beam_offset_px cannot move tables: shift the tables")
    if source.tables:
        tables = _read_tables(source.tables.model_dump(), settings.optics.pixels)
    else:
        with np.errstate(invalid="ignore"):
            tables = _model_tables(settings, source, flaws)
        for name, table in tables.items():
            if not np.isfinite(table).all():
                raise InputError(f"[source] puts no light on the mirrors in {name}")
    shared = {field.name for field in fields(Flaws)}
    entries = flaws.model_dump(include=shared, exclude_none=True)
    entries["cones"] = _cones(flaws)
    entries["coupling"] = per_pixel(flaws.coupling, len(tables["x"]))
    return Physics(
        Source(tables, source.coincidence_rate, source.accidental_share),
        Flaws(**entries),
        seed,
    )


def build_mirrors(timing: TimingTable, physics: Physics, side: str) -> SimMirrorArray:
    """Return a DMD. One with bursts has a DLPC900's timing, unless told otherwise."""
    if timing.burst_entries is None:
        return SimMirrorArray(physics, side)
    if not timing.time_tags:
        raise InputError("[timing] burst_entries needs time_tags = true")
    upload = 0.01 if timing.mask_upload_s is None else timing.mask_upload_s
    limits = BurstLimits(
        entries=timing.burst_entries,
        masks_per_image=24,
        upload_s=upload,
        entry_s=upload / 10,
        least_exposure_us=105,
        dark_us=105 if timing.mask_dark_us is None else timing.mask_dark_us,
        lag_us=85,
        settle_us=20,
    )
    return SimBurstMirrors(physics, side, limits)


def build_correlator(settings: BenchFile, physics: Physics) -> SimCorrelator:
    kind = SimTagger if settings.timing.time_tags else SimCorrelator
    return kind(physics, (settings.flaws or FlawsTable()).bin_ps)


def _cones(flaws: FlawsTable) -> dict[str, Cone]:
    faults = (
        flaws.cone_offset_rad_per_px or 0.0,
        flaws.cone_softness_rad_per_px or 0.0,
        flaws.wavefront_rad_per_px2 or 0.0,
    )
    acceptances = true_acceptances(flaws)
    if any(faults) and not acceptances:
        raise InputError(
            "[flaws] needs acceptance_rad_per_px for a cone's offset or softness, or "
            "for a curved wavefront"
        )
    return {side: Cone(width, *faults) for side, width in acceptances.items()}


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


def _model_tables(
    settings: BenchFile, source: SourceTable, flaws: FlawsTable
) -> dict[str, Floats]:
    pixels = settings.optics.pixels or DEFAULT_PIXELS
    shifts = flaws.model_dump()["beam_offset_px"]
    offset = {
        name: (shifts.get(name, {}).get("a", 0.0), shifts.get(name, {}).get("b", 0.0))
        for name in Layout().distributions
    }
    tables = {}
    for axis, (x, k) in Layout().pairs.items():
        if source.pump_sigma_um:
            dx, dk = pixel_sizes(settings.optics)
            crystal = Crystal(
                getattr(source.pump_sigma_um, axis),
                source.crystal_length_mm * 1000,
                source.pump_wavelength_nm / 1000,
                source.refractive_index,
            )
            if source.phase_matching == "sinc":
                tables[x] = crystal.sinc_position(pixels, dx, offset[x])
                tables[k] = crystal.sinc_momentum(pixels, dk, offset[k])
                continue
            sigma_x, sigma_k, schmidt = crystal.gaussian_widths()
            sigma_x, sigma_k = sigma_x / dx, sigma_k / dk
        elif source.sigma_px and source.schmidt_number:
            sigma_x, sigma_k = getattr(source.sigma_px, x), getattr(source.sigma_px, k)
            schmidt = getattr(source.schmidt_number, axis)
        else:
            raise InputError("[source] needs both sigma_px and schmidt_number")
        tables[x] = double_gaussian(pixels, sigma_x, schmidt, False, offset[x])
        tables[k] = double_gaussian(pixels, sigma_k, schmidt, True, offset[k])
    return tables
