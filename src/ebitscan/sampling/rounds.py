"""The rounds of controls: one at the start, and ever more rarely after it."""

from bisect import bisect_right
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

from ..core.controls import ControlCounts, beams, gratings
from ..core.controls.counts import (
    BEAM,
    GRATING,
    LINEARITY,
    SWITCH,
    round_starts,
)
from ..core.judge import Judge
from ..core.records import SIDES, Request, Rows
from ..core.records.layout import is_momentum
from . import switching
from .batches import Batch, Budget
from .control_masks import ControlMasks, Step, control_slowdown
from .control_time import ControlTime

SHORTEST_RUN = 25.0
"""Seconds. A shorter run has no time for controls, and gives only an estimate."""
_FULL_ROUND_ROWS, _FULL_ROUND_TURNS = 220, 3
_STRIP_SINGLES = 5e3
"""The gratings are held to Alice's beams, so her strips need this many singles."""
_LONGEST_LOOK, _SUSPECT = 60.0, 0.01
"""Seconds for the strips at most, and the clipped share that calls for finer ones."""
_LONGER = 5
"""Strips with too few counts are repeated, this many times longer."""
_CROWDED = 0.9
"""Two strips with more of a beam than this are too coarse to cut it into bands."""


def _moves(budget: Budget) -> float:
    """Return the time that a short round takes beyond its counting."""
    return budget.cost(["x"], 16, 0.0)


def _full_moves(budget: Budget) -> float:
    return _FULL_ROUND_ROWS * budget.per_row + 4 * budget.per_basis


