"""Measure how long the mirrors go on showing the old mask.

Each trial closes one DMD and starts counting after a chosen wait. The coincidences that
still arrive, over the rate while it was open, are the time for which it stayed open.
Singles are no use here: the rate meters are slower than the mirrors.
"""

import math

import numpy as np

from ...core.records import NAMES, SIDES, Floats
from ..backends.streams import Plan
from .context import CLOSED, CalibrationContext, on_side
from .findings import Finding

_WATCH, _REFERENCE = 0.5, 0.25
_TRIAL = 2 * (_WATCH + _REFERENCE)
_MARGIN, _LEAST_WAIT = 1.15, 0.005
_RAISES = 4
_LEAST_COUNTS = 30


def settling_step(context: CalibrationContext, seconds: float) -> Plan[Finding]:
    before = context.bench.mask_change
    trials = min(max(round(seconds / (4 * _TRIAL)), 2), 50)

    def measure() -> Plan[Finding]:
        finding = Finding()
        found = yield from _lingering(context, 0.0, trials, finding)
        if found is None:
            return finding
        if context.least_wait:
            return _as_stated(context, found, finding)
        # A frame may just miss its turn, so the slowest trial counts, not the mean.
        slowest = float(found[0].max())
        wait = max(_MARGIN * slowest + float(found[1].mean()), _LEAST_WAIT)
        for _ in range(_RAISES):
            wait = math.ceil(wait * 1000) / 1000
            found = yield from _lingering(context, wait, trials, finding)
            if found is None:
                return finding
            if not _is_stale(*found):
                finding.entries["timing"] = {"mask_change_s": wait}
                finding.facts.append(
                    f"The mirrors took up to {max(slowest, 0) * 1000:.0f} ms. After a "
                    f"wait of {wait * 1000:.0f} ms no old mask is seen."
                )
                return finding
            wait = 1.25 * wait + float(found[0].max())
        finding.problems.append(
            "Old masks linger however long the wait. Turn off the desktop's compositor "
            "and any other program that draws on the DMDs."
        )
        return finding

    finding = yield from context.run("settling", measure)
    timing = finding.entries.get("timing", {})
    context.set_wait(timing.get("mask_change_s", before))
    return finding


def _as_stated(
    context: CalibrationContext, found: tuple[Floats, Floats], finding: Finding
) -> Finding:
    """Test an SLM's own wait. It is not shortened: counts do not show a faint tail."""
    wait = f"{context.least_wait * 1000:.0f} ms"
    if _is_stale(*found):
        finding.problems.append(
            f"Old masks outlast the SLM's wait of {wait}. Raise its delay_s by "
            f"{found[0].max() + context.least_wait:.3f}, and calibrate again."
        )
    else:
        finding.facts.append(f"After the SLM's wait of {wait} no old mask is seen.")
    return finding


def wait_step(context: CalibrationContext) -> Plan[Finding]:
    """Whether each DMD acts on its own arm, within the bench's present wait."""
    wait = context.bench.mask_change

    def measure() -> Plan[Finding]:
        finding = Finding()
        found = yield from _lingering(context, wait, 2, finding)
        if found and context.least_wait >= wait > 0:
            return _as_stated(context, found, finding)
        if found and _is_stale(*found):
            finding.problems.append(
                f"Old masks are still up {found[0].max() * 1000:.0f} ms after the wait "
                f"of {wait * 1000:.0f} ms. Run ebitscan calibrate, or raise "
                "timing.mask_change_s."
            )
        elif found:
            finding.facts.append(f"The mirrors settle within {wait * 1000:.0f} ms.")
        return finding

    return (yield from context.run("settling", measure))


def _is_stale(times: Floats, errors: Floats) -> bool:
    together = times.sum() > 4 * np.sqrt((errors**2).sum())
    return bool(together or (times > 6 * errors).any())


def _lingering(
    context: CalibrationContext, wait: float, trials: int, finding: Finding
) -> Plan[tuple[Floats, Floats] | None]:
    """Each trial's seconds of the old mask, and their errors; None after a problem."""
    context.set_wait(wait)
    trial = [(m, t) for m in (context.open, CLOSED) for t in (_WATCH, _REFERENCE)]
    times, errors = [], []
    for side, other in zip(SIDES, SIDES[::-1], strict=True):
        counts = yield from context.measure(
            on_side(context.position, side, mask, context.open, dwell)
            for mask, dwell in trial * trials
        )
        _, lit, closing, shut = counts.histograms.sum(axis=1).reshape(-1, 4).T
        own, others = (counts.singles(s).reshape(-1, 4).T for s in (side, other))
        problem = _wiring_problem(side, own, others, (lit - shut).sum())
        if side in context.bench.calibration.deflection:
            problem = _zeroth_order_problem(side, own, others) or problem
        if problem:
            finding.problems.append(problem)
            continue
        step = (lit.mean() - shut.mean()) / _REFERENCE
        ratio = _WATCH / _REFERENCE
        floor = shut.mean() * ratio
        times.append((closing - floor) / step)
        errors.append(np.sqrt(closing + 1 + (floor + 1) * (1 + ratio)) / step)
    if finding.problems:
        return None
    return np.concatenate(times), np.concatenate(errors)


def _zeroth_order_problem(side: str, own: Floats, others: Floats) -> str | None:
    if (own[3] < 0.5 * own[1]).all() or (others[3] < 0.5 * others[1]).all():
        return None
    return (
        f"Taking the grating off SLM {side.upper()} does not halve {NAMES[side]}'s "
        "singles. Centre the fibre on the first order, and check the polarisation, "
        "the square's place, and that the grating is fine enough."
    )


def _wiring_problem(side: str, own: Floats, others: Floats, lit: int) -> str | None:
    dmd, name = f"DMD {side.upper()}", NAMES[side]
    if (others[3] < 0.5 * others[1]).all():
        return (
            f"{dmd} darkens the other arm's detector. Swap the monitors of lab.dmd_a "
            "and lab.dmd_b, or the detectors' cables."
        )
    if (own[3] > 2 * own[1]).all():
        return f"{dmd} passes more when closed. Change lab.dmd_{side}.invert."
    if (own[3] >= 0.5 * own[1]).any():
        return (
            f"Closing {dmd} does not halve {name}'s singles within {_WATCH:g} s. Check "
            "its monitor, that the beam is on the active area, and for stray light."
        )
    if lit < _LEAST_COUNTS:
        return f"There are too few coincidences to time {dmd}. Check the alignment."
    return None
