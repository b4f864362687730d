"""Test the pixel product as a run does, with Alice's singles behind gratings."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...core.controls import ControlCounts, beams, gratings
from ...core.records import Request
from ...sampling.control_masks import ControlMasks
from ..backends.streams import Plan
from .context import CalibrationContext, Port
from .findings import Finding

_STRIPS, _STRIP_SHARE = 16, 0.1


def product_check(context: CalibrationContext, seconds: float) -> Plan[None]:
    calibration = context.calibration
    if not (calibration.pixel_product and gratings.can_test(calibration)):
        return

    # Two unequal cones widen the step of their sum. A run minds that only if the
    # product was never measured.
    is_apart = context.bench.ports.are_both and bool(calibration.measured_product)
    pairs = [[Port("a", is_off)] for is_off in context.off_or_not]
    ports = [ControlCounts(calibration)] * (len(pairs) if is_apart else 1)

    def take(requests: Sequence[Request]) -> Plan[None]:
        if not requests:
            return
        wanted = [(r.distribution, r.mask_a, r.mask_b, r.dwell) for r in requests]
        if is_apart:
            found = yield from context.measure_apart(wanted, pairs)
        else:
            found = [(yield from context.measure(wanted))]
        phases = np.array([request.phase for request in requests], object)
        for port, own in enumerate(found):
            ports[port] = ports[port].plus(replace(own.rows, phase=phases))

    def measure() -> Plan[Finding]:
        layout = calibration.layout
        span, each = max(context.pixels // _STRIPS, 1), seconds / len(layout.axes)
        for name in reversed(layout.distributions):
            masks = ControlMasks(ports[0])
            yield from take(masks.strips(name, span, _STRIP_SHARE * each))
        finding = Finding()
        for axis in layout.axes:
            yield from take(ControlMasks(ports[0]).gratings(axis, each))
            steps = [gratings.step(counts, axis) for counts in ports]
            sharpest = np.argmin([step.high if step else math.inf for step in steps])
            _judge(finding, ports[sharpest], axis)
        return finding

    yield from context.run("pixel_product", measure, live=True)


def _judge(finding: Finding, counts: ControlCounts, axis: str) -> None:
    calibration = counts.calibration
    if not (step := gratings.step(counts, axis)):
        finding.warnings.append(
            f"Gratings along {axis} do not find the edge of Alice's cone where it is "
            "declared. Check the acceptance, or run ebitscan calibrate."
        )
        return
    product = calibration.product_limit(axis)
    seen = (
        f"Gratings show a pixel product in {axis} of {step.low:.3g} to {step.high:.3g}"
    )
    if step.low > product * _widening(counts, axis):
        finding.warnings.append(
            f"{seen}, above the {product:.3g} that a scan would use. Or else the "
            "cone is off centre or soft, or the wavefront curved. Check [optics], or "
            "run ebitscan calibrate to measure it."
        )
    else:
        finding.facts.append(f"{seen}, which does not contradict {product:.3g}.")


def _widening(counts: ControlCounts, axis: str) -> float:
    """Return how much a calibrated cone's blur and offset may widen the step."""
    calibration, name = counts.calibration, counts.calibration.layout.conjugate(axis)
    edges, beam = (
        calibration.cone_edges_px.get(name, {}),
        beams.profile(counts, name, "a"),
    )
    if "a" not in edges or not beam:
        return 1.0
    (low, high, blur), shares = edges["a"], beam[0]
    centre = (np.arange(len(shares)) + 0.5) @ shares * calibration.pixels / len(shares)
    sigma = gratings.beam_sigma(shares, calibration.pixels)
    return math.hypot(sigma, blur, (low + high) / 2 - centre) / sigma
