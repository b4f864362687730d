"""Test that the bases and axes switch.

Each side's beam is cut into three bands, which gives a table of nine rates. With the
two sides in different bases or on different axes, that table must show no correlation.
"""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ..records import AXES, CROSSED, DISTRIBUTIONS, SIDES, Floats
from ..witness.entropy import correlation
from .counts import ALARM, SWITCH, ControlCounts, Failure, first_pixel

CLEAR = 0.3
"""A correlation coefficient above this has a clear direction."""
_WEAK = 0.2
"""Normal beams with less dependence than this certify nothing."""


class Bands(NamedTuple):
    """Pairs per second ``[a, b]`` and their variances; each side's singles by band."""

    rates: Floats
    variances: Floats
    singles: Mapping[str, Floats]
    masks: tuple[list[str], list[str]]

    @property
    def noise(self) -> float:
        return math.sqrt(self.variances.sum()) / self.rates.sum()

    @property
    def faintest(self) -> float:
        """The least dependence that noise cannot explain."""
        return 3 * self.noise + 0.02

    @property
    def dependence(self) -> float:
        """The distance from the product of the marginals, from 0 to 1."""
        shares = self.rates / self.rates.sum()
        apart = shares - np.outer(shares.sum(axis=1), shares.sum(axis=0))
        return float(np.abs(apart).sum() / 2)


def bands(counts: ControlCounts, name: str) -> Bands | None:
    """Return the table, if it is whole and has pairs."""
    readings = counts.of(SWITCH, name)
    alice, bob = (sorted({m[i] for m in readings}, key=first_pixel) for i in (0, 1))
    if not readings or len(readings) < len(alice) * len(bob):
        return None
    table = [[readings[a, b] for b in bob] for a in alice]
    rates, variances = np.transpose([[c.pairs() for c in r] for r in table], (2, 0, 1))
    singles = {
        side: np.mean([[cell.singles(side) for cell in r] for r in table], axis=1 - i)
        for i, side in enumerate(SIDES)
    }
    is_lit = rates.sum() > ALARM * math.sqrt(variances.sum())
    return Bands(rates, variances, singles, (alice, bob)) if is_lit else None


def is_conclusive(counts: ControlCounts) -> bool:
    """Return whether the tables have the counts to show optics that do not switch."""
    for name, (alice, _) in CROSSED.items():
        crossed, own = bands(counts, name), bands(counts, alice)
        if not (crossed and own) or crossed.faintest > max(
            0.75 * own.dependence, _WEAK
        ):
            return False
    return True


def failures(counts: ControlCounts, trees: Mapping[str, float]) -> Iterator[Failure]:
    """Yield what the tables show. `trees` has the correlations of runs without them."""
    tables = {name: bands(counts, name) for name in (*DISTRIBUTIONS, *CROSSED)}
    for name, (alice, bob) in CROSSED.items():
        crossed, own = tables[name], tables[alice]
        if not (crossed and own):
            continue
        if crossed.dependence > max(own.dependence / 3, crossed.faintest):
            what, remedy = "axes", "Check that both DMDs turn their masks."
            if alice[-1] == bob[-1]:
                what, remedy = "bases", "Check the plates and the beam blocks."
            yield Failure(
                "switching",
                f"The {what} do not switch: Alice's {alice} depends on Bob's {bob} "
                f"({crossed.dependence:.2f}, and {own.dependence:.2f} on his {alice}). "
                f"{remedy}",
            )
            return
    directions = dict(trees)
    for name in DISTRIBUTIONS:
        if table := tables[name]:
            found = correlation(np.maximum(table.rates, 0))
            directions[name] = found if abs(found) > 1.6 * ALARM * table.noise else 0.0
    for position, momentum in (
        () if counts.calibration.same_direction else AXES.values()
    ):
        both = directions.get(position, 0.0), directions.get(momentum, 0.0)
        if min(both) > CLEAR or max(both) < -CLEAR:
            yield Failure(
                "switching",
                f"The correlation runs the same way in {position} and {momentum} "
                f"({both[0]:+.2f} and {both[1]:+.2f}), so both bases seem to see one "
                "plane. Check the plates and the beam blocks. If one arm inverts only "
                "one of its paths, set optics.same_direction = true.",
            )
            return
