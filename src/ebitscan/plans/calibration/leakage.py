"""Measure the share of the pairs that a closed DMD passes.

True coincidences are used, not singles, so dark counts and stray light cannot pass for
a leak. The certificate takes the leak off again, so too large a value would take off
real light: the lower limit is the safe side.
"""

import math

import numpy as np

from ...core.records import SIDES
from ..backends.streams import Plan
from .context import CLOSED, LONGEST_ROW, SIGMAS, CalibrationContext, on_side
from .findings import Finding

_BASES = ("x", "kx")
_OPEN_SHARE = 0.05
_MOST = 0.2


def leakage_step(context: CalibrationContext, seconds: float) -> Plan[Finding]:
    each = seconds / (len(_BASES) * len(SIDES))
    cycles = min(math.ceil(each / LONGEST_ROW / 2), 200)
    # The open reading sits between two closed ones, so that a drift cancels.
    closed = (CLOSED, each / cycles * (1 - _OPEN_SHARE) / 2)
    cycle = [closed, (context.open, each / cycles * _OPEN_SHARE), closed]

    def measure() -> Plan[Finding]:
        readings: dict[str, list[tuple[float, float]]] = {side: [] for side in SIDES}
        for name in _BASES:
            for side in SIDES:
                counts = yield from context.measure(
                    on_side(name, side, mask, context.open, t)
                    for mask, t in cycle * cycles
                )
                rate, variance = (v.reshape(cycles, 3) for v in counts.pairs())
                # `pairs` adds one count to each row's variance; the sum needs only one.
                spare = counts.rows.live.reshape(cycles, 3) ** -2.0
                variance = (variance - spare).sum(axis=0) + spare[0]
                left, lit, right = rate.sum(axis=0)
                lit = max(lit, math.sqrt(variance[1]))
                leak = (left + right) / 2 / lit
                spread = (variance[0] + variance[2]) / 4 + leak**2 * variance[1]
                readings[side].append((leak, math.sqrt(spread) / lit))
        finding, limits, most = Finding(), {}, {}
        for side in SIDES:
            best, lower, upper = _joined(readings[side])
            most[side] = float(f"{min(upper, _MOST):.4g}")
            limits[side] = float(f"{min(lower, _MOST):.4g}")
            finding.facts.append(
                f"Closed, DMD {side.upper()} passes {best:.2e} of the pairs; the lower "
                f"limit, {limits[side]:.2e}, is used."
            )
        finding.entries["calibration"] = {"leakage": limits, "leakage_most": most}
        return finding

    return (yield from context.run("leakage", measure, live=True))


def _joined(readings: list[tuple[float, float]]) -> list[float]:
    """Return one value and its limits: of both bases, or around both if they differ."""
    values, errors = np.array(readings).T
    if np.ptp(values) <= 3 * math.hypot(*errors):
        values, errors = values.mean(keepdims=True), np.array([math.hypot(*errors) / 2])
    limits = values.min(), min(values - SIGMAS * errors), max(values + SIGMAS * errors)
    return [max(float(limit), 0.0) for limit in limits]
