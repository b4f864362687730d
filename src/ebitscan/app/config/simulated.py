"""The physics and the simulated instruments that a bench file describes."""

from dataclasses import fields, replace

from ...core.errors import InputError
from ...drivers.burst_protocols import BurstLimits
from ...drivers.sim import (
    Cone,
    Flaws,
    Orders,
    Physics,
    SimBothPortsTagger,
    SimBurstMirrors,
    SimCorrelator,
    SimMirrorArray,
    SimSlm,
    SimTagger,
)
from .optics import per_pixel, true_acceptances
from .schema import BenchFile, FlawsTable, SourceTable
from .simulated_source import build_source


def build_physics(settings: BenchFile, source: SourceTable, seed: int) -> Physics:
    flaws = settings.flaws or FlawsTable()
    if flaws.start_stop and settings.timing.time_tags:
        raise InputError("[flaws] start_stop is a flaw of histograms, not of time tags")
    pairs = build_source(settings, source, flaws)
    shared = {field.name for field in fields(Flaws)}
    entries = flaws.model_dump(include=shared, exclude_none=True)
    entries["cones"] = cones = _cones(flaws)
    given = [key for key, value in flaws if key.startswith("off_port") and value]
    if given and not settings.optics.both_ports:
        raise InputError(f"[flaws] {given[0]} needs both_ports = true in [optics]")
    if flaws.off_port_acceptance_rad_per_px and not cones:
        raise InputError("[flaws] needs the on ports' acceptance_rad_per_px too")
    entries["off_port_cones"] = {
        side: replace(cones[side], acceptance=width)
        for side, width in (flaws.off_port_acceptance_rad_per_px or {}).items()
    }
    pixels = len(pairs.tables["x"])
    entries["coupling"] = per_pixel(flaws.coupling, pixels)
    if settings.slm:
        if flaws.cone != "round":
            raise InputError('[slm] needs a fibre, and cone = "round" in [optics]')
        entries["orders"] = Orders.of(settings.slm.hologram(pixels))
    return Physics(pairs, Flaws(**entries), seed)


def build_mirrors(settings: BenchFile, physics: Physics, side: str) -> SimMirrorArray:
    """Return an SLM or a DMD. With bursts, that has a DLPC900's timing by default."""
    timing = settings.timing
    if settings.slm:
        if timing.burst_entries:
            raise InputError("an SLM has no bursts: leave out timing.burst_entries")
        return SimSlm(physics, side, settings.slm)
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
    if settings.optics.both_ports and settings.timing.time_tags:
        kind = SimBothPortsTagger
    return kind(physics, (settings.flaws or FlawsTable()).bin_ps)


def _cones(flaws: FlawsTable) -> dict[str, Cone]:
    faults = (
        flaws.cone_offset_rad_per_px or 0.0,
        flaws.cone_softness_rad_per_px or 0.0,
        flaws.wavefront_rad_per_px2 or 0.0,
        flaws.cone == "round",
    )
    acceptances = true_acceptances(flaws)
    if any(faults) and not acceptances:
        raise InputError(
            "[flaws] needs acceptance_rad_per_px for a cone's shape, offset or "
            "softness, or for a curved wavefront"
        )
    return {side: Cone(width, *faults) for side, width in acceptances.items()}
