"""Measure what round cones lose along each axis, for later scans of the other alone."""

import math
from dataclasses import replace

import numpy as np

from ...core.controls import ControlCounts, cone
from ...core.controls.counts import BAND
from ...core.records import Calibration
from ...core.records.layout import axis_of
from ...sampling.control_masks import ControlMasks
from ..backends.streams import Plan
from .context import SIGMAS, CalibrationContext
from .findings import Finding


def add_other_axis_loss(
    context: CalibrationContext, finding: Finding, seconds: float
) -> Plan[None]:
    """Count the pairs outside each band as a run does, with the cones of `finding`."""
    entries = finding.entries["calibration"]
    losses = entries["other_axis_loss"] = {}
    if not (calibration := _as_found(context, finding)):
        return
    counts = ControlCounts(calibration)
    names = counts.distributions
    for name in names:
        requests = ControlMasks(counts).outside_cone(name, seconds / len(names))
        if wanted := [(name, r.mask_a, r.mask_b, r.dwell) for r in requests]:
            rows = (yield from context.measure(wanted)).rows
            counts = counts.plus(replace(rows, phase=np.full(len(rows), BAND, object)))
    for name in names:
        bands = [b for b in cone.bands_for(counts, name) if axis_of(b) != axis_of(name)]
        losses[name] = math.ceil(1e6 * cone.most_outside(counts, bands, SIGMAS)) / 1e6
    finding.facts.append(
        f"A scan of one axis will pay for at most {max(losses.values()):.2%} of the "
        "pairs, which the cones may lose along the other."
    )


def _as_found(context: CalibrationContext, finding: Finding) -> Calibration | None:
    """Return the calibration with the new cones; None if their bands are unknown."""
    before, entries = context.calibration, finding.entries["calibration"]
    products = {axis: before.product_limit(axis) for axis in before.pixel_product}
    products |= {axis: high for axis, (_, high) in entries["pixel_product"].items()}
    if not context.acceptance or len(products) < len(before.layout.axes):
        return None
    return replace(
        before,
        cone="round",
        acceptance=context.acceptance,
        pixel_product=products,
        cone_edges_px=entries["cone_edges_px"],
        coupling=context.coupling,
    )
