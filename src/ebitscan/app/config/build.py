"""Put a bench together from its settings."""

import hashlib
import secrets
from collections.abc import Mapping, Sequence
from dataclasses import fields
from numbers import Integral
from os import PathLike
from typing import Any

from ... import drivers
from ...core.errors import InputError
from ...core.records import Calibration
from ...drivers.lab import LabSettings, build_instruments
from ...drivers.sim import SimBasisSelector
from ...plans.devices import BasisSelector, Bench, Dmd, HydraHarp
from ...plans.devices.ports import Ports
from .bench_state import LiveDescription
from .cautions import cautions
from .loading import read_bench_file, validated
from .measured_optics import is_outdated, is_resized, with_measured, without_measured
from .optics import (
    declared_cone,
    per_pixel,
    pixel_products,
    real_pixel_products,
    simulated_pitch,
)
from .schema import DEFAULT_PIXELS, BenchFile, SourceTable
from .simulated import build_correlator, build_mirrors, build_physics
from .slm import with_holograms

_SIMULATED_TIMING = ("time_tags", "burst_entries", "mask_upload_s", "mask_dark_us")


def load_bench(
    bench: str | PathLike[str] = "paper",
    seed: int | None = None,
    *,
    axes: str | Sequence[str] | None = None,
    instruments: Mapping[str, Any] | None = None,
    **tables: Any,
) -> Bench:
    """Build a bench. No instrument is touched until a plan uses it.

    Parameters
    ----------
    bench
        The name of a preset, or the path of a TOML bench file.
    seed
        For a simulated bench's noise. If None, one is drawn, and runs record it.
    axes
        "x" or "y", to use only that axis in every plan. The default is all that the
        bench file names.
    instruments
        On a real bench, drivers of your own in place of any of "dmd_a", "dmd_b",
        "correlator", "basis_a" and "basis_b". With ``make = "slm"``, the first two may
        be objects of slmsuite.
    **tables
        Overrides, by the bench file's tables, as in ``source={"pump_sigma_um": 110}``.
        They are laid over the file, and every run records them.

    Returns
    -------
    Bench
        The instruments and their calibration, to pass to a plan.
    """
    settings = read_bench_file(bench, tables, axes=axes)
    return build_bench(settings, str(bench), seed, instruments)


def recorded_bench(description: Mapping[str, Any]) -> Bench:
    """Return the bench that a start document describes, as it was when new."""
    name, seed = description["name"], description["seed"]
    if own := description.get("own_drivers"):
        raise InputError(
            f"this run used drivers of your own ({', '.join(own.values())}): build its "
            "bench with load_bench, and continue it with resume_scan"
        )
    settings = validated(description["settings"], name)
    return build_bench(settings, name, None if seed is None else int(seed))


def build_bench(
    settings: BenchFile,
    name: str,
    seed: int | None = None,
    instruments: Mapping[str, Any] | None = None,
) -> Bench:
    """Build a bench from checked settings; see `load_bench`."""
    if seed is not None and (not isinstance(seed, Integral) or seed < 0):
        raise InputError(f"the seed must be a whole number from 0 up, not {seed!r}")
    if settings.lab and (settings.source or settings.flaws or settings.slm):
        raise InputError(
            f"{name} mixes a real bench with a simulated one: [lab] goes with "
            'preset = "lab", and [source], [flaws] and [slm] with any other preset'
        )
    if settings.lab:
        return _real_bench(settings, settings.lab, name, instruments or {})
    if settings.source is None:
        raise InputError(f"{name} has neither [source] nor [lab]")
    if instruments:
        raise InputError(f"{name} is simulated, so it takes no instruments of yours")
    return _simulated_bench(settings, settings.source, name, seed)


def _real_bench(
    settings: BenchFile, lab: LabSettings, name: str, own: Mapping[str, Any]
) -> Bench:
    for key in _SIMULATED_TIMING:
        if getattr(settings.timing, key) is not None:
            raise InputError(
                f"timing.{key} is for a simulated bench. On a real one, the makes and "
                "settings in [lab] decide"
            )
    pixels = settings.optics.pixels or DEFAULT_PIXELS
    parts = build_instruments(lab, pixels, own)._asdict()
    if {parts["dmd_a"].pixels, parts["dmd_b"].pixels} != {pixels}:
        raise InputError(f"both DMDs must show {pixels} pixels, as optics.pixels says")
    description: dict[str, Any] = {"name": name, "simulated": False, "seed": None}
    if own:
        description["own_drivers"] = {key: type(own[key]).__name__ for key in own}
    alice, bob = (getattr(parts[key], "pitch_um", None) for key in ("dmd_a", "dmd_b"))
    if settings.optics.fibre_core_um and alice and bob and abs(alice / bob - 1) > 0.01:
        raise InputError(
            f"the DMDs' pixels differ, {alice:g} and {bob:g} um, so one fibre gives "
            "two cones. Give optics.acceptance_rad_per_px for each side instead"
        )
    products = real_pixel_products(settings, alice)
    return _assemble(settings, description, products, **parts)


