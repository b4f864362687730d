"""What a bench file leaves uncorrected, of the flaws that can raise the bound."""

from collections.abc import Mapping
from typing import Any

from ...core import checks
from ...core.records import Calibration
from .schema import BenchFile

MENDED = "The upper limit is used."
"""Ends a caution that leaves the user nothing to do."""


def cautions(
    settings: BenchFile, calibration: Calibration, stated: Mapping[str, float]
) -> list[str]:
    """Return sentences for every scan to show and record, given the stated products."""
    known, flaws, real = settings.calibration, settings.flaws, settings.lab is not None
    missing = []
    is_timed = known.guard_ns or len(known.dead_time_ns) == 2
    if (real or (flaws and flaws.dead_time_ns)) and not is_timed:
        missing.append("dead time")
    if real or (flaws and flaws.coupling):
        curves: dict[Any, Any] = known.coupling
        names = calibration.layout.distributions
        names = tuple(name for name in names if len(curves.get(name, ())) < 2)
        if names:
            missing.append(f"coupling (in {', '.join(names)})")
    warnings, optics = list(known.warnings), settings.optics
    if calibration.cone == "unknown":
        warnings.append(
            "The fibres' cone is not declared, so no scan gets a certificate. Set "
            "acceptance_rad_per_px in [optics], or fibre_core_um and fibre_lens_mm. Or "
            "run ebitscan calibrate."
        )
    elif calibration.pixel_product:
        warnings += checks.untested_product(calibration, not real)
    warnings += checks.unstated_loss(calibration)
    for axis, (low, high) in calibration.measured_product.items():
        is_replaced = calibration.pixel_product.get(axis) not in (
            None,
            stated.get(axis),
        )
        if is_replaced and (optics.pixel_product or optics.pitch_um) and axis in stated:
            warnings.append(
                f"The pixel product in {axis} is stated as {stated[axis]:.4g}, but was "
                f"measured as {low:.4g} to {high:.4g}. {MENDED}"
            )
    if not missing:
        return warnings
    return [
        f"This bench is not calibrated for {' or '.join(missing)}, so its bound may be "
        "withheld. Run ebitscan calibrate.",
        *warnings,
    ]
