"""Measure the pairs that high rates lose, beyond what the singles lose.

Pairs over the product of both sides' singles must not change when both beams are
dimmed, whatever the dead time. Each DMD dims its beam with fine stripes. They run along
different axes, so the two are independent.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import stats

from ...core.controls import ControlCounts, timing
from ...core.records import SIDES, Floats
from ...core.records.pages import recounted
from ..backends.streams import Plan
from .context import CLOSED, LONGEST_ROW, RISK, SIGMAS, CalibrationContext, Counts
from .dead_time import linearity_step
from .findings import Finding

_OPEN, _DIMMED, _CLOSED = 0.27, 0.7, 0.03
"""Shares of the time."""
_LINEARITY_SHARE = 0.3
_FEWEST_CYCLES, _FEWEST_PAIRS = 8, 400


def pair_loss_step(context: CalibrationContext, seconds: float) -> Plan[Finding]:
    if context.guard_ns and context.live_time_loss is None:
        yield from linearity_step(context, _LINEARITY_SHARE * seconds)
        seconds *= 1 - _LINEARITY_SHARE
    cycles = max(round(seconds / (2 * LONGEST_ROW)), _FEWEST_CYCLES)
    each, opened = seconds / cycles, context.open
    alice, bob = map(context.attenuator, SIDES)
    # The dimmed rows lie between two open ones, so that a steady drift cancels.
    bright = (opened, opened, each * _OPEN / 2)
    cycle = [bright, *((a, b, each * _DIMMED / 4) for a in alice for b in bob), bright]
    closed = [(CLOSED, opened), (opened, CLOSED)]

    def measure() -> Plan[Finding]:
        dark = yield from context.measure(
            ("x/y", a, b, seconds * _CLOSED / 2) for a, b in closed
        )
        counts = yield from context.measure(("x/y", *row) for row in cycle * cycles)
        # A run charges for the pairs in the gaps by itself, if it sees any there.
        if timing.spills(ControlCounts(context.calibration).plus(counts.rows)):
            wide = context.calibration.windows.widened()
            dark, counts = (
                replace(c, rows=recounted(c.rows, wide)) for c in (dark, counts)
            )
        return _judge(context, counts, dark, cycles)

    return (yield from context.run("pair_loss", measure, live=True))


def _judge(
    context: CalibrationContext, counts: Counts, dark: Counts, cycles: int
) -> Finding:
    def levels(values: Floats) -> Floats:
        """Return each cycle's mean with open mirrors, and with dimmed ones."""
        rows = values.reshape(cycles, -1)
        return np.array([rows[:, [0, -1]].mean(axis=1), rows[:, 1:-1].mean(axis=1)])

    pairs, variances = map(levels, counts.pairs())
    variances = variances.mean(axis=1) / cycles / [2, 4]
    if not (pairs.mean(axis=1) > np.sqrt(_FEWEST_PAIRS * variances)).all():
        return Finding(
            entries={"calibration": {"pair_loss_ns": None}},
            advice=[
                "There are too few pairs to measure how high rates lose them. Give "
                "the calibration more time."
            ],
        )
    variance, light = float((variances / pairs.mean(axis=1) ** 2).sum()), []
    leaks, leak_variances = dark.pairs() / pairs[0].mean() ** np.array([[1], [2]])
    for index, side in enumerate(SIDES):
        singles = levels(context.arriving(counts, side))
        # Closed mirrors give the dark counts, and a leak that the pairs show.
        closed, opened = context.arriving(dark, side)[index], singles[0].mean()
        light.append(singles - (closed - leaks[index] * opened) / (1 - leaks[index]))
        lever = np.ptp(1 / light[-1].mean(axis=1))
        noise = leak_variances[index] * opened**2 + closed / dark.rows.dwell[index]
        variance += lever**2 * noise
    ratios = pairs / (light[0] * light[1])
    means = ratios.mean(axis=1)
    # A noisy pump shows in the scatter between the cycles.
    scatter = stats.sem(ratios[1] / means[1] - ratios[0] / means[0])
    error = max(math.sqrt(variance), scatter * stats.t.isf(RISK, cycles - 1) / SIGMAS)
    # A mask may pass more than its complement, so each rate counts by its pairs.
    both = sum(context.arriving(counts, side) for side in SIDES)
    bright, dimmed = levels(both * counts.pairs()[0]).sum(axis=1) / pairs.sum(axis=1)
    loss = math.log(means[1] / means[0]) / (bright - dimmed)
    further, doubt = context.live_time_loss or (0.0, 0.0)
    loss, margin = loss + further, SIGMAS * math.hypot(error / (bright - dimmed), doubt)
    limits = [math.floor((loss - margin) * 1e11), math.ceil((loss + margin) * 1e11)]
    finding = Finding()
    finding.entries["calibration"] = {"pair_loss_ns": [n / 100 for n in limits]}
    finding.facts.append(
        f"Beyond any dead time, open mirrors lose {loss * bright:+.2%} of the pairs to "
        f"their high rate. The upper limit, {(loss + margin) * bright:.2%}, is used."
    )
    if loss > margin:
        finding.advice.append(
            "That loss costs ebits. Dim the pump, or count with time tags and a guard "
            "time."
        )
    return finding
