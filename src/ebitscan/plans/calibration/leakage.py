"""Measure the share of the pairs that a closed DMD passes.

True coincidences are used, not singles, so dark counts and stray light cannot pass for
a leak. The certificate takes the leak off again, so too large a value would take off
real light: the lower limit is the safe side.

Pairs that miss both DMDs reach the off ports whatever the masks. Those are no leak, so
with both ports they are counted by themselves, and taken off.
"""

import math

import numpy as np

from ...core.records import SIDES
from ...core.records.layout import basis_of
from ..backends.streams import Plan
from .context import CLOSED, LONGEST_ROW, SIGMAS, CalibrationContext
from .findings import Finding

_OPEN_SHARE = 0.05
_STRAY_SHARE = 0.2
"""Of one side's time, for both DMDs closed. Those rows have hardly any noise."""
_MOST = 0.2
_MOST_STRAY = 0.002
"""A larger share of such pairs would also mislead the later steps."""


def leakage_step(context: CalibrationContext, seconds: float) -> Plan[Finding]:
    both_ports = context.bench.ports.are_both
    each = seconds / (len(context.bases) * (len(SIDES) + _STRAY_SHARE * both_ports))
    cycles = min(math.ceil(each / LONGEST_ROW / 2), 200)

    def passed(
        name: str, masks: tuple[str, str], time: float
    ) -> Plan[tuple[float, float]]:
        """Return the share of the pairs that pass these masks, and its error."""
        dim, bright = time / cycles * (1 - _OPEN_SHARE) / 2, time / cycles * _OPEN_SHARE
        # The open reading sits between two closed ones, so that a drift cancels.
        cycle = [(*masks, dim), (context.open, context.open, bright), (*masks, dim)]
        counts = yield from context.measure((name, *row) for row in cycle * cycles)
        rate, variance = (v.reshape(cycles, 3) for v in counts.pairs())
        # `pairs` adds one count to each row's variance; the sum needs only one.
        spare = counts.rows.live.reshape(cycles, 3) ** -2.0
        variance = (variance - spare).sum(axis=0) + spare[0]
        left, lit, right = rate.sum(axis=0)
        lit = max(lit, math.sqrt(variance[1]))
        share = (left + right) / 2 / lit
        spread = (variance[0] + variance[2]) / 4 + share**2 * variance[1]
        return share, math.sqrt(spread) / lit

    def measure() -> Plan[Finding]:
        readings: dict[str, list[tuple[float, float]]] = {side: [] for side in SIDES}
        finding, limits, most = Finding(), {}, {}
        closed = {"a": (CLOSED, context.open), "b": (context.open, CLOSED)}
        for name in context.bases:
            stray = error = 0.0
            if both_ports:
                stray, error = yield from passed(
                    name, (CLOSED, CLOSED), _STRAY_SHARE * each
                )
            for side in SIDES:
                leak, noise = yield from passed(name, closed[side], each)
                readings[side].append((leak - stray, math.hypot(noise, error)))
            through_both = math.prod(own[-1][0] for own in readings.values())
            if stray - SIGMAS * error - through_both > _MOST_STRAY:
                finding.problems.append(
                    f"In {basis_of(name)}, {stray:.1%} of the pairs are counted with "
                    "both DMDs closed. Light beside the masks reaches the off ports: "
                    "put an aperture before each DMD."
                )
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
