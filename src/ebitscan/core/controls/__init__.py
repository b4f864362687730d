"""Tests of the certificate's assumptions, on the run's own rows."""

from collections.abc import Iterator, Mapping

from ..records import DISTRIBUTIONS
from . import beams, cone, coupling, response, switching, timing
from .counts import ControlCounts, Failure

__all__ = ["ControlCounts", "Failure", "are_conclusive", "failed_controls"]


def failed_controls(
    counts: ControlCounts, correlations: Mapping[str, float] | None = None
) -> Iterator[Failure]:
    """Yield the failed controls that need no sweep, the most basic first."""
    yield from timing.failures(counts)
    nonlinear = list(response.failures(counts))
    yield from nonlinear
    yield from beams.failures(counts)
    yield from switching.failures(counts, correlations or {})
    yield from coupling.failures(counts)
    # A wrong dead time looks like a misaligned fibre, and has been named already.
    if not nonlinear:
        yield from cone.misalignments(counts)


def are_conclusive(counts: ControlCounts) -> bool:
    """Return whether the controls could have failed. Too few counts are no pass."""
    resolved = all(beams.is_resolved(counts, name) for name in DISTRIBUTIONS)
    return resolved and switching.is_conclusive(counts)
