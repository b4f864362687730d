"""Test that the bases and axes switch.

Each side's beam is cut into three bands, which gives a table of nine rates. Take a
table that shows a correlation. If Alice then switches her basis or her axis, and all
masks stay as they are, the correlation must go. Optics that stick give the same table
twice. The witness holds whatever Bob measures, so only Alice's switch must be shown.
A switch of Bob's that is seen to stick still fails the test.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..records import SIDES, Floats
from ..records.layout import axis_of
from ..witness.entropy import correlation
from .counts import ALARM, SWITCH, ControlCounts, first_pixel, remembered
from .verdict import Verdict, failed, passed_if

NAME = "switching"
CLEAR = 0.3
"""A correlation coefficient above this has a clear direction."""
FLOOR = 0.02
"""A dependence, or a change of one, below this is never taken for real."""
_RESIDUE = 1 / 3
"""The share of a dependence below which it counts as gone."""
_NOT_SHOWN = (
    "The bases and axes were not shown to switch. That needs a run of 25 s or more, "
    "enough counts, and a correlation that shows between three bands of each beam."
)


@dataclass(frozen=True)
class Bands:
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
        return 3 * self.noise + FLOOR

    @cached_property
    def dependence(self) -> float:
        """The distance from the product of the marginals, from 0 to 1."""
        shares = self.rates / self.rates.sum()
        apart = shares - np.outer(shares.sum(axis=1), shares.sum(axis=0))
        return float(np.abs(apart).sum() / 2)

    def exceeds(self, other: "Bands") -> bool:
        """Whether this table is clearly more dependent than one of the same masks."""
        # A dependence scatters by less than half of `noise`.
        margin = ALARM / 2 * math.hypot(self.noise, other.noise) + FLOOR
        return self.masks == other.masks and self.dependence - other.dependence > margin


@remembered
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


@remembered
def at_first(counts: ControlCounts) -> Verdict:
    """Judge the tables of the rounds of controls. They cannot show what came later."""
    directions = {}
    for name in counts.distributions:
        if table := bands(counts, name):
            found = correlation(np.maximum(table.rates, 0))
            directions[name] = found if abs(found) > 1.6 * ALARM * table.noise else 0.0
    if reason := _stuck(counts) or same_direction(counts, directions):
        return failed(NAME, reason)
    return passed_if(NAME, False, _NOT_SHOWN)


def between_sweeps(recent: ControlCounts, rounds: ControlCounts) -> Verdict:
    """Judge the tables that were all taken since the last sweep."""
    if reason := _stuck(recent) or _vanished(recent, rounds):
        return failed(NAME, reason)
    is_shown = any(_is_shown(recent, name) for name in recent.distributions)
    return passed_if(NAME, is_shown, _NOT_SHOWN)


def _is_shown(counts: ControlCounts, name: str) -> bool:
    own, layout = bands(counts, name), counts.calibration.layout
    crossed = (bands(counts, table) for table in layout.crossed_with(name))
    return own is not None and all(table and own.exceeds(table) for table in crossed)


def _stuck(counts: ControlCounts) -> str | None:
    """Say if the sides depend on each other in different bases, or on two axes."""
    for name, (alice, bob) in counts.calibration.layout.crossed.items():
        crossed = bands(counts, name)
        alike = [t.dependence for n in (alice, bob) if (t := bands(counts, n))]
        if not (crossed and alike):
            continue
        if crossed.dependence > max(_RESIDUE * max(alike), crossed.faintest):
            what, remedy = "axes", "Check that both DMDs turn their masks."
            if axis_of(alice) == axis_of(bob):
                what, remedy = "bases", "Check the plates and the beam blocks."
            return (
                f"The {what} do not switch: Alice's {alice} depends on Bob's {bob} "
                f"({crossed.dependence:.2f}, and {max(alike):.2f} when they measure "
                f"alike). {remedy}"
            )
    return None


def _vanished(recent: ControlCounts, rounds: ControlCounts) -> str | None:
    """Say if a correlation has gone, as it does when only one arm sticks."""
    for name in recent.distributions:
        now, then = bands(recent, name), bands(rounds, name)
        if not (now and then and then.exceeds(now)):
            continue
        if now.dependence < _RESIDUE * then.dependence:
            return (
                f"The correlation in {name} has gone ({now.dependence:.2f}, from "
                f"{then.dependence:.2f}). One arm's bases or axes do not switch any "
                "more, or the source has changed. Check the plates, the beam blocks "
                "and the DMDs."
            )
    return None


def same_direction(
    counts: ControlCounts, directions: Mapping[str, float]
) -> str | None:
    """Say if position and momentum have correlation coefficients of one sign."""
    calibration = counts.calibration
    for position, momentum in calibration.layout.pairs.values():
        both = directions.get(position, 0.0), directions.get(momentum, 0.0)
        if not calibration.same_direction and (min(both) > CLEAR or max(both) < -CLEAR):
            return (
                f"The correlation runs the same way in {position} and {momentum} "
                f"({both[0]:+.2f} and {both[1]:+.2f}), so both bases seem to see one "
                "plane. Check the plates and the beam blocks. If one arm inverts only "
                "one of its paths, set optics.same_direction = true."
            )
    return None
