"""Guess what a run's bound will be by its end. A guess is never a certificate."""

import math
from dataclasses import replace

from .state import RunState


def final_ebits(run: RunState) -> float | None:
    """Return the bound of the sweeps so far, with the counting noise of the whole run.

    Fits and controls also improve, so a long run often ends somewhat higher.
    """
    judge, kind = run.judge, run.judge.experiment.goal.favour
    certificate = replace(judge.certificate, counted=judge.certificate.measured)
    found, names = certificate.bets, certificate.controls.distributions
    means = [mean for name in names if (mean := found[name, kind].entropy())]
    if len(means) < len(names):
        return None
    margin = certificate.entropy_limit(found, kind) - sum(mean.value for mean in means)
    sigma = math.hypot(*(mean.sigma for mean in means))
    fall = math.sqrt(min(judge.reader.bench_time / judge.experiment.deadline, 1.0))
    later = fall * sigma * math.sqrt(-2 * math.log(1 - certificate.confidence))
    ebits = certificate.lower_limit(kind) + max(margin - later, 0.0)
    # Longer sweeps hold more masks, and what their shape loses falls likewise.
    shapes = [body.get("shape", 0.0) for name, _, body in run.notes if name == "stage"]
    ebits += (1 - fall) * sum(shapes[-1:])
    return ebits if math.isfinite(ebits) else None


def first_bound_seconds(run: RunState) -> float | None:
    """Return the bench time by which the ridge plan will have swept every table."""
    for kind, began, body in reversed(run.notes):
        if kind == "stage" and {"seconds", "rounds"} <= body.keys():
            return began + body["seconds"] / body["rounds"]
    return None