def _simulated_bench(
    settings: BenchFile, source: SourceTable, name: str, seed: int | None
) -> Bench:
    seed = secrets.randbits(64) if seed is None else int(seed)
    physics = build_physics(settings, source, seed)
    turn = settings.timing.basis_change_s
    description: dict[str, Any] = {"name": name, "simulated": True, "seed": str(seed)}
    if source.tables:
        description["table_digests"] = {
            key: hashlib.sha256(table.tobytes()).hexdigest()
            for key, table in physics.source.tables.items()
        }
    bench = _assemble(
        settings,
        description,
        pixel_products(settings),
        clock=physics.clock,
        dmd_a=build_mirrors(settings, physics, "a"),
        dmd_b=build_mirrors(settings, physics, "b"),
        correlator=build_correlator(settings, physics),
        basis_a=SimBasisSelector(physics, "a", turn),
        basis_b=SimBasisSelector(physics, "b", turn),
    )
    bench.on_resume = physics.resume
    bench.description = LiveDescription(bench, physics)
    return bench


def _assemble(
    settings: BenchFile,
    description: Mapping[str, Any],
    products: Mapping[str, float],
    *,
    clock: drivers.Clock,
    dmd_a: drivers.MirrorArray,
    dmd_b: drivers.MirrorArray,
    correlator: drivers.Correlator,
    basis_a: drivers.BasisSelector,
    basis_b: drivers.BasisSelector,
) -> Bench:
    pixels, instant = dmd_a.pixels, clock.virtual
    if pixels & (pixels - 1):
        raise InputError(f"the resolution, {pixels} pixels, is no power of two")
    both_ports = bool(settings.optics.both_ports)
    if both_ports and not getattr(correlator, "both_ports", False):
        raise InputError(
            "optics.both_ports needs a time tagger with four detectors. Name the off "
            "ports' inputs in [lab.hydraharp], or set time_tags = true in [timing] on "
            "a simulated bench"
        )
    dmds = (
        Dmd(dmd_a, name="dmd_a", instant=instant),
        Dmd(dmd_b, name="dmd_b", instant=instant),
    )
    for dmd in dmds:
        least = getattr(dmd.driver, "least_wait", 0.0)
        dmd.settle_time.put(max(settings.timing.mask_change_s, least))
    # The magic %ct counts whatever has this label.
    hydraharp = HydraHarp(
        correlator, name="hydraharp", instant=instant, labels={"detectors"}
    )
    for key, value in settings.windows.model_dump().items():
        getattr(hydraharp, key.removesuffix("_ns")).put(value)
    shared = {field.name for field in fields(Calibration)} - {
        "coupling",
        "pixel_product",
    }
    pitch = getattr(dmd_a, "pitch_um", None)
    pitch = pitch if settings.lab else simulated_pitch(settings, pixels)
    as_read = settings.model_dump(mode="json", exclude_none=True)
    masks = {"a": dmd_a, "b": dmd_b}
    if is_outdated(settings, products, pitch) or is_resized(settings, masks):
        settings = without_measured(settings)
    known = settings.calibration.model_dump(include=shared, exclude_none=True)
    measured = settings.calibration.acceptance_rad_per_px
    cone, acceptance = declared_cone(settings, pitch, measured)
    calibration = Calibration(
        pixels=pixels,
        pixel_product=with_measured(settings, products),
        windows=hydraharp.windows(),
        pixel_product_tolerance=settings.optics.pixel_product_tolerance,
        measured_product=dict(settings.calibration.model_dump()["pixel_product"] or {}),
        coupling=per_pixel(settings.calibration.coupling, pixels),
        same_direction=settings.optics.same_direction,
        **known,
        cone=cone,
        acceptance=acceptance,
        layout=settings.optics.layout,
        # A counter of histograms is taken to be one, unless its driver says otherwise.
        start_stop=bool(getattr(correlator, "start_stop", not hydraharp.has_time_tags)),
    ).along(settings.optics.axes)
    calibration = with_holograms(calibration, masks)
    bench = Bench(
        dmds=dmds,
        selectors=(
            BasisSelector(basis_a, name="basis_a", instant=instant),
            BasisSelector(basis_b, name="basis_b", instant=instant),
        ),
        hydraharp=hydraharp,
        clock=clock,
        calibration=calibration,
        basis_change=settings.timing.basis_change_s,
        ports=Ports(both_ports, settings.calibration.off_port_delay_ns),
        description={
            **description,
            "cautions": cautions(settings, calibration, products),
            "settings": as_read,
        },
    )
    bench.drift_tolerance.put(settings.calibration.drift_tolerance)
    return bench
