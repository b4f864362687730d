"""Test that the detectors are as linear, and the closed mirrors as leaky, as stated."""

import math

from ..masks import decode, interval
from ..records import NAMES, SIDES
from .counts import ALARM, LEAKAGE, LINEARITY, ControlCounts, remembered
from .verdict import Verdict, failed, passed_if

_GROSS_DEAD = 0.02
"""A share of the time. A smaller error in the dead time is charged, not refused."""
MOST_ZEROTH_ORDER = 0.02
"""The share of the pairs that a closed SLM may pass."""


@remembered
def dead_time_error(counts: ControlCounts, side: str) -> tuple[float, float, float]:
    """Return the true dead time less the stated one, its error, and the singles' rate.

    Two parts of a beam, with a gap between them, must give as much as both together
    and none. Times are in seconds. Before any such rows, the error is infinite.
    """
    pixels = counts.calibration.pixels
    moment = weight = brightest = 0.0
    for name in counts.distributions:
        readings = counts.of(LINEARITY, name)
        if len(readings) != 4:
            continue
        order = sorted(readings, key=lambda masks: decode(masks[0], pixels).sum())
        excess = bend = variance = 0.0
        for masks, sign in zip(order, (1, -1, -1, 1), strict=True):
            rate = readings[masks].singles(side)
            excess += sign * rate
            bend += sign * rate**2
            # Correcting for the dead time also widens the noise.
            stretch = 1 + rate * counts.calibration.dead_time(side) * 1e-9
            variance += (rate * stretch + 1) / readings[masks].dwell
            brightest = max(brightest, rate)
        moment, weight = moment - excess * bend / variance, weight + bend**2 / variance
    if weight <= 0:
        return 0.0, math.inf, 0.0
    return moment / weight, weight**-0.5, brightest


def refutes_live_time(counts: ControlCounts) -> bool:
    """Return whether a run in live time is clearly not linear, however slightly."""
    errors = (dead_time_error(counts, side) for side in SIDES)
    return counts.calibration.guard_ns is not None and any(
        abs(error) > ALARM * noise for error, noise, _ in errors
    )


def leakage_seen(counts: ControlCounts, side: str) -> tuple[float, float]:
    """Return the share of the pairs that one closed DMD passes, and its error."""
    everything = interval(0, counts.calibration.pixels)
    closed = ("", everything) if side == "a" else (everything, "")
    opened = everything, everything
    # Pairs that miss both DMDs reach the off ports in every row. They are no leak.
    unmasked = [("", "")] if counts.calibration.layout.both_ports else []
    stated = counts.calibration.leakage.get(side, 0.0)
    passed = exposure = variance = 0.0
    for name in counts.distributions:
        readings = counts.of(LEAKAGE, name)
        if readings.keys() >= {closed, opened, *unmasked}:
            dark, (rate, spread) = readings[closed], readings[opened].pairs()
            passed += dark.coincidences - dark.chance
            for stray, noise in (readings[masks].pairs(0) for masks in unmasked):
                passed -= stray * dark.live
                variance += noise * dark.live**2
            exposure += rate * dark.live
            # The noise is that which the stated leak would bring, or more.
            expected = stated * max(rate, 0) * dark.live + dark.chance
            variance += (
                max(dark.variance, expected) + spread * (stated * dark.live) ** 2
            )
    if exposure <= 0:
        return 0.0, math.inf
    return passed / exposure, math.sqrt(variance + 1) / exposure


def linearity(counts: ControlCounts) -> Verdict:
    """Judge whether the dead time, or the measured live time, is about right."""
    calibration, reasons, is_measured = counts.calibration, [], True
    for side in SIDES:
        least, most = calibration.dead_time_range(side)
        error, noise, rate = dead_time_error(counts, side)
        is_measured = is_measured and noise < math.inf
        off = max(error, (least - most) * 1e-9 - error)
        if rate and (off - ALARM * noise) * rate > _GROSS_DEAD + 3 * counts.flicker:
            share = f"{min(off * rate, 1):.0%}"
            cause = (
                f"with a dead time of {most:g} ns: it is too "
                f"{'short' if error > 0 else 'long'}, by about {share} of the time"
                if calibration.guard_ns is None
                else f"in measured live time: bright rows are about {share} too "
                f"{'low' if error > 0 else 'high'}, so the detector has not recovered "
                f"after the guard time of {calibration.guard_ns:g} ns"
            )
            reasons.append(
                f"{NAMES[side]}'s singles do not add up {cause}. Run ebitscan "
                "calibrate, and steady the pump."
            )
    if reasons:
        return failed(LINEARITY, " ".join(reasons))
    return passed_if(LINEARITY, is_measured)


def zeroth_order(counts: ControlCounts) -> Verdict | None:
    """Return a failure if a fibre can take, or does take, an SLM's zeroth order."""
    if fault := counts.calibration.grating_fault():
        return failed(LEAKAGE, fault)
    for side in counts.calibration.deflection:
        seen, noise = leakage_seen(counts, side)
        if seen - ALARM * noise > MOST_ZEROTH_ORDER:
            return failed(
                LEAKAGE,
                f"With no grating shown, {NAMES[side]}'s SLM passes {seen:.0%} as many "
                "pairs as with one, so the fibre collects the zeroth order. The "
                "grating is too coarse for the true cone, or the fibre is not centred "
                "on the first order.",
            )
    return None


def leakage(counts: ControlCounts) -> Verdict:
    """Judge whether closed mirrors pass the light that is corrected for."""
    reasons, is_measured = [], True
    for side in counts.calibration.leaky_sides:
        stated = counts.calibration.leakage.get(side, 0.0)
        seen, noise = leakage_seen(counts, side)
        is_measured = is_measured and noise < math.inf
        if stated > max(seen + ALARM * noise, 0):
            reasons.append(
                f"Closed, DMD {side.upper()} passes {max(seen, 0):.2g} of the pairs, "
                f"less than the stated leakage of {stated:g}. State a lower limit, as "
                "a share and not in percent, or run ebitscan calibrate."
            )
    if reasons:
        return failed(LEAKAGE, " ".join(reasons))
    return passed_if(LEAKAGE, is_measured)
