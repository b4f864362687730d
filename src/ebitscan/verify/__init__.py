"""Recompute a run's certificate from its documents, for a referee to read.

This package stands alone: it needs NumPy, and imports nothing from the rest of
ebitscan. Its comments follow the steps of docs/explanation/certificate.md, and the
rules of docs/explanation/judge.md. The main path runs through `documents`, `judge`,
`sweeps` and `bound`.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .bound import certified
from .evidence import gather
from .header import KINDS, Document, Rejected
from .judge import Run

__all__ = ["Rejected", "Verdict", "verify"]

_MISSHAPEN = (AttributeError, LookupError, RecursionError, TypeError, ValueError)


class Verdict(NamedTuple):
    """The ebits certified from raw and subtracted counts, and what they rest on."""

    certified: dict[str, float]
    confidence: float
    counted: int
    left_out: int
    reasons: dict[str, str | None]
    """Why each bound is withheld, or None."""


def verify(documents: Iterable[tuple[str, Document]]) -> Verdict:
    """Check every sweep and control of a run, and bound E_f.

    Parameters
    ----------
    documents : iterable of (str, dict)
        The names and documents of all the run's parts, in order.

    Returns
    -------
    Verdict
        A bound that is withheld is 0. A run that breaks a rule raises `Rejected`.
    """
    try:
        # No NaN may arise quietly, since it would slip through a comparison.
        with np.errstate(all="raise", under="ignore"):
            run = Run(documents)
            days = [*run.earlier, run]
            evidence = [{k: list(gather(day, k)) for k in KINDS} for day in days]
            found = {kind: certified(days, kind, evidence) for kind in KINDS}
    except (ArithmeticError, *_MISSHAPEN) as error:
        raise Rejected(f"a document is malformed ({error!r})") from error
    bounds = {kind: ebits for kind, (ebits, _) in found.items()}
    reasons = {kind: reason for kind, (_, reason) in found.items()}
    counted = sum(sweep.counts for day in days for sweep in day.sweeps)
    return Verdict(bounds, run.confidence, counted, run.declared - counted, reasons)
