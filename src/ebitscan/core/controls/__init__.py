"""Tests of the certificate's assumptions, on the run's own rows."""

from . import beams, cone, coupling, gratings, response, switching, timing
from .counts import ControlCounts
from .verdict import Verdict, passed_if

__all__ = ["ControlCounts", "Verdict", "verdicts"]


def verdicts(counts: ControlCounts) -> list[Verdict]:
    """Return what the rounds of controls show, the most basic first."""
    peak, linearity = timing.peak(counts), response.linearity(counts)
    found = [peak, _unless_failed(peak, timing.background(counts)), linearity]
    if counts.calibration.leaky_sides:
        if stray := response.zeroth_order(counts):
            # It misleads the other controls, which would name the wrong cause.
            return [peak, stray]
        found.append(response.leakage(counts))
    found += [beams.fit(counts), switching.at_first(counts), coupling.evenness(counts)]
    if counts.calibration.acceptance:
        # A wrong dead time looks like a misaligned fibre.
        found.append(_unless_failed(linearity, cone.alignment(counts)))
        found.append(cone.filling(counts))
    if gratings.tested_axes(counts.calibration):
        found.append(_unless_failed(linearity, gratings.agreement(counts)))
    return found


def _unless_failed(basis: Verdict, verdict: Verdict) -> Verdict:
    """Return `verdict`, or an unknown one if the control that it rests on failed."""
    if basis.status != "failed":
        return verdict
    return passed_if(verdict.control, False)._replace(kinds=verdict.kinds)
