"""What a bench file leaves uncorrected, of the flaws that can raise the bound."""

from typing import Any

from ...core.records import Layout
from .schema import BenchFile


def cautions(settings: BenchFile) -> list[str]:
    """Sentences for every scan on this bench to show and to record."""
    known, flaws, real = settings.calibration, settings.flaws, settings.lab is not None
    missing = []
    is_timed = known.guard_ns or len(known.dead_time_ns) == 2
    if (real or (flaws and flaws.dead_time_ns)) and not is_timed:
        missing.append("dead time")
    if real or (flaws and flaws.coupling):
        stated: dict[Any, Any] = known.coupling
        names = [n for n in Layout().distributions if len(stated.get(n, ())) < 2]
        if names:
            missing.append(f"coupling (in {', '.join(names)})")
    warnings, optics = list(known.warnings), settings.optics
    if real and not (optics.acceptance_rad_per_px or optics.fibre_core_um):
        warnings.append(
            "The fibres' cone is not declared, so no scan gets a certificate. Set "
            "acceptance_rad_per_px in [optics], or fibre_core_um and fibre_lens_mm."
        )
    if not missing:
        return warnings
    return [
        f"This bench is not calibrated for {' or '.join(missing)}, so its bound may be "
        "withheld. Run ebitscan calibrate.",
        *warnings,
    ]
