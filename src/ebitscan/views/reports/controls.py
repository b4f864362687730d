"""Each control's measured value, and its verdict. The certificate does the judging."""

import math
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from ...core.certificate import Certificate
from ...core.controls import (
    ControlCounts,
    beams,
    cone,
    coupling,
    gratings,
    response,
    switching,
)
from ...core.controls.counts import BAND, OPEN
from ...core.records import COUNT_KINDS, NAMES, SIDES
from ..results.view import RunView

_PLUS_MINUS = "\N{PLUS-MINUS SIGN}"
_RULES = {
    "peak": "The coincidence window holds more than accidentals.",
    "background": "The background is flat, and no higher than the singles predict.",
    "linearity": "The singles of two parts of a beam add up to those of both.",
    "leakage": "A closed DMD passes at least the stated share of the pairs. An SLM's "
    "orders lie a whole cone apart, and closed it passes under "
    f"{response.MOST_ZEROTH_ORDER:.0%}.",
    "switching": "Before the sweeps and after them, the correlation goes when one "
    "side switches its basis, or its axis if there are two.",
    "coupling": "The fibres' coupling falls outwards not much faster than stated.",
    "beams": f"Under {beams.GROSS_CLIPPING:.0%} of each beam misses the mirrors.",
    "alignment": f"Each fibre loses under {cone.GROSS_LOSS:.0%} of the open beam.",
    "cone": "The pairs that open mirrors lose past the fibres were counted.",
    gratings.NAME: "Gratings shift Alice's beam as the stated pixel product says.",
}


class Control(NamedTuple):
    name: str
    rule: str
    measured: str
    verdict: str
    """It is "passed", "failed" or "unknown"."""


def controls(view: RunView) -> list[Control]:
    """Return the controls of the first run, and then of each addition of time."""
    days = view.certificate.days
    return [
        own._replace(measured=f"Day {number}: " * (len(days) > 1) + own.measured)
        for number, day in enumerate(days, 1)
        for own in _controls_of(day)
    ]


def _controls_of(certificate: Certificate) -> list[Control]:
    statuses: dict[str, set[str]] = defaultdict(set)
    for kind in COUNT_KINDS:
        for verdict in certificate.verdicts(kind):
            statuses[verdict.control].add(verdict.status)
    measures: dict[str, Callable[[ControlCounts], str]] = {
        "peak": _peak,
        "background": _background,
        "linearity": _linearity,
        "leakage": _leakage,
        "switching": _switching,
        "coupling": _coupling,
        "beams": _beams,
        "alignment": _alignment,
        "cone": partial(_cone, sigmas=certificate.sigmas),
        gratings.NAME: _gratings,
    }
    return [
        Control(
            name,
            _RULES[name],
            measure(certificate.controls) or "not measured",
            min(statuses[name], key=("failed", "unknown", "passed").index),
        )
        for name, measure in measures.items()
        if name in statuses
    ]


def _peak_sigmas(counts: ControlCounts, name: str) -> float:
    """Return the true pairs of the open rows, in standard deviations."""
    readings = (opened.pairs() for opened in counts.of(OPEN, name).values())
    return sum(rate / math.sqrt(variance) for rate, variance in readings)


def _peak(counts: ControlCounts) -> str:
    seen = [
        (_peak_sigmas(counts, n), n) for n in counts.distributions if counts.of(OPEN, n)
    ]
    if not seen:
        return ""
    sigmas, name = min(seen)
    side = "above" if sigmas >= 0 else "below"
    return f"{abs(sigmas):,.0f} standard deviations {side} them, at worst ({name})"


def _background(counts: ControlCounts) -> str:
    if not counts.predicted or not counts.background:
        return ""
    ratio = counts.background / counts.predicted
    noise = ratio / math.sqrt(counts.background)
    return f"{ratio:.4f} {_PLUS_MINUS} {noise:.4f} times the prediction"


def _linearity(counts: ControlCounts) -> str:
    sides = []
    for side in SIDES:
        error, noise, rate = response.dead_time_error(counts, side)
        if rate:
            lost = f"{error * rate:+.2%} {_PLUS_MINUS} {noise * rate:.2%}"
            sides.append(f"{NAMES[side]} {lost}")
    return f"Uncorrected loss at the highest rate: {', '.join(sides)}" if sides else ""


def _leakage(counts: ControlCounts) -> str:
    sides = []
    for side in SIDES:
        seen, noise = response.leakage_seen(counts, side)
        if math.isfinite(noise):
            stated = counts.calibration.leakage.get(side, 0.0)
            sides.append(
                f"{NAMES[side]} {seen:.3%} {_PLUS_MINUS} {noise:.3%} "
                f"(stated {100 * stated:.3g}%)"
            )
    return ", ".join(sides)


def _switching(counts: ControlCounts) -> str:
    crossed, same = (
        [table.dependence for name in names if (table := switching.bands(counts, name))]
        for names in (counts.calibration.layout.crossed, counts.distributions)
    )
    if not crossed or not same:
        return ""
    return (
        f"Dependence at the start, from 0 to 1: at most {max(crossed):.2f}, against "
        f"at least {min(same):.2f} when they measure alike"
    )


def _falls(counts: ControlCounts) -> list[tuple[float, float, str]]:
    found = (
        (*coupling.unstated_fall(counts, name, side), f"{NAMES[side]}'s {name}")
        for name in counts.distributions
        for side in SIDES
    )
    return [fall for fall in found if fall[1]]


def _coupling(counts: ControlCounts) -> str:
    if not (falls := _falls(counts)):
        return ""
    fall, noise, where = max(falls)
    kept = math.exp(-fall)
    return (
        f"Unstated fall of {1 - kept:.1%} {_PLUS_MINUS} {noise * kept:.1%}, "
        f"at worst ({where})"
    )


def _beams(counts: ControlCounts) -> str:
    clipped = [
        (beams.clipped_share(counts, name, side), f"{NAMES[side]}'s {name}")
        for name in counts.distributions
        for side in SIDES
        if beams.profile(counts, name, side)
    ]
    if not clipped:
        return ""
    lost, where = max(clipped)
    return f"{lost / (1 + lost):.2%}, at worst ({where})"


def _alignment(counts: ControlCounts) -> str:
    losses = [
        (loss, f"{NAMES[side]}'s {name}")
        for name in counts.distributions
        for side in SIDES
        if (loss := cone.alignment_loss(counts, name, side)) is not None
    ]
    if not losses:
        return ""
    loss, where = max(losses)
    return f"At least {loss:.1%} is lost ({where})" if loss else "No loss beyond noise"


def _cone(counts: ControlCounts, sigmas: float) -> str:
    needed = [name for name in counts.distributions if cone.outside_masks(counts, name)]
    if not (needed or counts.calibration.cuts_other_axis):
        return "The cone takes in every pixel"
    if not all(counts.of(BAND, name) for name in needed):
        return ""
    loss, name = max(
        (cone.open_loss(counts, n, sigmas), n) for n in counts.distributions
    )
    stated = counts.calibration.unmeasured_loss(name)
    across = f", with {stated:.2%} stated for the other axis" if stated else ""
    return f"At most {loss:.2%} are lost, at worst ({name}){across}"


def _gratings(counts: ControlCounts) -> str:
    stated = counts.calibration.pixel_product
    found = [
        f"{step.low / stated[axis]:.2f} to {step.high / stated[axis]:.2f} in {axis}"
        for axis in gratings.tested_axes(counts.calibration)
        if (step := gratings.step(counts, axis))
    ]
    return f"Times the stated one: {', '.join(found)}" if found else ""
