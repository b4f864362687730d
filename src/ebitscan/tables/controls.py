"""Tests of what a table scan states. Each failure says what is wrong and what to do."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import betaincinv, gammainccinv, gammaincinv

from ..analysis.witnesses.mismatches import with_odds_times
from ..core.records import Floats
from .counts import Counts
from .scatter import effective_rounds

FALSE_ALARM = 1e-6
"""How often, at most, counting noise alone contradicts a true statement."""
_FALSE_PASS = 1e-3
"""How often, at most, one basis passes for two."""
_FEWEST_ROUNDS = 1.5
_DRIFT = 1.25
"""How much more light drift may give one cell of a crossed control than the others."""


def failed_controls(counts: Counts, stated: float, charged: float) -> Iterator[str]:
    """Yield the failures. The efficiency ratio that is `charged` includes drift."""
    yield from _scaled_counts(counts)
    if effective_rounds(counts.tables()).min() < _FEWEST_ROUNDS:
        yield (
            "Nearly all the pairs of a table came in one round, so a drift cannot be "
            "told from the state. Check that the source stays on."
        )
    yield from _uneven_efficiencies(counts, stated)
    yield from _biased_bases(counts, charged)


def _scaled_counts(counts: Counts) -> Iterator[str]:
    """A rate from a tenth of a second looks like ten times as many counts."""
    values = counts.readings["coincidences"]
    values = values[values > 0].astype(np.int64)
    factor = int(np.gcd.reduce(values))
    if factor > 1 and values.size * math.log(factor) > -math.log(FALSE_ALARM):
        yield (
            f"Every reading of {counts.keys['coincidences']} is a multiple of "
            f"{factor}, so it is a rate or it is stuck. A bound needs counted events."
        )


def has_singles(counts: Counts) -> bool:
    """Return whether every coincidence came with singles on both sides."""
    seen = counts.tables() > 0
    return all(
        role in counts.readings and counts.tables(role)[seen].all()
        for role in ("singles_a", "singles_b")
    )


def _uneven_efficiencies(counts: Counts, stated: float) -> Iterator[str]:
    """Compare the shares of one party's singles that have a partner, by outcome.

    Each share is an average of the other party's efficiencies, whatever the state. So
    those differ at least as much as the shares do.
    """
    if not has_singles(counts):
        return
    pairs = counts.tables().sum(axis=0)
    risk = FALSE_ALARM / (4 * pairs[:, 0].size)
    found = []
    for party, role, own in (("Alice", "singles_b", 1), ("Bob", "singles_a", 2)):
        # Each cell has its own singles, so that the source's drift cancels.
        singles = counts.tables(role).sum(axis=0)
        shares = np.divide(pairs, singles, np.zeros_like(pairs), where=pairs > 0)
        for basis, (share, total) in enumerate(
            zip(shares.sum(axis=own), pairs.sum(axis=own), strict=True)
        ):
            share, total = share[total > 0], total[total > 0]
            if total.size:
                low = share * gammaincinv(total, risk) / total
                high = share * gammainccinv(total + 1, risk) / total
                ratios = low.max() / high.min(), high.max() / low.min()
                found.append((*ratios, party, basis))
    least, _, party, basis = max(found)
    if least > stated:
        enough = math.ceil(100 * max(most for _, most, *_ in found)) / 100
        yield (
            f"The singles show that {party}'s efficiencies in basis {basis} differ by "
            f"a factor of at least {math.floor(100 * least) / 100:g}, but {stated:g} "
            "was stated. A drifting coupling does that too. Even them out, or replay "
            f"with a larger efficiency ratio: the singles allow up to {enough:g}."
        )


def _biased_bases(counts: Counts, efficiency_ratio: float) -> Iterator[str]:
    """Bob's click prepares one of Alice's states, which is flat in her other bases.

    If her projections repeat a basis, a separable state fills every table's diagonal.
    """
    design, tables = counts.design, counts.tables().sum(axis=0)
    risk = FALSE_ALARM / (2 * design.dimension * len(design.crossed))
    angle = math.acos(math.sqrt(design.overlap or 1 / design.dimension))
    for (alice, bob), crossed in zip(design.crossed, counts.crossed(), strict=True):
        own, fullest = tables[bob, :, design.herald], int(crossed.argmax())
        # The prepared state may be off by as much as its mismatches show.
        wrong = 1 - _least_share(own, design.herald, risk)
        off = math.asin(math.sqrt(with_odds_times(wrong, efficiency_ratio)))
        allowed = math.cos(max(angle - off, 0.0)) ** 2
        allowed = with_odds_times(allowed, efficiency_ratio * _DRIFT)
        advice = "Check that each projection follows its state vector, phases included."
        if _least_share(crossed, fullest, risk) > allowed:
            yield (
                f"Alice's bases {bob} and {alice} are not unbiased. With Bob in basis "
                f"{bob}, her outcome {fullest} of basis {alice} has "
                f"{crossed[fullest] / crossed.sum():.0%} of the pairs, not "
                f"{1 / design.dimension:.0%}. {advice}"
            )
            return
        if not _is_flatter(crossed, own):
            yield (
                f"The counts do not show that Alice's bases {bob} and {alice} differ. "
                f"With Bob in basis {bob}, her fullest outcome has {own.max():.0f} of "
                f"{own.sum():.0f} pairs in the first, and {crossed.max():.0f} of "
                f"{crossed.sum():.0f} in the second. Count for longer. {advice}"
            )
            return


def _is_flatter(column: Floats, other: Floats) -> bool:
    """Return whether the fullest cell has a lower share, by Fisher's exact test."""
    from scipy.stats import hypergeom

    both, fullest = column.sum() + other.sum(), column.max() + other.max()
    return bool(hypergeom.cdf(column.max(), both, fullest, column.sum()) < _FALSE_PASS)


def _least_share(counts: Floats, place: int, risk: float) -> float:
    """Return Clopper and Pearson's lower limit on one cell's share."""
    own = counts[place]
    return float(betaincinv(own, counts.sum() - own + 1, risk)) if own else 0.0
