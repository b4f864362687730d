"""Measure each channel's dead time, by the method of two sources.

Light adds up: two parts of a beam give as much as both together and none, dark counts
and leaks included. Counted singles fall short of that, and the dead time is the one
that restores the sum. A closed gap lies between the parts, so each has the same edges
alone as together, and what those diffract cancels.

Too short a dead time raises the bound of balanced masks, so the upper limit is used.

With time tags a guard time takes the dead time's place, and the two sources test it.
"""

import math

import numpy as np
from scipy import stats

from ...core.records import NAMES, SIDES, Floats
from ...sampling.control_masks import GAP, gap_between_parts
from ..backends.streams import Plan
from .context import CLOSED, LONGEST_ROW, RISK, SIGMAS, CalibrationContext, Counts
from .findings import Finding
from .guard import guard_step

_SIGNS = np.array([1, -1, -1, 1])
_MOST_DEAD, _LOOSE = 0.5, 0.03
"""Shares of the time: dead at most, and in doubt at most."""
_LONGEST_NS = 1e5
_GAP_SHARE, _MOST_GAP_SECONDS = 0.2, 60.0
_NONLINEAR = 0.001


def dead_time_step(context: CalibrationContext, seconds: float) -> Plan[Finding]:
    if context.bench.hydraharp.has_time_tags:
        gaps = min(_GAP_SHARE * seconds, _MOST_GAP_SECONDS)
        finding = yield from guard_step(context, gaps)
        gaps *= len(context.off_or_not)
        if finding.problems:
            return finding
        return (yield from linearity_step(context, seconds - gaps))

    def measure() -> Plan[Finding]:
        counts = yield from _two_sources(context, seconds)
        finding, least, drifts = Finding(), {}, []
        for side in SIDES:
            rates = _cycles(counts, side)
            lower, best, upper = dead_time(rates)
            if upper * 1e-9 * rates[:, 0].mean() > _MOST_DEAD or upper > _LONGEST_NS:
                finding.problems.append(
                    f"{NAMES[side]}'s dead time cannot be bounded: the detector is "
                    "saturated, or the source is unsteady or very dim. Put that right, "
                    "or give calibration.dead_time_ns and keep it."
                )
                continue
            least[side] = math.floor(lower * 100) / 100
            drifts.append(_drift(context, counts, side))
            context.dead_time_ns[side] = round(upper + 0.005, 2)
            finding.facts.append(
                f"{NAMES[side]}'s dead time is {best:.1f} ns; its upper limit, "
                f"{upper:.1f} ns, is used."
            )
            if (upper - lower) * 1e-9 * rates[:, 0].mean() > _LOOSE:
                finding.advice.append(
                    f"{NAMES[side]}'s dead time may be as short as {lower:.0f} ns, and "
                    "that doubt costs ebits. Steady the pump, or take longer."
                )
        finding.entries["calibration"] = {
            "dead_time_ns": dict(context.dead_time_ns),
            "dead_time_least_ns": least,
            "drift_per_minute": float(f"{max(drifts, default=0):.2g}"),
        }
        return finding

    return (yield from context.run("dead_time", measure))


def linearity_step(context: CalibrationContext, seconds: float) -> Plan[Finding]:
    """Test that singles add up in live time, and measure the drift."""

    def measure() -> Plan[Finding]:
        counts = yield from _two_sources(context, seconds)
        finding, found = Finding(), []
        for side in SIDES:
            rates = _cycles(counts, side)
            # A loss in proportion to the rate takes this share from the brightest row.
            bend = max(float((rates**2 @ _SIGNS).mean()), 1.0)
            losses = -(rates @ _SIGNS) * rates[:, 0].mean() / bend
            margin = stats.t.isf(RISK, len(rates) - 1) * stats.sem(losses)
            loss = float(losses.mean())
            found.append((loss, margin / SIGMAS, rates[:, 0].mean()))
            if abs(loss) - margin > _NONLINEAR:
                finding.warnings.append(
                    f"Even in live time, {NAMES[side]}'s bright rows count "
                    f"{abs(loss):.2%} too {'few' if loss > 0 else 'many'}, so a bound "
                    "may be charged or withheld. Dim the pump, or raise "
                    "calibration.guard_ns."
                )
            else:
                finding.facts.append(
                    f"In live time, {NAMES[side]}'s singles are linear to "
                    f"{abs(loss) + margin:.2%}."
                )
        lost, errors, singles = np.transpose(found)
        context.live_time_loss = (
            lost.sum() / singles.sum(),
            math.hypot(*errors) / singles.sum(),
        )
        drift = max(_drift(context, counts, side) for side in SIDES)
        finding.entries["calibration"] = {"drift_per_minute": float(f"{drift:.2g}")}
        return finding

    return (yield from context.run("linearity", measure, live=True))


def _two_sources(context: CalibrationContext, seconds: float) -> Plan[Counts]:
    cycles = max(round(seconds / (8 * LONGEST_ROW / 4)), 12)
    masks = []
    for side in SIDES:
        places = context.beams[context.position].quantile(side, (0.25, *GAP, 0.75))
        acceptance = context.bench.calibration.narrowest
        there = [*gap_between_parts(places, context.pixels, acceptance), CLOSED]
        # There and back, so that a steady drift cancels.
        masks.append((there + there[::-1]) * cycles)
    dwell = seconds / (8 * cycles)
    wanted = ((context.position, a, b, dwell) for a, b in zip(*masks, strict=True))
    return (yield from context.measure(wanted))


def _cycles(counts: Counts, side: str) -> Floats:
    singles = counts.singles(side).reshape(-1, 2, 4)
    return (singles[:, 0] + singles[:, 1, ::-1]) / 2


def _drift(context: CalibrationContext, counts: Counts, side: str) -> float:
    """Return the mean change of brightness per minute, beyond the counting noise."""
    singles, times = context.arriving(counts, side)[::8], counts.rows.bench_time[::8]
    dwell = counts.rows.dwell[0]
    changes = np.abs(np.diff(np.log(singles + 1)))
    noise = 2 * np.sqrt(2 / (singles.mean() * dwell + 1))
    return float(60 * np.maximum(changes - noise, 0).sum() / np.ptp(times))


def dead_time(rates: Floats) -> tuple[float, float, float]:
    """The dead time in ns, between its lower and upper limits.

    Each row of `rates` is one cycle's singles: both parts, each part, none. The limits
    come from the scatter between cycles, so they cover a noisy pump as well.
    """
    trials = np.linspace(0, 0.9, 9001) / max(rates.max(), 1.0)
    excess = (rates / (1 - np.multiply.outer(trials, rates))) @ _SIGNS
    mean, error = excess.mean(axis=1), stats.sem(excess, axis=1)
    margin = stats.t.isf(RISK, len(rates) - 1) * error
    lower, best, upper = (
        trials[np.argmax(enough)] if enough.any() else np.inf
        for enough in (mean >= -margin, mean >= 0, mean >= margin)
    )
    return float(lower * 1e9), float(best * 1e9), float(upper * 1e9)
