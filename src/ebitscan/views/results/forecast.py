"""Guess what a run's bound will be by its end. A guess is never a certificate."""

import math

from ...core.records import DISTRIBUTIONS
from .state import RunState


def final_ebits(run: RunState, confidence: float) -> float | None:
    """Return the present bound, with the counting noise of the whole run.

    Masks and controls also improve, so a long run often ends somewhat higher.
    """
    certificate, kind = run.accumulator.certificate, run.experiment.goal.favour
    found = certificate.sound if run.calibration.has_controls else certificate.evidence
    means = [mean for name in DISTRIBUTIONS if (mean := found[name, kind].entropy())]
    if len(means) < len(DISTRIBUTIONS):
        return None
    margin = certificate.entropy_limit(found, kind, confidence)
    margin -= sum(mean.value for mean in means)
    sigma = math.hypot(*(mean.sigma for mean in means))
    sigma *= math.sqrt(run.bench_time / run.experiment.seconds)
    later = sigma * math.sqrt(-2 * math.log(1 - confidence))
    ebits = certificate.lower_limit(kind, confidence) + max(margin - later, 0.0)
    return ebits if math.isfinite(ebits) else None


def first_bound_seconds(run: RunState) -> float | None:
    """Return the bench time by which the ridge plan will have swept all four."""
    for kind, began, body in run.notes:
        if kind == "stage" and {"seconds", "rounds"} <= body.keys():
            return began + body["seconds"] / body["rounds"]
    return None
