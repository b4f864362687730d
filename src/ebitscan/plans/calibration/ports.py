"""Check the wiring of four detectors, and find each off port's delay and efficiency."""

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from ...core.records import NAMES, SIDES, Floats
from ..backends.streams import Plan
from .context import CLOSED, CalibrationContext, Port
from .findings import Finding
from .peak import locate, no_peak

_SINGLES_SHARE, _PEAK_SHARE = 0.04, 0.136
"""Of the time, for each of eight rows and of five."""
_SIGMAS, _GROSS = 6.0, 0.3
"""A detector follows a DMD if its singles change by so many sigmas, and this share."""
_WEAK = 0.2
_REACH_NS, _OVERLAP = 250.0, 0.2
"""A peak is sought this far from where it is stated, in histograms that overlap."""


class _Peak(NamedTuple):
    place_ns: float
    pairs: float
    """A second."""


def ports_step(
    context: CalibrationContext, seconds: float, keep_delays: bool
) -> Plan[Finding]:
    """With `keep_delays`, the bench's own delays are judged as well."""
    ports, windows = context.bench.ports, context.windows()
    stated = {side: ports.delay_ns.get(side, 0.0) for side in SIDES}
    found, dwell = dict(stated), _PEAK_SHARE * seconds

    def measure() -> Plan[Finding]:
        finding = Finding()
        light = yield from _light(context, _SINGLES_SHARE * seconds, finding)
        if finding.problems:
            return finding
        if not (on := (yield from _peak(context, Port("a"), 0.0, dwell))):
            return Finding(problems=[no_peak("position", context.histogram_ns)])
        for side in SIDES:
            port, off = Port(side, True), None
            if share := light[port] / light[Port(side)]:
                off = yield from _search(context, port, stated[side], on, dwell)
            if not off:
                _report_missing(finding, port, share)
                continue
            found[side] = round(off[0], 3)
            _report(finding, port, *off)
            if keep_delays:
                _judge_delay(finding, port, stated[side], found[side], windows[1])
        finding.entries["calibration"] = {"off_port_delay_ns": found}
        return finding

    context.keep_whole_histogram()
    finding = yield from context.run("ports", measure)
    context.set_windows(windows)
    ports.delay_ns, context.knows_delays = dict(found), bool(finding.entries)
    return finding


def _light(
    context: CalibrationContext, dwell: float, finding: Finding
) -> Plan[dict[Port, float]]:
    """Return the singles that each detector gets from its own DMD, or 0."""
    masks = list(product((context.open, CLOSED), repeat=2))
    light: dict[Port, float] = {}
    problems: dict[str, str] = {}
    for is_off in (False, True):
        context.count_at(Port("a", is_off), Port("b", is_off))
        counts = yield from context.measure(
            (context.position, a, b, dwell) for a, b in masks
        )
        for side, other in zip(SIDES, SIDES[::-1], strict=True):
            port, rates = Port(side, is_off), counts.singles(side).reshape(2, 2)
            noise = _SIGMAS * math.sqrt((rates.mean() + 1) / counts.rows.dwell[0])
            gains = _gains(rates)
            least = max(noise, _GROSS * rates.max())
            light[port] = gains[side] if gains[side] > noise else 0.0
            if abs(gains[other]) > least:
                problems[side] = (
                    f"{port.name('detector')} follows DMD {other.upper()}. The cables "
                    "of two detectors are swapped between the arms, or the DMDs are."
                )
            elif -gains[side] > least:
                problems[side] = (
                    f"The detectors at {NAMES[side]}'s on and off ports are swapped. "
                    f"Swap their cables, or change lab.dmd_{side}.invert."
                )
            elif not (is_off or light[port]):
                problems[side] = (
                    f"{NAMES[side]}'s on-port detector sees no light from its DMD. "
                    "Check its power, its cable, the beam blocks and the alignment."
                )
    finding.problems += problems.values()
    return light


