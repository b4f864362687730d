"""Conditions for a certificate that follow from physics, or from what is not stated."""

import math
from collections.abc import Iterator, Mapping

from .charges import risk_for_counts
from .records import SIDES, Calibration
from .witness.entropy import axis_ceiling, holds_a_beam

_MARGINAL_SLACK = 0.1
"""Bits on each axis, for the noise in Alice's marginals."""
_ESTIMATE_SLACK = 0.25
"""Bits. With uneven coupling, the mean weight is only close to the entropy tested."""
_REMEDY = "Check the pixel products, the leakage and the dead time."


def unstated(calibration: Calibration, simulated: bool) -> Iterator[str]:
    """Say what a real bench has left out that could raise its bound."""
    if simulated:
        return
    if calibration.cone in (None, "unknown"):
        yield (
            "The fibres' cone is not declared. Set acceptance_rad_per_px in the bench "
            "file's [optics], or fibre_core_um and fibre_lens_mm."
        )
    is_known = calibration.guard_ns or len(calibration.dead_time_ns) == len(SIDES)
    missing = [] if is_known else ["dead time"]
    names = calibration.layout.distributions
    if any(len(calibration.coupling.get(name, ())) < len(SIDES) for name in names):
        missing.append("coupling")
    if missing:
        yield (
            f"The bench file does not state the {' or the '.join(missing)}, and "
            "leaving that out can raise the bound. Run ebitscan calibrate."
        )


def impossible_settings(calibration: Calibration, confidence: float) -> Iterator[str]:
    """Say why no counts could give a bound. A plan refuses to start with these."""
    if fault := calibration.guard_fault():
        yield fault
    if not risk_for_counts(calibration, confidence) > 0:
        yield (
            f"The calibration's limits have a risk of {calibration.risk:g}, which "
            "leaves none for the counts. Choose a lower confidence."
        )


def impossible_beams(
    calibration: Calibration, marginals: Mapping[str, float]
) -> Iterator[str]:
    """Test the grid, and Alice's marginals, against the uncertainty relation."""
    for axis, names in calibration.layout.pairs.items():
        product = calibration.pixel_product[axis]
        spread = sum(marginals.get(name, math.inf) for name in names)
        if not holds_a_beam(calibration.pixels, product):
            yield (
                f"No beam fits on {calibration.pixels} pixels in both position and "
                f"momentum with the pixel product of {axis}, so even the estimate "
                "means nothing. The pixel product times the square of the number of "
                "pixels must be well above 2 pi."
            )
        elif spread < axis_ceiling(product) - _MARGINAL_SLACK:
            yield (
                f"Along {axis}, Alice's own two entropies sum to {spread:.1f} bits, "
                f"and no state gives less than {axis_ceiling(product):.1f}. The pixel "
                "product is too small, or the beam is clipped."
            )


def exceeded_cap(
    limit: float,
    ceiling: float,
    calibration: Calibration,
    marginals: Mapping[str, float],
    entropies: list[float | None],
) -> str | None:
    """Say which cap the lower limit exceeds. `entropies` are the mean weights."""
    if limit <= 0:
        return None
    pixels, layout = calibration.pixels, calibration.layout
    if limit > len(layout.axes) * math.log2(pixels):
        return f"The bound exceeds what {pixels} pixels on each axis hold. {_REMEDY}"
    # By the inequality of Frank and Lieb, this limits the entropy of Alice's state.
    cap = sum(marginals.get(name, math.inf) for name in layout.distributions) - ceiling
    if limit > cap + len(layout.axes) * _MARGINAL_SLACK:
        return (
            f"The bound exceeds the {max(cap, 0):.1f} ebits that Alice's own beams "
            f"allow for any state. {_REMEDY}"
        )
    known = [value for value in entropies if value is not None]
    if len(known) < len(entropies) or limit > ceiling - sum(known) + _ESTIMATE_SLACK:
        return f"The sweeps' own counts do not support a bound this high. {_REMEDY}"
    return None
