"""The tables of three bands by three, which show that the bases and axes switch.

See "The switching test" in docs/explanation/judge.md.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from .header import Document
from .rows import ALARM, Counts, by_masks

FLOOR = 0.02
"""A dependence, or a change of one, below this is never taken for real."""


class Table:
    """Pairs per second for each of Alice's bands and each of Bob's."""

    def __init__(self, bands: list[list[str]], cells: list[list[Counts]]) -> None:
        self.bands, self.cells = bands, cells
        pairs = np.array([[cell.pairs() for cell in row] for row in cells])
        self.rates, self.variances = pairs[..., 0], pairs[..., 1]

    @property
    def noise(self) -> float:
        return self.variances.sum() ** 0.5 / self.rates.sum()

    @property
    def faintest(self) -> float:
        """The least dependence that noise cannot explain."""
        return 3 * self.noise + FLOOR

    @property
    def dependence(self) -> float:
        shares = self.rates / self.rates.sum()
        return abs(shares - np.outer(shares.sum(1), shares.sum(0))).sum() / 2

    @property
    def slant(self) -> float:
        return slant(np.maximum(self.rates, 0))

    def exceeds(self, other: "Table | None") -> bool:
        """Whether it is clearly more dependent than a table with the same bands."""
        if other is None or other.bands != self.bands:
            return False
        margin = ALARM / 2 * math.hypot(self.noise, other.noise) + FLOOR
        return self.dependence - other.dependence > margin


Tables = dict[str, Table]


def tables(rows: list[Document], bench: Document) -> Tables:
    """Return each table that is whole, and has pairs."""
    found = {}
    for name, group in by_masks(rows, bench).items():
        alice, bob = (sorted({m[i] for m in group}, key=_start) for i in (0, 1))
        if len(group) == len(alice) * len(bob):
            table = Table([alice, bob], [[group[a, b] for b in bob] for a in alice])
            if table.rates.sum() > ALARM * table.variances.sum() ** 0.5:
                found[name] = table
    return found


def is_shown(recent: Tables, bench: Document) -> bool:
    """Return whether some dependence goes with each of Alice's switches."""
    for name in recent.keys() & bench["names"]:
        crossed = (c for c, (_, bob) in bench["crossed"].items() if bob == name)
        if all(recent[name].exceeds(recent.get(other)) for other in crossed):
            return True
    return False


def stuck(found: Tables, bench: Document) -> Iterator[str]:
    """Name each switch that a third of the dependence survives."""
    for name, both in bench["crossed"].items():
        alike = [found[own].dependence for own in both if own in found]
        table = found.get(name)
        if table and alike and table.dependence > max(max(alike) / 3, table.faintest):
            yield f"the optics do not switch between {name}"


def vanished(recent: Tables, rounds: Tables, bench: Document) -> Iterator[str]:
    """Name each dependence that is down to a third of that in the rounds."""
    for name in bench["names"]:
        now, then = recent.get(name), rounds.get(name)
        if now and then and then.exceeds(now) and now.dependence < then.dependence / 3:
            yield f"the correlation in {name} has gone"


def same_way(slants: dict[str, float], bench: Document) -> Iterator[str]:
    """Name each axis whose position and momentum seem to be one plane."""
    for axis, pair in bench["pairs"].items():
        both = [slants.get(name, 0) for name in pair]
        if not bench["same_direction"] and (min(both) > 0.3 or max(both) < -0.3):
            yield f"both bases are correlated the same way along {axis}"


def _start(mask: str) -> int:
    return int(mask.split(":")[0])


def slant(table: Any) -> float:
    """Return the correlation coefficient of a table's row and column numbers."""
    places = np.indices(table.shape).reshape(2, -1)
    spread = np.cov(places, aweights=table.ravel(), ddof=0)
    scale = math.sqrt(spread[0, 0] * spread[1, 1])
    return spread[0, 1] / scale if scale > 1e-12 else 0.0
