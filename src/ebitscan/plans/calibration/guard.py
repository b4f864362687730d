"""Choose a guard time, or judge the bench's own, from the gaps between tags."""

import math

import numpy as np
from numpy.typing import NDArray

from ...core.errors import InstrumentError
from ...core.records import SIDES
from ...drivers.burst_protocols import LEAST_LIVE_SHARE
from ..acquisition import RETRY_WAITS
from ..backends.streams import Plan
from .context import LONGEST_ROW, CalibrationContext, Port
from .findings import Finding
from .gap_counter import GapCounter
from .recovery import (
    DEAD_TIMES,
    GAP_BINS,
    Recovery,
    choose_guard,
    live_share,
    recovery,
    worst,
)

_GLANCE = 0.1
_REFUSED = 0.9
"""A tagger refuses to count if the dead time fills about this much of the guard."""
_NEARLY_DARK = 0.05
"""An off port with a smaller share of the tags need not show its dead time."""
_TOO_LITTLE_LIVE, _LITTLE_LIVE = 2 * LEAST_LIVE_SHARE, 0.25


def guard_step(context: CalibrationContext, seconds: float) -> Plan[Finding]:
    """Choose the guard time, for the bench file and for the steps that follow."""

    def measure() -> Plan[Finding]:
        finding = Finding()
        sides = yield from _recoveries(context, seconds, finding, finding.problems)
        if finding.problems:
            return finding
        guard = choose_guard(sides, context.bench.hydraharp.windows().span_ns)
        _judge_live_share(finding, sides, guard)
        if not finding.problems:
            context.guard_ns = guard
            finding.entries["calibration"] = {"guard_ns": guard}
        return finding

    return (yield from context.run("dead_time", measure))


def guard_check(context: CalibrationContext, seconds: float) -> Plan[Finding]:
    """Say whether the bench's own guard time outlasts the dead times."""
    guard = context.guard_ns

    def measure() -> Plan[Finding]:
        finding = Finding()
        sides = yield from _recoveries(context, seconds, finding, finding.advice)
        if guard is None and context.bench.ports.are_both:
            finding.problems.append(
                "A scan with both ports needs a guard time. Run ebitscan calibrate to "
                "choose one."
            )
        elif guard is None:
            finding.advice.append(
                "This counter gives time tags, so it can measure live time in place of "
                "a stated dead time. Run ebitscan calibrate to choose a guard time."
            )
        elif len(sides) == len(SIDES):
            dead = max(side.dead_ns - side.doubt_ns for side in sides)
            if guard < DEAD_TIMES * dead:
                is_refused = dead > _REFUSED * guard
                found = finding.problems if is_refused else finding.warnings
                found.append(
                    f"The guard time of {guard:g} ns is too short: it should last "
                    f"{DEAD_TIMES} dead times of {dead:.0f} ns. Run ebitscan "
                    "calibrate, or raise calibration.guard_ns."
                )
            else:
                _judge_live_share(finding, sides, guard)
        return finding

    return (yield from context.run("dead_time", measure))


def _recoveries(
    context: CalibrationContext, seconds: float, finding: Finding, failures: list[str]
) -> Plan[list[Recovery]]:
    """Return the worse detector of each side whose detectors can all be read."""
    gaps: dict[Port, NDArray[np.int64]] = {}
    for is_off in context.off_or_not:
        ports = [Port(side, is_off) for side in SIDES]
        gaps.update(
            zip(ports, (yield from _gaps(context, ports, seconds)), strict=True)
        )
    sides = []
    for side in SIDES:
        own, before = [], len(failures)
        for port in (port for port in gaps if port.side == side):
            if found := recovery(gaps[port]):
                own.append(found)
                finding.facts.append(_described(port, found))
            elif gaps[port].sum() < _NEARLY_DARK * gaps[Port(side)].sum():
                finding.advice.append(
                    f"{port.name('detector')} counts too little to show its dead time."
                )
            else:
                failures.append(
                    f"{port.name('dead time')} cannot be read from the gaps between "
                    f"tags: too few are shorter than {GAP_BINS / 1000:.0f} us, or the "
                    "detector is saturated. Check the pump's power and the alignment."
                )
        if len(failures) == before:
            sides.append(worst(own))
    return sides


def _described(port: Port, found: Recovery) -> str:
    fact = f"{port.name('dead time')} is {found.dead_ns} ns. "
    if found.afterpulsing:
        fact += (
            f"Afterpulses follow {found.afterpulsing:.2%} of the tags, most of them "
            f"within {found.quiet_ns} ns."
        )
    else:
        fact += "No afterpulses are seen."
    if found.twilight:
        fact += f" Twilight pulses follow about {found.twilight:.2%} of the tags."
    return fact


def _gaps(
    context: CalibrationContext, ports: list[Port], seconds: float
) -> Plan[NDArray[np.int64]]:
    """Count and record the gaps, with all light at `ports` in the brighter basis."""
    context.count_at(*ports)
    is_off = ports[0].is_off
    rows = [(name, context.open, context.open, _GLANCE) for name in context.bases[::-1]]
    counts = yield from context.measure(rows)
    row = rows[int(np.argmax(counts.singles("a") + counts.singles("b")))]
    parts = math.ceil(seconds / LONGEST_ROW)
    total, done, faults = np.zeros((len(SIDES), GAP_BINS), np.int64), 0, 0
    while done < parts:
        # The row sets the optics, also after a pause, and waits for the source.
        yield from context.measure([row])
        try:
            gaps = yield from GapCounter(context.bench, seconds / parts, is_off).count()
        except InstrumentError as error:
            faults += 1
            yield from context.note("fault", {"error": str(error), "count": faults})
            if faults > len(RETRY_WAITS):
                raise
            continue
        if gaps is not None:
            total, done, faults = total + gaps, done + 1, 0
    histograms = dict(zip(SIDES, total.tolist(), strict=True))
    body = {"distribution": row[0], "seconds": seconds, "bin_ns": 1.0, **histograms}
    yield from context.note("off_port_gaps" if is_off else "gaps", body)
    return total


def _judge_live_share(finding: Finding, sides: list[Recovery], guard: float) -> None:
    share = live_share(sides, guard)
    text = (
        f"With a guard time of {guard:g} ns and open mirrors, about {share:.0%} of the "
        "time is live."
    )
    if share < _TOO_LITTLE_LIVE:
        finding.problems.append(f"{text} That is too little to count. Dim the pump.")
    elif share < _LITTLE_LIVE:
        finding.advice.append(f"{text} A dimmer pump may give more pairs.")
    else:
        finding.facts.append(text)
