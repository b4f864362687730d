"""The entropic witness on one table of counts for each of two bases."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..witness.certify import Bound, certify
from ..witness.entropy import entropy
from ..witness.fold_events import CountTable
from ..witness.folds import certified_entropy_sum
from .inputs import NAMES, count_tables, first_cell, number, witness_ceiling
from .result import Analysis

DIRECTIONS = {"a-given-b": ("A|B",), "b-given-a": ("B|A",), "best": ("A|B", "B|A")}


def analyze(
    first: ArrayLike,
    second: ArrayLike,
    *,
    unbiased: bool = False,
    overlap: float | None = None,
    pixel_product: float | None = None,
    accidentals: Sequence[ArrayLike] | None = None,
    accidental_ratio: float | Sequence[float] = 1.0,
    exposures: Sequence[ArrayLike] | None = None,
    direction: str = "a-given-b",
    confidence: float = 0.99,
) -> Analysis:
    """Bound the entanglement of formation from coincidence counts in two bases.

    Exactly one of `unbiased`, `overlap` and `pixel_product` is required. It describes
    the measurements of the conditioned party: A, unless `direction` says otherwise.

    Parameters
    ----------
    first, second : array_like
        The counts in each basis, as measured, indexed ``[a, b]``.
    unbiased : bool
        The two bases are mutually unbiased.
    overlap : float, optional
        The largest squared overlap between states of the two bases.
    pixel_product : float, optional
        ``dx * dk``, for tables in position and momentum along one axis.
    accidentals : pair of array_like, optional
        For each table, the counts in a background window.
    accidental_ratio : float or pair of float
        Width times exposure of the background window, over that of the peak's.
    exposures : pair of float or array_like, optional
        For each table, its counting time or that of each cell, in any unit.
    direction : {"a-given-b", "b-given-a", "best"}
        The conditioning. ``"best"`` tries both, each at half the error rate.
    confidence : float
        The probability that a certificate does not overstate the entanglement.

    Returns
    -------
    Analysis
        The same counts and settings always give the same result.

    Raises
    ------
    InputError
        If an entry is not a count, or the shapes or settings do not fit.
    """
    if bool(unbiased) + (overlap is not None) + (pixel_product is not None) != 1:
        raise InputError("give exactly one of unbiased, overlap and pixel_product")
    if direction not in DIRECTIONS:
        raise InputError(f"the direction must be one of {', '.join(DIRECTIONS)}")
    confidence = number(confidence, "the confidence", 0, 1)
    if confidence > 1 - 1e-12:
        raise InputError("the confidence must be at most 1 - 1e-12")
    tables = count_tables((first, second), accidentals, accidental_ratio, exposures)
    views = {
        name: tables if name == "A|B" else [table.transposed() for table in tables]
        for name in DIRECTIONS[direction]
    }
    ceiling = min(witness_ceiling(v, overlap, pixel_product) for v in views.values())
    each = max(1 - (1 - confidence) / len(views), 1e-9)

    def best(subtract: bool) -> Bound:
        chosen = [t if subtract else replace(t, accidentals=None) for t in tables]
        fraction = _find_fraction(chosen)
        bounds = []
        for name in views:
            view = chosen if name == "A|B" else [t.transposed() for t in chosen]
            bounds.append(_bound(view, ceiling, each, name, fraction))
        return max(bounds, key=lambda b: (b.certified or 0, b.estimate or 0))

    party = {"a-given-b": "A's", "b-given-a": "B's", "best": "Each party's"}[direction]
    return Analysis(
        confidence=confidence,
        raw=best(subtract=False),
        subtracted=None if accidentals is None else best(subtract=True),
        ceiling=ceiling,
        assumptions=_assumptions(tables, party, overlap, pixel_product),
    )


def _bound(
    tables: list[CountTable],
    ceiling: float,
    confidence: float,
    direction: str,
    fraction: str | None,
) -> Bound:
    """The bound from ``H(A|B)``. `fraction` says why entries are not counts."""
    values = [value for value in map(_plug_in, tables) if value is not None]
    if len(values) < len(tables):
        reason = "the accidentals account for all of a table"
        if fraction:
            return Bound(None, None, None, None, reason, direction)
        return certify(0.0, [reason], direction=direction)
    conditional, variance, marginal = map(sum, zip(*values, strict=True))
    if fraction:
        return Bound(ceiling - conditional, None, None, None, fraction, direction)
    limit = ceiling - certified_entropy_sum(tables, confidence)
    failed = []
    if limit > 0 and marginal < ceiling and _too_narrow(tables, ceiling):
        failed.append(
            f"the counts contradict the stated bases: {direction[0]}'s own two "
            f"entropies sum to {marginal:.3f} bits, and no state gives less than "
            f"{ceiling:.3f}; check the overlap or pixel product"
        )
    estimate = ceiling - conditional, math.sqrt(variance)
    return certify(limit, failed, estimate, direction)


def _plug_in(table: CountTable) -> tuple[float, float, float] | None:
    """``H(A|B)``, its first-order Poisson variance, and ``H(A)``.

    A cell that subtraction leaves below zero counts as zero.
    """
    rates = variances = table.counts
    if table.accidentals is not None:
        rates = rates - table.accidentals / table.ratio
        variances = variances + table.accidentals / table.ratio**2
    filled = rates > 0
    if not filled.any():
        return None
    rows, columns = np.nonzero(filled)
    gains = (
        1.0 if table.exposure is None else table.exposure.min() / table.exposure[filled]
    )
    rates = rates[filled] * gains
    total = rates.sum()
    weights = np.log2(np.bincount(columns, rates)[columns]) - np.log2(rates)
    conditional = float(rates / total @ weights)
    spread = float(variances[filled] @ ((weights - conditional) * gains) ** 2)
    variance = spread / float(total) / float(total)
    return conditional, variance, entropy(np.bincount(rows, rates) / total)


def _too_narrow(tables: list[CountTable], ceiling: float) -> bool:
    """Whether marginals that seem to break the uncertainty relation really do."""
    if sum(math.log2(len(table.counts)) for table in tables) < ceiling - 1e-9:
        return True
    if any(table.exposure is not None for table in tables):
        # Cells of unequal exposure cannot be pooled, so the plug-in values decide.
        return True
    marginals = [
        replace(
            table,
            counts=table.counts.sum(axis=1, keepdims=True),
            accidentals=None
            if table.accidentals is None
            else table.accidentals.sum(axis=1, keepdims=True),
        )
        for table in tables
    ]
    return certified_entropy_sum(marginals, 0.99) < ceiling - 1e-9


def _find_fraction(tables: list[CountTable]) -> str | None:
    for name, table in zip(NAMES, tables, strict=True):
        for part, entries in (
            ("", table.counts),
            ("'s accidentals", table.accidentals),
        ):
            if entries is not None and (broken := entries != np.floor(entries)).any():
                row, column = cell = first_cell(broken)
                return (
                    f"cell {cell} of the {name} table{part} is {entries[row, column]}, "
                    "not a whole number; a certificate and an error bar need counted "
                    "events, not rates or averages"
                )
    return None


def _assumptions(
    tables: list[CountTable],
    party: str,
    overlap: float | None,
    pixel_product: float | None,
) -> tuple[str, ...]:
    if pixel_product is not None:
        bases = f"pixels have dx dk of at most {pixel_product}, and cover all the light"
    elif overlap is not None:
        bases = f"bases are complete, with no squared overlap above {overlap}"
    else:
        bases = "bases are complete and mutually unbiased"
    uneven = any(table.exposure is not None for table in tables)
    stated = [
        "Pairs are post-selected on coincidence, and those detected are a fair "
        "sample: every outcome is detected equally well.",
        f"{party} {bases}.",
        "The source was steady, and the two tables are separate measurements of it.",
        "Counts are independent events: Poisson, or multinomial with a fixed total.",
        "Each cell was counted for the live time given, which was fixed in advance."
        if uneven
        else "All cells of a table were counted for the same live time.",
        "The tables and settings were not picked for their result.",
    ]
    if tables[0].accidentals is not None:
        stated.append(
            "For the subtracted figure, the background is flat in time, and comes "
            "from a separate window; both windows' counts are Poisson."
        )
    return tuple(stated)
