"""Measure each channel's dead time, by the method of two sources.

Light adds up: two parts of a beam give as much as both together and none, dark counts
and leaks included. Counted singles fall short of that, and the dead time is the one
that restores the sum. A closed gap lies between the parts, so each has the same edges
alone as together, and what those diffract cancels.

Too short a dead time raises the bound of balanced masks, so the upper limit is used.
"""

import math

import numpy as np
from scipy import stats

from ...backends.streams import Plan
from ...records import NAMES, SIDES, Floats
from ...sampling.control_masks import gap_between_parts
from .context import CLOSED, LONGEST_ROW, RISK, CalibrationContext
from .findings import Finding

_SIGNS = np.array([1, -1, -1, 1])
_MOST_DEAD, _LOOSE = 0.5, 0.03
"""Shares of the time: dead at most, and in doubt at most."""
_LONGEST_NS = 1e5


def dead_time_step(context: CalibrationContext, seconds: float) -> Plan[Finding]:
    cycles = max(round(seconds / (8 * LONGEST_ROW / 4)), 12)
    masks = []
    for side in SIDES:
        places = context.beams["x"].quantile(side, (0.25, 0.42, 0.58, 0.75))
        acceptance = context.bench.calibration.narrowest
        there = [*gap_between_parts(places, context.pixels, acceptance), CLOSED]
        # There and back, so that a steady drift cancels.
        masks.append((there + there[::-1]) * cycles)

    def measure() -> Plan[Finding]:
        dwell = seconds / (8 * cycles)
        counts = yield from context.measure(
            ("x", a, b, dwell) for a, b in zip(*masks, strict=True)
        )
        finding, least, drifts = Finding(), {}, []
        for side in SIDES:
            singles = counts.singles(side).reshape(cycles, 2, 4)
            rates = (singles[:, 0] + singles[:, 1, ::-1]) / 2
            lower, best, upper = dead_time(rates)
            if upper * 1e-9 * rates[:, 0].mean() > _MOST_DEAD or upper > _LONGEST_NS:
                finding.problems.append(
                    f"{NAMES[side]}'s dead time cannot be bounded: the detector is "
                    "saturated, or the source is unsteady or very dim. Put that right, "
                    "or give calibration.dead_time_ns and keep it."
                )
                continue
            least[side] = math.floor(lower * 100) / 100
            drifts.append(
                _drift(
                    context.arriving(counts, side)[::8],
                    counts.rows.bench_time[::8],
                    dwell,
                )
            )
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


def _drift(singles: Floats, times: Floats, dwell: float) -> float:
    """Return the mean change of brightness per minute, beyond the counting noise."""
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
