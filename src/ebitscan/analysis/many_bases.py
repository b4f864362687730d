"""The fidelity witness on the tables of all the bases."""

from collections.abc import Sequence

from ..core.certify import Bound, certify
from ..core.implications import STEERING
from .settings import Settings
from .witnesses import fidelity as limits
from .witnesses.fold_events import CountTable
from .witnesses.mismatches import (
    Matching,
    best_matching,
    mismatch_estimate,
    mismatch_limit,
    with_odds_times,
)


def fidelity_bound(
    tables: list[CountTable], settings: Settings, confidence: float
) -> Bound:
    """Every figure that follows from one limit on the mean mismatch rate."""
    d = len(tables[0].counts)
    error, matchings = mismatch_limit(tables, settings.matchings, confidence)
    # At worst, every mismatch lies in a cell of the least efficiency. The formula is
    # concave, so it also holds for the mean over the bases.
    error = with_odds_times(error, settings.cell_ratio)
    fidelity = _fidelity(error, tables, settings, settings.trust)
    distillable = steering = None
    if tables[0].accidentals is None:
        # Bob can reach this fidelity by a local operation, whatever he measured.
        reachable = _fidelity(error, tables, settings, "alice")
        distillable = limits.hashing_rate(
            fidelity if settings.conjugate else reachable, d
        )
        steering = STEERING["A|B"] if limits.formation(reachable, d) > 0 else None
    return certify(
        limits.formation(fidelity, d),
        estimate=fidelity_estimate(tables, settings, matchings),
        witness="fidelity",
        dimension=limits.schmidt_number(fidelity, d),
        fidelity=fidelity if settings.conjugate else None,
        distillable=distillable,
        steering=steering,
    )


def fidelity_estimate(
    tables: list[CountTable], settings: Settings, matchings: Sequence[Matching | None]
) -> tuple[float, float]:
    """The plug-in entanglement of formation and its standard deviation, in ebits."""
    chosen = [
        best_matching(table.rates()) if matching is None else matching
        for table, matching in zip(tables, matchings, strict=True)
    ]
    error, sigma = mismatch_estimate(tables, chosen)
    value, lower = (
        limits.formation(
            _fidelity(rate, tables, settings, settings.trust), len(tables[0].counts)
        )
        for rate in (error, error + sigma)
    )
    return value, value - lower


def _fidelity(
    error: float, tables: list[CountTable], settings: Settings, trust: str | None
) -> float:
    d = len(tables[0].counts)
    if trust == "alice":
        error = limits.untrusted_error(error, d)
    return limits.fidelity_limit(error, len(tables), d, settings.overlap)
