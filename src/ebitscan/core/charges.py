"""What the bound pays, in ebits, for all that is not known exactly.

Each charge is the worse of two cases: the stated interval, and whatever the run's own
controls cannot rule out. They hold to first order in the error.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import astuple
from statistics import NormalDist

import numpy as np

from .controls import ControlCounts, beams, coupling, response, timing
from .controls.counts import OPEN
from .records import SIDES, Calibration
from .witness.sensitivity import Sensitivity

CONTROL_SHARE = 0.1
"""The share of the error rate that is spent on the controls' own limits."""
_LIMITS = 10
_SEEN = 2.0
"""In live time, a loss is paid for from this many standard deviations on."""
MOST_ROUNDS = 20
"""Of controls, in the longest run. The best bound may follow any one of them."""


def control_sigmas(confidence: float, looks: int = 1) -> float:
    """Return the standard deviations for each one-sided limit from a control."""
    return -NormalDist().inv_cdf(CONTROL_SHARE * (1 - confidence) / _LIMITS / looks)


def risk_for_counts(calibration: Calibration, confidence: float) -> float:
    """Return the error rate that the controls and the calibration leave the sweeps."""
    return (1 - confidence) * (1 - CONTROL_SHARE) - calibration.risk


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
) -> dict[str, float]:
    """Return the charge for each quantity. `entropies` are the mean weights."""
    calibration, missing = counts.calibration, 0.0
    for side in SIDES:
        if stated := calibration.leakage.get(side, 0.0):
            seen, noise = response.leakage_seen(counts, side)
            missing = worst(missing, min(1 - (seen - sigmas * noise) / stated, 1.0))
    lowest, highest = calibration.background_ratio
    lowest = min(lowest, 1 - timing.background_shortfall(counts, sigmas))
    names = counts.distributions
    clipped = (beams.clipped_share(counts, n, s) for n in names for s in SIDES)
    return {
        "dead time": _dead_time(total, counts, sigmas),
        "leakage": missing * worst(total.leakage, 0.0),
        "coupling": worst(
            total.coupling * ((1 + calibration.coupling_tolerance) ** 2 - 1),
            _with_noise(
                *_unseen_coupling(counts, entropies, is_raw), total.slope, sigmas
            ),
        ),
        "background": worst(
            0.0, *(total.background * (r - 1) for r in (lowest, highest))
        ),
        "drift": total.drift,
        "clipping": sum(clipped) * math.log2(calibration.pixels),
    }


def _dead_time(total: Sensitivity, counts: ControlCounts, sigmas: float) -> float:
    stated = measured = variance = 0.0
    for side, price in zip(SIDES, (total.dead_a, total.dead_b), strict=True):
        if price:
            least, most = counts.calibration.dead_time_range(side)
            error, noise, _ = response.dead_time_error(counts, side)
            stated += max(price * (least - most) * 1e-9, 0.0)
            measured, variance = (
                measured + price * error,
                variance + (price * noise) ** 2,
            )
    # Live time is assumed to be linear, until the control shows clearly that it is not.
    if (
        counts.calibration.guard_ns
        and measured <= sigmas * math.sqrt(variance) < math.inf
    ):
        return measured if measured > _SEEN * math.sqrt(variance) else 0.0
    return worst(stated, _with_noise(measured, variance, total.slope, sigmas))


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


def _with_noise(measured: float, variance: float, slope: float, sigmas: float) -> float:
    """Add the price of a control's noise to the shift that it measured.

    The noise is one more normal term in the evidence, which pays for it with half its
    variance times the slope. A plain limit serves if that is less.
    """
    return measured + min(slope * variance / 2, sigmas * math.sqrt(variance))