def _gains(rates: Floats) -> dict[str, float]:
    """Return the singles that opening each side's mask adds."""
    a, b = (float(rates.mean(axis) @ [1, -1]) for axis in (1, 0))
    return {"a": a, "b": b}


def _search(
    context: CalibrationContext, port: Port, stated: float, on: _Peak, dwell: float
) -> Plan[tuple[float, float] | None]:
    """Return the port's delay, and its pairs over those of the on port."""
    # A later pulse of Alice's moves the peak to an earlier bin.
    sign, whole = -1 if port.side == "a" else 1, context.histogram_ns
    half = min(whole / 2, _REACH_NS)
    middle = min(max(on.place_ns, half), whole - half)
    step = 2 * half * (1 - _OVERLAP)
    most = math.ceil((_REACH_NS - half) / step)
    for shift in sorted(range(-most, most + 1), key=abs):
        delay = stated + sign * (on.place_ns - middle) + shift * step
        if not (off := (yield from _peak(context, port, delay, dwell))):
            continue
        # Look again with both peaks in the same bins, so that binning cancels.
        delay += sign * (off.place_ns - on.place_ns)
        if off := (yield from _peak(context, port, delay, dwell)):
            return delay + sign * (off.place_ns - on.place_ns), off.pairs / on.pairs
    return None


def _peak(
    context: CalibrationContext, port: Port, delay_ns: float, dwell: float
) -> Plan[_Peak | None]:
    """Find the peak of `port` with the other side's on port, if it had this delay."""
    context.bench.ports.delay_ns = {port.side: delay_ns}
    context.count_at(port)
    yield from context.note("off_port_delay_ns", {port.side: delay_ns})
    counts = yield from context.measure(
        [(context.position, context.open, context.open, dwell)]
    )
    histogram, bin_ns = counts.histograms[0], context.calibration.windows.bin_ps / 1000
    if not (span := locate(histogram, bin_ns)):
        return None
    bins, width = np.arange(len(histogram)), span[1] - span[0]
    is_near = (span[0] - width <= bins) & (bins < span[1] + width)
    net = histogram[is_near] - histogram[~is_near].mean()
    if net.sum() <= 0:
        return None
    place = (bins[is_near] + 0.5) @ net / net.sum()
    return _Peak(float(place * bin_ns), float(net.sum() / counts.rows.dwell[0]))


def _report(finding: Finding, port: Port, delay_ns: float, efficiency: float) -> None:
    name = f"{NAMES[port.side]}'s off port"
    finding.facts.append(
        f"{name} counts {efficiency:.2f} times the pairs of the on port, "
        f"{abs(delay_ns):.2f} ns {'later' if delay_ns >= 0 else 'earlier'}."
    )
    if not _WEAK < efficiency < 1 / _WEAK:
        finding.advice.append(
            f"{NAMES[port.side]}'s {'off' if efficiency < 1 else 'on'} port is very "
            "weak, and adds little. Align its fibre, or check its trigger level."
        )


def _report_missing(finding: Finding, port: Port, share: float) -> None:
    """`share` is its light over that of the on port."""
    name = port.name("detector")
    if share >= _WEAK:
        finding.problems.append(
            f"{name} sees the beam, but no coincidences within {_REACH_NS:.0f} ns of "
            "its stated delay. Give calibration.off_port_delay_ns roughly, from the "
            "lengths of the cables."
        )
        return
    state = f"is very weak, with {share:.1%} of the light" if share else "is dead"
    finding.warnings.append(
        f"{name} {state}, so that port is not calibrated. Check its power, its cable "
        "and its fibre, and calibrate again once it counts."
    )


def _judge_delay(
    finding: Finding, port: Port, stated: float, found: float, window_ns: float
) -> None:
    if (miss := abs(found - stated)) > window_ns / 4:
        (finding.problems if miss > window_ns / 2 else finding.advice).append(
            f"The peak of {NAMES[port.side]}'s off port lies {miss:.2f} ns from where "
            "it is expected, so pairs miss the window. Run ebitscan calibrate, or set "
            f"calibration.off_port_delay_ns.{port.side} = {found:g}."
        )
