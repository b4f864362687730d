"""Put a run's controls between its other batches.

Rounds of controls come at the start, and ever more rarely after it. Switching tests
come before the first sweep, after the last, and now and then in between. The judge
checks what was measured, so nothing here can raise a bound.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from ..core.controls import ControlCounts, beams
from ..core.controls.counts import BEAM, PHASES, SWITCH
from ..core.judge import Judge
from ..core.records import SIDES, Block, Request, Rows
from ..core.records.layout import is_momentum
from . import switching
from .batches import Batch, Budget, Sampler
from .control_masks import ControlMasks

_SHARE = 0.092
"""Of a run of up to an hour. A longer run needs less, by the root of its length."""
_FIRST_ROUND = 140.0
"""Seconds. The second round comes after this at the soonest, and then they double."""
SHORTEST_RUN = 25.0
"""Seconds. A shorter run has no time for controls, and gives only an estimate."""
_FULL_ROUND_ROWS = 220
_CONE_COUNTS = 11_000
"""With fewer pairs, the doubt about the cones forces the masks to be coarse."""
_LONGEST_LOOK, _SUSPECT = 60.0, 0.01
"""Seconds for the strips at most, and the clipped share that calls for finer ones."""
_CROWDED = 0.9
"""Two strips with more of a beam than this are too coarse to cut it into bands."""
_AFTER_A_ROUND, _AFTER_A_SWEEP = 30, 200
"""A test is due after this many times its own length, once all distributions are
level; or after that many, whether they are or not."""
_MOST_TRIES, _LONGER = 3, 3.0
"""A test that shows nothing is tried so often, each time so much longer."""
_LONGEST_TABLE = 0.02
"""The share of the run that one table of bands may take."""

Step = Callable[[], list[Request]]


def _allowance(elapsed: float) -> float:
    """Return the seconds that the controls may have taken by that time."""
    return _SHARE * min(elapsed, math.sqrt(3600 * elapsed))


def _slowdown(budget: Budget) -> float:
    """Return the bench seconds for a second of dwell. Controls are mostly bright."""
    return float(budget.slowdown(0.7, 0.7))


class Controlled(Sampler):
    """A sampler, and the controls that go with it.

    Attributes
    ----------
    is_looking_again
        Whether the last rows are being repeated, so that a verdict must wait.
    """

    def __init__(self, sampler: Sampler, judge: Judge) -> None:
        super().__init__()
        self._sampler, self.notes, self._judge = sampler, sampler.notes, judge
        self._seconds = seconds = judge.experiment.seconds
        doublings = max(int(math.log2(seconds / _FIRST_ROUND)), 0)
        times = [seconds / 2**power for power in range(doublings, 0, -1)]
        times += [0.75 * seconds] * (doublings > 1)
        self._starts = [0.0, *times] if seconds >= SHORTEST_RUN else []
        self._is_in_round = self.is_looking_again = False
        self._rounds, self._steps = 0, list[Step]()
        self._rows, self._counting, self._other = 0, 0.0, 0.0
        self._tries, self._tested_at = 0, 0.0
        """Switching tests since the last sweep, and the bench time of the last."""
        self._ending: str | None = None

    @property
    def _counts(self) -> ControlCounts:
        return self._judge.certificate.controls

    @property
    def _masks(self) -> ControlMasks:
        return ControlMasks(self._counts)

    @property
    def is_testing(self) -> bool:
        """Whether a switching test has tables left."""
        return bool(self._steps) and not self._is_in_round

    def recall(self, kind: str, body: Mapping[str, Any]) -> None:
        if kind == "controls":
            self._rounds = body["round"] + 1
        self._sampler.recall(kind, body)

    def absorb(self, block: Block) -> None:
        rows = block.rows
        if rows.phase[0] not in PHASES:
            if block.sweep and self._judge.is_opened:
                self._tries = 0
            self._sampler.absorb(block)
            return
        self._rows, self._counting = (
            self._rows + len(rows),
            self._counting + rows.dwell.sum(),
        )
        if "/" in rows.distribution:
            self._tested_at = float(rows.bench_time[-1])
        del self._steps[:1]
        self.is_looking_again = BEAM in rows.phase and self._look_again(rows)
        if self._is_in_round and not self._steps:
            self._end_round()

    def _end_round(self) -> None:
        self._is_in_round = False
        self.note("controls", round=self._rounds)

    def _look_again(self, rows: Rows) -> bool:
        """Ask for longer or finer strips, if these cannot show the beam's shape."""
        counts, name = self._counts, rows.distribution
        if counts.of(SWITCH, name) or not self._is_in_round:
            return False
        span, seconds = self._span(name), float(rows.dwell.sum())
        if not beams.is_resolved(counts, name):
            seconds *= 5
            if seconds > min(0.03 * self._seconds, _LONGEST_LOOK):
                return False
        elif span > self._finest_span(name):
            span = max(span // 4, 1)
        else:
            return False
        self._steps.insert(0, lambda: self._masks.strips(name, span, seconds))
        return True

    def _span(self, name: str) -> int:
        return self._masks.finest_span(name, 16 if self._seconds >= 600 else 8)

    def _finest_span(self, name: str) -> int:
        """Return how fine the strips must be, going by those so far."""
        counts, pixels = self._counts, self._counts.calibration.pixels
        found = filter(None, (beams.profile(counts, name, side) for side in SIDES))
        if any(sum(sorted(shares)[-2:]) > _CROWDED for shares, _ in found):
            return max(pixels // 128, 1)
        clipped = max(beams.clipped_share(counts, name, side) for side in SIDES)
        return max(pixels // 32, 1) if clipped > _SUSPECT else pixels

    def propose(self, budget: Budget) -> Batch | None:
        self._sampler.absorb_controls(self._counts)
        if not self._steps and not self._ending:
            self._steps = self._due_round(budget)
        if self._is_in_round and (batch := self._in_round(budget)):
            return batch
        if not self._steps and self._is_test_due(budget):
            self._steps = self._test(budget)
        if not self._steps:
            batch = None if self._ending else self._own_batch(budget)
            is_unopened = batch and batch.sweep and not self._judge.is_opened
            if is_unopened or (not batch and self._judge.waiting.sweeps):
                self._steps = self._test(budget)
            if not self._steps:
                return batch
        return Batch(self._steps[0](), is_control=True)

    def wind_up(self, ending: str) -> None:
        """Propose no more than the test that the last sweeps are waiting for."""
        self.ending = self._ending = self._ending or ending
        if self._is_in_round:
            self._steps, self._is_in_round, self.is_looking_again = [], False, False

    def test_seconds(self, budget: Budget) -> float:
        """Return the bench time of a switching test; 0 if none could pass."""
        name = switching.reference(self._counts, budget.momentum)
        if name is None:
            return 0.0
        tables = switching.test_tables(self._counts, name)
        rows = [row for table in tables for row in self._recheck(table, name, 0)]
        counting = sum(row.dwell for row in rows) * _slowdown(budget)
        # Alice changes her basis, and then Bob his.
        in_place = replace(budget, momentum=False).cost(["x"] * len(tables), 0, 0.0)
        return in_place + counting + len(rows) * budget.per_row + 2 * budget.per_basis

    def _own_batch(self, budget: Budget) -> Batch | None:
        """Return the sampler's next batch, with time kept back for the controls."""
        kept = self.test_seconds(budget)
        kept *= 1 if self._judge.is_opened else 2
        if self._rounds < len(self._starts):
            left = _allowance(self._seconds) - self._spent(budget)
            kept += max(left, 2 * self._least(budget))
        shorter = replace(budget, seconds=budget.seconds - kept, reserved=kept)
        batch = self._sampler.propose(shorter)
        if batch is None:
            self.wind_up(self._sampler.ending)
        return batch

    def _is_test_due(self, budget: Budget) -> bool:
        judge, goal = self._judge, self._judge.experiment.goal
        if not judge.waiting.sweeps:
            return False
        if self._tries:
            return True
        swept = judge.certificate.counted.sweeps + judge.waiting.sweeps
        is_level = len({swept[name] for name in self._counts.distributions}) == 1
        lengths = _AFTER_A_ROUND if is_level else _AFTER_A_SWEEP
        since = judge.reader.bench_time - self._tested_at
        if since >= lengths * self.test_seconds(budget):
            return True
        if goal.favour in judge.certificate.best and goal.target is None:
            return False
        # It would bring the first bound, or the target.
        best = judge.prospect().best.get(goal.favour)
        ebits = best[0] if best else 0.0
        is_first = ebits > 0 and goal.favour not in judge.certificate.best
        return is_first or ebits >= (goal.target or math.inf)

    def _test(self, budget: Budget) -> list[Step]:
        """Return the steps of a switching test, unless it cannot help."""
        name = switching.reference(self._counts, budget.momentum)
        if name is None or self._tries == _MOST_TRIES:
            return []
        tries, self._tries = self._tries, self._tries + 1
        self._other += 2 * budget.per_basis
        tables = switching.test_tables(self._counts, name)
        return [partial(self._recheck, table, name, tries) for table in tables]

    def _recheck(self, table: str, reference: str, tries: int) -> list[Request]:
        return self._masks.recheck(table, self._table_seconds(reference, tries))

    def _table_seconds(self, name: str, tries: int = 0) -> float:
        needed = switching.table_seconds(self._counts, name) * _LONGER**tries
        return min(needed, _LONGEST_TABLE * self._seconds)

    def _spent(self, budget: Budget) -> float:
        """Return the controls' time so far, with that of the run's last test."""
        counting = self._counting * _slowdown(budget) + self.test_seconds(budget)
        return counting + self._rows * budget.per_row + self._other

    def _least(self, budget: Budget) -> float:
        """Return the time for the shortest round."""
        return budget.cost(["x"], 16, 0.5)

    def _due_round(self, budget: Budget) -> list[Step]:
        elapsed = max(self._seconds - budget.seconds, 0.0)
        due = sum(start <= elapsed for start in self._starts)
        if self._rounds >= due:
            return []
        self._rounds = due - 1 if self._rounds else 0
        end = [*self._starts, self._seconds][self._rounds + 1]
        self._is_in_round = True
        return self._round(_allowance(end) - self._spent(budget), budget)

    def _in_round(self, budget: Budget) -> Batch | None:
        """Return the round's next batch. Without time for it, make no more rounds."""
        while self._steps and not (requests := self._steps[0]()):
            del self._steps[0]
        if not self._steps:
            self._end_round()
            return None
        batch = Batch(requests, is_control=True)
        kept = self.test_seconds(budget) if self._judge.waiting.sweeps else 0.0
        if replace(budget, seconds=budget.seconds - kept).allows([batch]):
            return batch
        self._steps, self._rounds = [], len(self._starts)
        self._is_in_round = self.is_looking_again = False
        if not all(self._counts.of(BEAM, n) for n in self._counts.distributions):
            self.wind_up("time")
        return None

    def _round(self, seconds: float, budget: Budget) -> list[Step]:
        """Return the steps of a round. Later rounds are full only if time allows."""
        names = self._counts.distributions
        moves = _FULL_ROUND_ROWS * budget.per_row + 4 * budget.per_basis
        if self._rounds and seconds < 4 * moves:
            name = budget.in_turn(names)[0]
            counting = (seconds - self._least(budget)) / _slowdown(budget)
            return [lambda: self._masks.response(name, counting)]
        self._other += 3 * budget.per_basis
        counting, steps = max(seconds - moves, 0.0) / _slowdown(budget), list[Step]()
        for name in names:
            if name == next(filter(is_momentum, names)) and not self._rounds:
                steps += [partial(self._crossed, i, 0.008 * counting) for i in (0, 1)]
            steps.append(partial(self._strips, name, 0.01 * counting))
            steps.append(partial(self._with_beams, name, counting))
        return steps if self._rounds else [*steps, self._bob_leaves, self._bob_leaves]

    def _strips(self, name: str, seconds: float) -> list[Request]:
        return self._masks.strips(name, self._span(name), seconds)

    def _crossed(self, index: int, seconds: float) -> list[Request]:
        """Return one table in which Alice leaves the clearer distribution."""
        name = switching.reference(self._counts, False) or self._counts.distributions[0]
        tables = switching.crossed_tables(self._counts, name)[index:]
        seconds = max(seconds, self._table_seconds(name))
        return self._masks.bands(tables[0], seconds) if tables else []

    def _bob_leaves(self) -> list[Request]:
        """Where a correlation is missing, look whether Bob's optics are the cause."""
        counts, clear = self._counts, switching.clear_tables(self._counts)
        for name, (alice, bob) in counts.calibration.layout.crossed.items():
            if alice in clear and bob not in clear and not counts.of(SWITCH, name):
                return self._masks.bands(name, self._table_seconds(alice), like=alice)
        return []

    def _with_beams(self, name: str, counting: float) -> list[Request]:
        masks, counts = self._masks, self._counts
        table = cone = 0.0
        if not self._rounds:  # A dim source needs more than its share of the time.
            table = self._table_seconds(name)
            cone = switching.seconds_for(counts, name, _CONE_COUNTS)
        requests = masks.bands(name, max(0.07 * counting, table))
        requests += masks.cone(name, 0.03 * counting, min(cone, 0.015 * self._seconds))
        if name != counts.distributions[0]:
            return requests
        # Even the shortest run needs some time for the dead time, or pays too dearly.
        least = min(max(0.04 * self._seconds, 1.0), 3.0)
        seconds = max(0.52 * counting, least)
        if counts.calibration.guard_ns:
            seconds = max(0.25 * counting, 1.2)  # Measured live time needs only a test.
        return requests + masks.response(name, seconds)
