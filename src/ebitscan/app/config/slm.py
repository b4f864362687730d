"""What the calibration must say of a bench whose masks are holograms."""

from collections.abc import Mapping
from dataclasses import replace

from ...core.errors import InputError
from ...core.records import Calibration
from ...drivers import MirrorArray


def with_holograms(
    calibration: Calibration, drivers: Mapping[str, MirrorArray]
) -> Calibration:
    """Add each SLM's deflection, and the allowance for its cross-talk."""
    found = {
        side: hologram
        for side, driver in drivers.items()
        if (hologram := getattr(driver, "hologram", None))
    }
    if not found:
        return calibration
    if calibration.layout.both_ports:
        raise InputError("an SLM has no off port: leave out optics.both_ports")
    if calibration.cone in ("slit", "none"):
        raise InputError(
            "an SLM needs a round fibre to pick out its first order. In [optics], give "
            'the fibre and set cone = "round"'
        )
    allowance = max(hologram.coupling_tolerance for hologram in found.values())
    return replace(
        calibration,
        deflection={side: hologram.deflection for side, hologram in found.items()},
        coupling_tolerance=min(calibration.coupling_tolerance + allowance, 1.0),
    )