class Rounds:
    """Knows when a round is due, and what its next batch is.

    Attributes
    ----------
    number
        Of the round under way, or else of the next.
    turns
        The changes of basis that the rounds have needed.
    is_looking_again
        Whether the last rows are being repeated, so that a verdict must wait.
    """

    def __init__(self, judge: Judge, note: Callable[..., None], seconds: float) -> None:
        self._judge, self._note, self._seconds = judge, note, seconds
        self._starts = round_starts(seconds) if seconds >= SHORTEST_RUN else []
        self._least = min(max(0.04 * seconds, 1.0), 5.0)
        """Any round needs this long for the dead time, or the bound pays too dearly."""
        if judge.calibration.guard_ns:
            self._least = 1.2
        self._steps: list[Step] = []
        self._grating_axes: list[str] = []
        self.number, self.turns, self.is_looking_again = 0, 0, False

    @property
    def left(self) -> int:
        """The rounds that are still planned."""
        return len(self._starts) - self.number

    @property
    def _counts(self) -> ControlCounts:
        return self._judge.certificate.controls

    @property
    def _time(self) -> ControlTime:
        favour = self._judge.experiment.goal.favour
        return ControlTime(self._counts, self._seconds, favour)

    @property
    def _masks(self) -> ControlMasks:
        return ControlMasks(self._counts)

    @property
    def can_wait(self) -> bool:
        """Whether only gratings are due, whose result no other batch needs."""
        return bool(self._gratings_due) and not self._steps

    @property
    def _gratings_due(self) -> list[str]:
        return [a for a in self._grating_axes if not self._counts.of(GRATING, a)]

    def recall(self, note: Mapping[str, Any]) -> None:
        """Hear that a round is done. The first leaves its gratings for later."""
        self.number = note["round"] + 1
        if "gratings" in note:
            self._grating_axes = gratings.tested_axes(self._counts.calibration)

    @property
    def has_seen_all_beams(self) -> bool:
        return all(self._counts.of(BEAM, name) for name in self._counts.distributions)

    def seconds_to_come(self, budget: Budget, spent: float) -> float:
        """Return the time to keep for later rounds, when `spent` seconds are gone."""
        if self.left <= 0:
            return self._time.gratings(budget) if self._gratings_due else 0.0
        shortest = _moves(budget) + self._least * control_slowdown(budget)
        return max(
            self._time.allowed(self._seconds, budget) - spent, self.left * shortest
        )

    def seconds_in_all(self, budget: Budget) -> float:
        """Return the time that all rounds should take, going by the counts so far."""
        least = _full_moves(budget) + self._time.gratings(budget)
        least += self._least * control_slowdown(budget) * self.left
        least += _moves(budget) * (self.left - 1)
        return max(self._time.allowed(self._seconds, budget), least)

    def begin_if_due(self, budget: Budget, spent: float) -> None:
        elapsed = max(self._seconds - budget.seconds, 0.0)
        due = bisect_right(self._starts, elapsed)
        if not self._steps and self.number < due:
            self.number = due - 1 if self.number else 0
            end = [*self._starts, self._seconds][self.number + 1]
            self._steps = self._round(end, spent, budget)

    def next_batch(self) -> Batch | None:
        while self._steps:
            if requests := self._steps[0]():
                return Batch(requests, is_control=True)
            self._advance()
        for axis in self._gratings_due:
            if requests := self._masks.gratings(axis, self._time.grating_dwell(axis)):
                return Batch(requests, is_control=True)
        self._grating_axes = []
        return None

    def absorb(self, rows: Rows) -> None:
        if self._steps:
            again = BEAM in rows.phase and self._look_again(rows)
            self.is_looking_again = bool(again)
            if again:
                self._steps[0] = again
            else:
                self._advance()

    def abandon(self) -> None:
        """Make no more rounds."""
        self._steps, self.number, self.is_looking_again = [], len(self._starts), False
        self._grating_axes = []

    def _advance(self) -> None:
        del self._steps[0]
        if not self._steps:
            axes = [] if self.number else gratings.tested_axes(self._counts.calibration)
            self.turns += bool(axes)
            self._note(
                "controls", round=self.number, **{"gratings": axes} if axes else {}
            )

    def _look_again(self, rows: Rows) -> Step | None:
        """Return longer or finer strips, if these cannot show the beam's shape."""
        counts, name = self._counts, rows.distribution
        if counts.of(SWITCH, name):
            return None
        span, seconds = self._span(name), float(rows.dwell.sum())
        seen = sum(reading.singles_a for reading in counts.of(BEAM, name).values())
        is_rough = gratings.tested_axes(counts.calibration) and seen < _STRIP_SINGLES
        may_last = _LONGER * seconds <= min(0.03 * self._seconds, _LONGEST_LOOK)
        if (is_rough and may_last) or not beams.is_resolved(counts, name):
            seconds *= _LONGER
            if not may_last:
                return None
        elif span > self._finest_span(name):
            span = max(span // 4, 1)
        else:
            return None
        return lambda: self._masks.strips(name, span, seconds)

    def _span(self, name: str) -> int:
        is_fine = self._seconds >= 600 or gratings.tested_axes(self._counts.calibration)
        return self._masks.finest_span(name, 16 if is_fine else 8)

    def _finest_span(self, name: str) -> int:
        """Return how fine the strips must be, going by those so far."""
        counts, pixels = self._counts, self._counts.calibration.pixels
        found = filter(None, (beams.profile(counts, name, side) for side in SIDES))
        if any(sum(sorted(shares)[-2:]) > _CROWDED for shares, _ in found):
            return max(pixels // 128, 1)
        clipped = max(beams.clipped_share(counts, name, side) for side in SIDES)
        return max(pixels // 32, 1) if clipped > _SUSPECT else pixels

    def _round(self, end: float, spent: float, budget: Budget) -> list[Step]:
        """Return the steps of a round. Later rounds are full only if time allows."""
        names = self._counts.distributions
        bands = {name: self._time.band_left(name, end, budget) for name in names}
        tables = sum(self._time.coupling_left(name, end, budget) for name in names)
        seconds = self._time.allowed(end, budget) - spent - sum(bands.values()) - tables
        moves = _full_moves(budget)
        if self.number and seconds < 4 * moves:
            first, *_ = order = budget.in_turn(names)
            counting = max(
                (seconds - _moves(budget)) / control_slowdown(budget), self._least
            )
            self.turns += any([*bands.values(), tables])
            return [
                lambda: self._masks.response(first, counting),
                *(
                    step
                    for name in order
                    for step in (
                        partial(self._band, name, bands[name]),
                        partial(self._coupling, name, end, budget),
                    )
                ),
            ]
        self.turns += _FULL_ROUND_TURNS
        if self._gratings_due or not self.number:
            seconds -= self._time.gratings(budget)
        counting, steps = (
            max(seconds - moves, 0.0) / control_slowdown(budget),
            list[Step](),
        )
        for name in names:
            if name == next(filter(is_momentum, names)) and not self.number:
                steps += [partial(self._crossed, i, 0.008 * counting) for i in (0, 1)]
            steps.append(partial(self._strips, name, 0.01 * counting))
            steps.append(partial(self._with_beams, name, counting, bands[name]))
            steps.append(partial(self._coupling, name, end, budget))
        if self.number:
            return steps
        return [*steps, self._bob_leaves, self._bob_leaves]

    def _band(self, name: str, seconds: float) -> list[Request]:
        return self._masks.outside_cone(name, seconds)

    def _coupling(self, name: str, end: float, budget: Budget) -> list[Request]:
        seconds = (
            self._time.coupling_left(name, end, budget) / budget.half_open_slowdown
        )
        return self._masks.brightest_bands(name, seconds) if seconds else []

    def _strips(self, name: str, seconds: float) -> list[Request]:
        return self._masks.strips(name, self._span(name), seconds)

    def _crossed(self, index: int, seconds: float) -> list[Request]:
        """Return one table in which Alice leaves the clearer distribution."""
        name = switching.reference(self._counts, False) or self._counts.distributions[0]
        tables = switching.crossed_tables(self._counts, name)[index:]
        seconds = max(seconds, switching.table_seconds(self._judge, name))
        return self._masks.bands(tables[0], seconds) if tables else []

    def _bob_leaves(self) -> list[Request]:
        """Where a correlation is missing, look whether Bob's optics are the cause."""
        counts, clear = self._counts, switching.clear_tables(self._counts)
        for name, (alice, bob) in counts.calibration.layout.crossed.items():
            if alice in clear and bob not in clear and not counts.of(SWITCH, name):
                return self._masks.bands(
                    name, switching.table_seconds(self._judge, alice), like=alice
                )
        return []

    def _with_beams(self, name: str, counting: float, band: float) -> list[Request]:
        masks, counts = self._masks, self._counts
        # A dim source needs more than its share of the time.
        table = 0.0 if self.number else switching.table_seconds(self._judge, name)
        requests = masks.bands(name, max(0.05 * counting, table))
        requests += masks.alignment(name, 0.005 * counting)
        requests += masks.outside_cone(name, band)
        if name != counts.distributions[0]:
            return requests
        # Measured live time needs only a test, and a stated dead time a measurement.
        share = 0.25 if counts.calibration.guard_ns else 0.74
        response = masks.response(name, max(share * counting, self._least))
        # The watch holds a row of linearity to every earlier row with one of its masks.
        # A band cut at the same pixel leaves other singles unpaired, so it must follow.
        parts = _lit_masks(r for r in response if r.phase == LINEARITY)
        return (
            response + requests if parts & _lit_masks(requests) else requests + response
        )


def _lit_masks(requests: Iterable[Request]) -> set[tuple[str, str]]:
    pairs = (zip(SIDES, (r.mask_a, r.mask_b), strict=True) for r in requests)
    return {(side, mask) for pair in pairs for side, mask in pair if mask}
