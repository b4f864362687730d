"""Say once why a run certifies nothing, and what would help."""

import math
import re
from collections.abc import Iterator, Mapping

from ...core.certify import Bound
from ...core.controls import cone
from ...core.records import CountKind
from ...sampling.rounds import SHORTEST_RUN
from .budget import TIME, WIDER_CONE, ErrorBudget, run_budget
from .view import COUNTS, RunView

_LEAVES_LOST = 0.1
"""A tree whose leaves lose a larger share of the pairs certifies next to nothing."""


def withheld(bounds: Mapping[CountKind, Bound]) -> Iterator[str]:
    """Give each reason once, and name the counts if it holds for only one kind."""
    reasons = {
        kind: re.split(r"(?<=\.) ", bound.reason) if bound.reason else []
        for kind, bound in bounds.items()
    }
    first, second = reasons.values()
    if shared := [sentence for sentence in first if sentence in second]:
        yield f"Withheld: {' '.join(dict.fromkeys(shared))}"
    for kind, own in reasons.items():
        if rest := [sentence for sentence in own if sentence not in shared]:
            yield f"Withheld ({COUNTS[kind]}): {' '.join(rest)}"


def why_no_bound(run: RunView, bounds: Mapping[CountKind, Bound]) -> str | None:
    """Return the cause, unless there is a bound or a reason for withholding one."""
    certificate = run.certificate
    if any(bound.certified for bound in bounds.values()):
        return None
    dark = [name for name, counts in run.coincidences.items() if not counts]
    if dark and (run.ending == "dark" or len(dark) == len(run.coincidences)):
        return (
            f"There were no coincidences in {', '.join(dark)}. Check the pump, the "
            "beam blocks and the delay of the coincidence window."
        )
    if run.ending == "control" or any(bound.reason for bound in bounds.values()):
        return None
    if certificate.measured.sweeps and not (
        certificate.counted.is_whole or run.complete
    ):
        return (
            "A bound needs a sweep of each distribution, and then a switching test. "
            f"{'Wait for that' if run.running else 'Resume the run to go on'}."
        )
    if not certificate.measured.is_whole:
        faster = ", a shorter dwell, a larger alpha or the ridge plan"
        return (
            "The run is too short to certify anything: not every distribution has a "
            f"finished sweep. It needs more time{'' if run.scouted else faster}."
        )
    if run.experiment.seconds < SHORTEST_RUN:
        return (
            f"The run is too short to certify anything: under {SHORTEST_RUN:g} s it "
            "makes no controls. It needs more time."
        )
    return _largest_loss(run, bounds["subtracted"].estimate or 0.0)


def overfilled(lost: float) -> str:
    """Say that the fibres lose the share `lost` of the pairs."""
    return (
        f"The beam overfills the fibres' cones: open mirrors lose up to {lost:.0%} of "
        "the pairs, and the charge for that leaves no bound. Use a larger fibre core "
        "or a shorter lens, or centre the beams."
    )


def _largest_loss(run: RunView, estimate: float) -> str:
    """Return what costs the most, in a run that has swept every distribution."""
    budget = _budget_if_known(run)
    gain = budget.best_remedy if budget else TIME
    if gain == WIDER_CONE and run.certificate.counted.balanced:
        counts = run.certificate.controls
        return overfilled(max(cone.open_loss(counts, n, 0) for n in run.distributions))
    if (run.lost_share or 0.0) > _LEAVES_LOST:
        return (
            "A tree's small leaves diffract too much light past the fibres to certify "
            "anything. The ridge plan does not suffer from that."
        )
    if estimate <= 0:
        return (
            "The correlations seen are too weak to certify anything, which does not "
            "rule entanglement out. Check the focus, the alignment and the resolution."
        )
    if budget and gain != TIME:
        return f"The charges leave no bound. {budget.best_gain}"
    return (
        "The counts are too few to certify anything, or the estimate is too high. "
        "More time would tell."
    )


def _budget_if_known(run: RunView) -> ErrorBudget | None:
    """A control that has not been counted is charged in full, and so names no cause."""
    certificate = run.certificate
    is_counted = cone.filling(certificate.controls).status == "passed"
    if not (certificate.counted.is_whole and is_counted):
        return None
    budget = run_budget(run, "subtracted")
    return budget if math.isfinite(sum(budget.lost.values())) else None
