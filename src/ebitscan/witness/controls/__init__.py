"""Tests of the certificate's assumptions, on the run's own rows."""

from collections.abc import Iterator, Mapping

from . import beams, cone, coupling, response, switching, timing
from .counts import ControlCounts, Failure

__all__ = ["ControlCounts", "Failure", "failed_controls"]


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
