"""When to make a switching test, with which tables, and how long to count them.

A test comes before each part's first sweep and after its last. One comes as soon as the
sweeps so far would give a first bound, or reach the target. Others follow by the clock.
"""

import math
from dataclasses import replace
from functools import partial

from ..core.controls import ControlCounts
from ..core.controls.counts import OPEN, RECHECK, remembered
from ..core.controls.switching import FLOOR, bands
from ..core.judge import Judge
from ..core.records import Block, Request
from ..core.records.layout import axis_of, is_momentum
from .batches import Budget
from .control_masks import ControlMasks, Step, control_slowdown

_AFTER_A_ROUND = 30
"""When all distributions are level, a test is due after this many times its length."""
_AFTER_A_SWEEP = 200
"""After this many times its length it is due whether they are level or not."""
_MOST_TRIES, _LONGER = 3, 3.0
"""A test that shows nothing is tried so often, each time so much longer."""
_LONGEST_TABLE = 0.02
"""The share of the run that one table may take."""
_CELLS = 9
_TURNS = 2
"""Alice changes her basis, and then Bob his."""
_TABLE_PAIRS = 480
"""A table needs this many pairs to show a third of a strong dependence."""
_CONTRAST = 8.0
"""A weak dependence is counted until it is this many times its table's noise."""


@remembered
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


def _test_tables(counts: ControlCounts, name: str) -> list[str]:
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


def table_seconds(judge: Judge, name: str, tries: int = 0) -> float:
    """Return the counting time for one table of a test with that reference."""
    counts = judge.certificate.controls
    dependence = clear_tables(counts).get(name, 1.0)
    pairs = max(_TABLE_PAIRS, (_CONTRAST / (dependence - FLOOR)) ** 2)
    needed = seconds_for(counts, name, _CELLS * pairs) * _LONGER**tries
    return min(needed, _LONGEST_TABLE * judge.experiment.seconds)


class SwitchingTests:
    """The tests between a run's sweeps.

    Attributes
    ----------
    steps
        The tables that the test under way has left.
    turns
        The changes of basis that the tests have needed.
    """

    def __init__(self, judge: Judge) -> None:
        self._judge, self.turns = judge, 0
        self.steps: list[Step] = []
        self._tries, self._tested_at = 0, 0.0

    def absorb(self, block: Block) -> None:
        rows = block.rows
        if block.sweep and self._judge.is_opened:
            self._tries = 0
        if rows.distribution in self._judge.calibration.layout.crossed:
            self._tested_at = float(rows.bench_time[-1])
        if RECHECK in rows.phase:
            del self.steps[:1]

    def seconds(self, budget: Budget) -> float:
        """Return the bench time of a test; 0 if none could pass."""
        steps = self._steps(budget, 0)
        rows = [row for step in steps for row in step()]
        counting = sum(row.dwell for row in rows) * control_slowdown(budget)
        monitors = replace(budget, momentum=False).cost(["x"] * len(steps), 0, 0.0)
        moves = len(rows) * budget.per_row + _TURNS * budget.per_basis
        return monitors + counting + moves if steps else 0.0

    def is_due(self, budget: Budget) -> bool:
        """Whether the sweeps that wait for a test should get it now."""
        judge, goal = self._judge, self._judge.experiment.goal
        if not judge.waiting.sweeps:
            return False
        swept = judge.certificate.counted.sweeps + judge.waiting.sweeps
        is_level = len({swept[n] for n in judge.calibration.layout.distributions}) == 1
        lengths = _AFTER_A_ROUND if is_level else _AFTER_A_SWEEP
        since = judge.reader.bench_time - self._tested_at
        if self._tries or since >= lengths * self.seconds(budget):
            return True
        # Otherwise it must bring the first bound, or the target.
        has_bound = goal.favour in judge.certificate.best
        if has_bound and goal.target is None:
            return False
        best = judge.prospect().best.get(goal.favour)
        return bool(best and (not has_bound or best[0] >= (goal.target or math.inf)))

    def begin(self, budget: Budget) -> None:
        """Begin a test, unless it cannot help."""
        if self._tries < _MOST_TRIES and (steps := self._steps(budget, self._tries)):
            self.steps, self._tries = steps, self._tries + 1
            self.turns += _TURNS

    def _steps(self, budget: Budget, tries: int) -> list[Step]:
        counts = self._judge.certificate.controls
        if (name := reference(counts, budget.momentum)) is None:
            return []
        return [
            partial(self._table, t, name, tries) for t in _test_tables(counts, name)
        ]

    def _table(self, table: str, name: str, tries: int) -> list[Request]:
        masks = ControlMasks(self._judge.certificate.controls)
        return masks.recheck(table, table_seconds(self._judge, name, tries))
