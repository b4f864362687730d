"""Choose the tables of a switching test, and how long to count them."""

from ..core.controls import ControlCounts
from ..core.controls.counts import OPEN
from ..core.controls.switching import FLOOR, bands
from ..core.records.layout import axis_of, is_momentum

CELLS = 9
_TABLE_PAIRS = 480
"""A table needs this many pairs to show a third of a strong dependence."""
_CONTRAST = 8.0
"""A weak dependence is counted until it is this many times its table's noise."""


def clear_tables(counts: ControlCounts) -> dict[str, float]:
    """Return the dependence in each distribution whose table shows one."""
    tables = {name: bands(counts, name) for name in counts.distributions}
    return {
        n: t.dependence for n, t in tables.items() if t and t.dependence > t.faintest
    }


def reference(counts: ControlCounts, momentum: bool | None) -> str | None:
    """Return the distribution to test with: in the present basis, if that will do."""
    clear = clear_tables(counts)

    def merit(name: str) -> float:
        return clear[name] * (2 if is_momentum(name) == bool(momentum) else 1)

    return max(clear, key=merit, default=None)


def crossed_tables(counts: ControlCounts, name: str) -> list[str]:
    """Return the tables in which Alice leaves `name`: by her axis, then her basis."""
    tables = counts.calibration.layout.crossed_with(name)
    return sorted(tables, key=lambda table: is_momentum(table) != is_momentum(name))


def test_tables(counts: ControlCounts, name: str) -> list[str]:
    """Return a whole test. Its last table shows whether Bob's optics follow too."""
    others = [n for n in counts.distributions if is_momentum(n) != is_momentum(name)]
    opposite = max(others, key=lambda other: axis_of(other) != axis_of(name))
    return [name, *crossed_tables(counts, name), opposite]


def seconds_for(counts: ControlCounts, name: str, pairs: float) -> float:
    """Return the seconds with open mirrors that give the precision of so many pairs."""
    for opened in counts.of(OPEN, name).values():
        rate, variance = opened.pairs()
        if rate > 0:
            return pairs * variance * opened.live / max(rate**2, variance)
    return 0.0


def table_seconds(counts: ControlCounts, name: str) -> float:
    """Return the counting time for one table of a test with that reference."""
    dependence = clear_tables(counts).get(name, 1.0)
    pairs = max(_TABLE_PAIRS, (_CONTRAST / (dependence - FLOOR)) ** 2)
    return seconds_for(counts, name, CELLS * pairs)
