"""Find where each beam lies on its DMD, and which way the two are correlated."""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from ...core.records import NAMES, SIDES, Calibration, Floats, Layout
from ...core.records.layout import is_momentum
from ..backends.streams import Plan
from .context import CLOSED, Beams, CalibrationContext, on_side
from .findings import Finding

_STRIPS = 32
_CLIPPED = 0.05
"""An edge this bright, beside the peak, cuts 0.7% off a normal beam."""


def beams_step(context: CalibrationContext, seconds: float) -> Plan[Finding]:
    edges = np.linspace(0, context.pixels, min(_STRIPS, context.pixels) + 1)
    masks = [CLOSED, *(f"{a:.0f}:{b:.0f}" for a, b in pairwise(edges))]
    names = context.bench.calibration.layout.distributions
    dwell = seconds / (len(names) * (2 * len(masks) + 4))

    def measure() -> Plan[Finding]:
        finding = Finding()
        centres: dict[str, dict[str, float]] = {name: {} for name in names}
        sigmas: dict[str, dict[str, float]] = {name: {} for name in names}
        for name in names:
            beams, clipped = Beams(edges, {}), []
            for side in SIDES:
                counts = yield from context.measure(
                    on_side(name, side, mask, context.open, dwell) for mask in masks
                )
                pairs, singles = counts.pairs()[0], context.arriving(counts, side)
                beams.pairs[side] = pairs[1:] - pairs[0]
                light = singles[1:] - singles[0]
                noise = np.sqrt((2 * singles[0] + 1) / counts.rows.dwell[0])
                if light.max() < 6 * noise:
                    finding.problems.append(
                        f"{NAMES[side]}'s DMD gets no light in {name}. Check the "
                        "alignment, the plate's angles and the beam blocks."
                    )
                    return finding
                centres[name][side], sigmas[name][side] = _moments(light, edges)
                if max(light[0], light[-1]) > _CLIPPED * light.max() + 4 * noise:
                    clipped.append(NAMES[side])
            beams.direction = yield from _direction(context, name, beams, dwell)
            context.beams[name] = beams
            centre, sigma = centres[name], sigmas[name]
            finding.facts.append(
                f"In {name} the beams are at {centre['a']:.1f} and {centre['b']:.1f} "
                f"px, with sigmas of {sigma['a']:.1f} and {sigma['b']:.1f} px."
            )
            if clipped:
                finding.warnings.append(
                    f"In {name} the beam reaches the edge of the mirrors for "
                    f"{' and '.join(clipped)}. Pairs beyond it go unseen, which can "
                    "raise the bound. Centre the beam with ebitscan align, or make it "
                    "smaller."
                )
        finding.entries["calibration"] = {
            "beam_centre_px": centres,
            "beam_sigma_px": sigmas,
        }
        _judge_directions(finding, context.beams, context.calibration)
        for side in SIDES:
            driver = getattr(context.bench, f"dmd_{side}").driver
            finding.advice.extend(origin_advice(driver, side, centres))
        return finding

    return (yield from context.run("beams", measure))


def origin_advice(
    driver: Any, side: str, centres: Mapping[str, Mapping[str, float]]
) -> Iterator[str]:
    """Say how to put one side's masks midway between its two beams."""
    layout = Layout(tuple(name for name in centres if not is_momentum(name)))
    for axis, names in layout.pairs.items() if hasattr(driver, "recentring") else ():
        offset = np.mean([centres[name][side] for name in names]) / driver.pixels - 0.5
        if setting := driver.recentring(axis, offset):
            yield (
                f"To bring {NAMES[side]}'s beam to the middle in {axis}, set "
                f"{setting}, and calibrate after that."
            )


def _moments(light: Floats, edges: Floats) -> tuple[float, float]:
    middles, width = (edges[1:] + edges[:-1]) / 2, edges[1]
    shares = light / max(light.sum(), light.max())
    centre = float(shares @ middles)
    # Sheppard's correction takes off the width of the strips.
    variance = shares @ (middles - centre) ** 2 - width**2 / 12
    return round(centre, 1), round(float(np.sqrt(max(variance, 0))), 1)


def _direction(
    context: CalibrationContext, name: str, beams: Beams, dwell: float
) -> Plan[int]:
    halves = []
    for side in SIDES:
        cut = min(max(round(float(beams.quantile(side, 0.5))), 1), context.pixels - 1)
        halves.append((f"0:{cut}", f"{cut}:{context.pixels}"))
    counts = yield from context.measure(
        (name, a, b, dwell) for a in halves[0] for b in halves[1]
    )
    pairs, variance = counts.pairs()
    excess = pairs @ [1, -1, -1, 1]
    return int(np.sign(excess)) if abs(excess) > 4 * np.sqrt(variance.sum()) else 0


def _judge_directions(
    finding: Finding, beams: Mapping[str, Beams], calibration: Calibration
) -> None:
    if loose := [name for name in beams if not beams[name].direction]:
        finding.advice.append(
            "No correlation between the halves of the beams shows in "
            f"{', '.join(loose)}. Check the focus, and that both arms use one basis."
        )
    for position, momentum in calibration.layout.pairs.values():
        if (
            beams[position].direction * beams[momentum].direction > 0
            and not calibration.same_direction
        ):
            finding.warnings.append(
                f"The correlation runs the same way in {position} and {momentum}. "
                "Unless one arm inverts only one of its paths, both bases see the same "
                "plane and any bound is false. Check the plates and the beam blocks."
            )
