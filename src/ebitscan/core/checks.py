"""Conditions for a certificate that follow from physics, or from what is not stated."""

import math
from collections.abc import Iterator, Mapping

from .controls.gratings import can_test
from .margins import risk_for_counts
from .records import SIDES, Calibration
from .witness.entropy import axis_ceiling, holds_a_beam

_MARGINAL_SLACK = 0.1
"""Bits on each axis, for the noise in Alice's marginals."""
_ESTIMATE_SLACK = 0.25
"""Bits. With uneven coupling, the mean weight is only close to the entropy tested."""
_REMEDY = "Check the pixel products, the leakage and the dead time."
UNBALANCED_PORTS = (
    "With both ports, the quad-tree gives only an estimate: light beside the masks "
    "would reach the off ports in every leaf. Use the ridge plan."
)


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


def untested_product(calibration: Calibration, simulated: bool) -> Iterator[str]:
    """Say if a real bench takes a pixel product as exact that nothing can test."""
    is_covered = can_test(calibration) or calibration.pixel_product_tolerance
    if not (simulated or calibration.is_product_measured or is_covered):
        yield (
            "The pixel product is only stated, and no grating can reach the edge of "
            "this cone to test it. Set optics.pixel_product_tolerance to cover the "
            "errors of your lenses and distances."
        )


def unstated_loss(calibration: Calibration) -> Iterator[str]:
    """Say if a run of one axis cannot know what its cones lose along the other."""
    names = calibration.layout.distributions
    missing = [name for name in names if name not in calibration.other_axis_loss]
    if calibration.cuts_other_axis and missing:
        yield (
            "A round cone also loses light along the axis that is not scanned, and the "
            f"bound must pay for that in {' and '.join(missing)}. State an upper limit "
            "on that share as calibration.other_axis_loss. On a bench with both axes, "
            "ebitscan calibrate measures it."
        )


def impossible_settings(calibration: Calibration, confidence: float) -> Iterator[str]:
    """Say why no counts could give a bound. A plan refuses to start with these."""
    if fault := calibration.guard_fault():
        yield fault
    if calibration.layout.both_ports and not calibration.guard_ns:
        yield (
            "A sum over both ports cannot be corrected for a dead time. Set "
            "calibration.guard_ns, or run ebitscan calibrate."
        )
    yield from unstated_loss(calibration)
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


def beyond_beams(limit: float, ceiling: float, marginals: list[float]) -> Iterator[str]:
    """Test a lower limit against the entropies of Alice's beams on the same axes."""
    # By the inequality of Frank and Lieb, this limits the entropy of Alice's state.
    if limit > (cap := max(sum(marginals) - ceiling, 0)):
        yield (
            f"The counts give more than the {cap:.1f} ebits that Alice's own beams "
            f"allow for any state. {_REMEDY}"
        )


def beyond_counts(
    limit: float, ceiling: float, calibration: Calibration, means: list[float | None]
) -> Iterator[str]:
    """Test a lower limit against the size of the grid, and the mean weights."""
    pixels, known = calibration.pixels, [mean for mean in means if mean is not None]
    if limit > len(calibration.layout.axes) * math.log2(pixels):
        yield f"The bound exceeds what {pixels} pixels on each axis hold. {_REMEDY}"
    elif limit > 0 and (
        len(known) < len(means) or limit > ceiling - sum(known) + _ESTIMATE_SLACK
    ):
        yield f"The sweeps' own counts do not support a bound this high. {_REMEDY}"
