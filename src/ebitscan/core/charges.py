"""What the bound pays, in ebits, for all that is not known exactly.

Each charge is for the worse of two cases: the stated interval, and whatever the run's
own controls cannot rule out. See docs/explanation/charges.md.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import astuple

import numpy as np

from .controls import ControlCounts, beams, coupling, response, timing
from .controls.counts import OPEN
from .margins import Margin, Margins
from .records import SIDES, Floats
from .witness.sensitivity import Sensitivity

_SEEN = 2.0
"""In live time, a loss is paid for from this many standard deviations on."""


def worst(*charges: float) -> float:
    """Return the largest charge. One that is not a number is larger than any."""
    return math.inf if any(map(math.isnan, charges)) else max(charges)


def summed(parts: Iterable[Sensitivity]) -> Sensitivity:
    """Return all distributions' sensitivities in bits, with the steepest slope."""
    staked = [np.array(astuple(part)) for part in parts if part.slope > 0]
    if not staked:
        return Sensitivity()
    total = sum(row[1:] / row[0] for row in staked)
    return Sensitivity(
        max(float(row[0]) for row in staked), *np.asarray(total).tolist()
    )


def charges(
    total: Sensitivity,
    counts: ControlCounts,
    sigmas: float,
    entropies: Mapping[str, float],
    is_raw: bool,
    margins: Margins,
) -> dict[str, float]:
    """Return the charge for each quantity. `entropies` are the mean weights."""
    calibration, missing = counts.calibration, 0.0
    for side in SIDES:
        if stated := calibration.leakage.get(side, 0.0):
            seen, noise = response.leakage_seen(counts, side)
            missing = worst(missing, min(1 - (seen - sigmas * noise) / stated, 1.0))
    lowest, highest = calibration.background_ratio
    lowest = min(lowest, 1 - timing.background_shortfall(counts, sigmas))
    fall, variance = _unseen_coupling(counts, entropies, is_raw)
    return {
        "dead time": _dead_time(total, counts, sigmas, margins.dead_time),
        "leakage": missing * worst(total.leakage, 0.0),
        "coupling": worst(
            total.coupling * ((1 + calibration.coupling_tolerance) ** 2 - 1),
            fall + margins.coupling(variance),
        ),
        "background": worst(
            0.0, *(total.background * (r - 1) for r in (lowest, highest))
        ),
        "drift": total.drift,
    }


def pair_loss(total: Sensitivity, counts: ControlCounts) -> float:
    """Pay for the pairs that high rates lose, beyond what the singles lose."""
    calibration, rates = counts.calibration, _open_singles(counts)
    # The calibration found the loss of both sides together. Either may have all of it.
    prices = np.array([total.dead_a, total.dead_b]) * rates.sum() / rates
    calibrated = np.outer(calibration.pair_loss_ns or [0.0], prices).max()
    return worst(0.0, float(calibrated), total.dead_a * calibration.restart_ns()) * 1e-9


def higher_orders(total: Sensitivity, counts: ControlCounts, sigmas: float) -> float:
    """Pay for what the charges for dead time and pair loss leave out.

    A dead time that is longer by ``t`` raises a row's true rate by the share ``u``,
    ``t`` times its singles, and by a remainder of at most ``u**2 / (1 - u)``.
    """
    calibration, doubt = counts.calibration, 0.0
    for side in SIDES:
        least, most = calibration.dead_time_range(side)
        error, noise, _ = response.dead_time_error(counts, side)
        unseen = 0.0 if calibration.guard_ns else sigmas * noise
        doubt = worst(doubt, (most - least) * 1e-9, abs(error) + unseen)
    doubt += _further_dead_time(counts)
    share = doubt * float(_open_singles(counts).sum())
    return total.curvature * doubt**2 / (1 - share) if share < 1 else math.inf


def beyond_charging(counts: ControlCounts) -> str | None:
    """Say if so many pairs may be lost at high rates that no charge covers them."""
    if _further_dead_time(counts) * _open_singles(counts).sum() < 1:
        return None
    return (
        "Open mirrors may lose most of their pairs to the high rate. Dim the pump, "
        "move the timing peak earlier with lab.hydraharp.sync_offset_ps, or check "
        "calibration.pair_loss_ns."
    )


def _further_dead_time(counts: ControlCounts) -> float:
    calibrated = np.abs(counts.calibration.pair_loss_ns or 0.0).max()
    return 1e-9 * max(float(calibrated), counts.calibration.restart_ns())


def _open_singles(counts: ControlCounts) -> Floats:
    """Return each side's highest singles a second with open mirrors."""
    opened = [r for n in counts.distributions for r in counts.of(OPEN, n).values()]
    return 1 + np.array([max((r.singles(s) for r in opened), default=0) for s in SIDES])


def _dead_time(
    total: Sensitivity, counts: ControlCounts, sigmas: float, margin: Margin
) -> float:
    # A control sees singles. Only if pairs were held to those may it give time back,
    # and then no further than to the middle of the calibrated interval.
    may_return = bool(counts.calibration.pair_loss_ns)
    stated = measured = variance = 0.0
    for side, price in zip(SIDES, (total.dead_a, total.dead_b), strict=True):
        if price:
            least, most = counts.calibration.dead_time_range(side)
            error, noise, _ = response.dead_time_error(counts, side)
            span = price * (least - most) * 1e-9
            stated += min(span / 2, 0.0) if may_return else max(span, 0.0)
            measured, variance = (
                measured + price * error,
                variance + (price * noise) ** 2,
            )
    # A guard time states that live time is linear, until the control shows otherwise.
    if (
        counts.calibration.guard_ns
        and measured <= sigmas * math.sqrt(variance) < math.inf
    ):
        return measured if measured > _SEEN * math.sqrt(variance) else 0.0
    return worst(stated, measured + margin(variance))


def _unseen_coupling(
    counts: ControlCounts, entropies: Mapping[str, float], is_raw: bool
) -> tuple[float, float]:
    """Return what the measured fall of the coupling is worth, and its variance.

    It narrows Alice's beam, which matters where Bob's pixel tells little of hers. It
    also favours pairs over accidentals. The prices are those of normal beams.
    """
    measured = variance = 0.0
    for name, entropy in entropies.items():
        untold = min(4 ** (entropy - beams.alice_entropy(counts, name)), 2 / 3)
        opened = counts.of(OPEN, name).values()
        chance = sum(min(r.chance / (r.coincidences + 1), 1) for r in opened) * is_raw
        narrowing = untold / (1 - untold) / math.log(4)
        for side, price in zip(
            SIDES, (3 * chance + narrowing, 3 * chance), strict=True
        ):
            fall, noise = coupling.unstated_fall(counts, name, side)
            measured, variance = (
                measured + price * fall,
                variance + (price * noise) ** 2,
            )
    return measured, variance
