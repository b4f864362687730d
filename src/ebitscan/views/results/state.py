"""Follow a run beside its judge, and keep what is shown but decides nothing."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from ...core.added_time import Extended
from ...core.controls.counts import PHASES
from ...core.durations import format_duration
from ...core.judge import Finding, Unfinished
from ...core.older import caveats, judge_for
from ...core.records import COUNT_KINDS, MONITOR, Block, Design, Experiment, Note, Rows
from ...core.witness.leaves import Tally
from .pooled import Pooled, with_batch
from .view import RunView

_MOMENT_GROWTH = 1.25
"""Moments thin out geometrically, so that memory hardly grows with a run's length."""
_STEP_SHARE, _STEP_EBITS = 0.005, 0.01
"""A best bound that rises by more than both gets a moment of its own."""
_MOST_NOTES = 1000


class RunState:
    """Its memory grows with the number of masks, not with the number of rows."""

    def __init__(
        self,
        start: Mapping[str, Any],
        window: float | None,
        confidence: float | None = None,
    ) -> None:
        self.judge = judge = judge_for(start, window, confidence)
        self._start, self._window = start, window
        names = judge.calibration.layout.distributions
        self.is_open = False
        self.is_live = False
        """False for a stored run, even one that was cut off and has no stop."""
        self.notes: list[Note] = []
        self.phase, self._distribution = "starting", names[0]
        self.ending: str | None = None
        self._modes: set[str] = set()
        self._additions: list[str] = []
        self._history: list[RunView] = []
        self._faults, self._leaf_pairs, self._open_pairs = 0, 0.0, 0.0
        self._mask_pairs: set[tuple[str, str, str]] = set()
        self._coincidences: Counter[str] = Counter()
        self._designs: dict[str, Design] = {}
        self._tallies = {name: Tally(judge.calibration, name) for name in names}
        is_scouted = judge.experiment.estimator == "weights"
        self.pooled: dict[str, Pooled] = dict.fromkeys(names if is_scouted else (), ())
        """The rows of each distribution whose tree is only a scout, for a fit."""
        self.read("start", start)

    @property
    def uid(self) -> str:
        """Of the latest part."""
        return self.judge.reader.parts[-1]

    @property
    def is_partial(self) -> bool:
        return len(self.judge.reader.parts) <= self.judge.experiment.part

    def read(self, name: str, doc: Mapping[str, Any]) -> None:
        self._take(self.judge.read(name, doc))
        if name == "stop" and doc.get("run_start") == self.uid:
            self.is_open = False

    def end_part(self) -> None:
        """Hear that a stored part has no more documents."""
        self._take(self.judge.end_part())
        self.is_live = False

    def _take(self, findings: Iterable[Finding]) -> None:
        for finding in findings:
            match finding:
                case Experiment():
                    self._begin_part(finding)
                case Rows():
                    self._see(finding)
                case Block():
                    self._count(finding)
                case Unfinished():
                    self._count(Block(finding.rows))
                case Note():
                    self._take_note(finding)

    def _begin_part(self, part: Experiment) -> None:
        self._modes.add(part.mode)
        self.is_open = self.is_live = True
        self.ending = None
        if part.added_seconds:
            now = self.judge.reader.bench_time
            after = f" after {format_duration(now)}" if now else ""
            self._additions.append(f"by {format_duration(part.added_seconds)}{after}")

    def _caveats(self) -> tuple[str, ...]:
        added = (
            f"The run was extended {', and '.join(self._additions)}. The confidence "
            "allows for that choice, if the source's state stayed the same."
        )
        found = [*caveats(self.judge), *[added] * bool(self._additions)]
        if isinstance(now := self.judge.certificate, Extended):
            found += (
                f"The added time does not count, so the earlier bound stands. {reason}"
                for kind in COUNT_KINDS
                if (reason := now.pooled_bound(kind).reason)
                and now.bound(kind).certified
            )
        return tuple(dict.fromkeys(found))

    def _see(self, rows: Rows) -> None:
        name = rows.distribution
        self._mask_pairs.update(
            (name, *masks) for masks in zip(rows.mask_a, rows.mask_b, strict=True)
        )
        working = (phase for phase in rows.phase[::-1] if phase != MONITOR)
        self.phase = next(working, self.phase)
        if name in self._tallies:
            self._coincidences[name] += int(rows.coincidences.sum())
            self._distribution = name

    def _count(self, block: Block) -> None:
        rows, name = block.rows, block.rows.distribution
        if name in self._tallies:
            self._tallies[name].add(rows)
        if name in self.pooled and rows.phase[0] not in PHASES:
            self.pooled[name] = with_batch(self.pooled[name], rows)
        if block.sweep:
            self._designs[name] = block.sweep.design
            if any(rows.node):
                self.pooled.pop(name, None)  # Its tree is swept, and so is no scout.
            if block.sweep.charged:
                self._count_lost_light(rows)
        now = float(rows.bench_time.max())
        if not self._history or self._is_moment_due(now):
            self._history.append(self._moment(now, self._tallies))

    def _count_lost_light(self, rows: Rows) -> None:
        is_open = rows.are_open(self.judge.calibration.pixels)
        rates = rows.signal("subtracted")[0] / rows.live
        if is_open.any():
            self._leaf_pairs += float(rates[~is_open].sum())
            self._open_pairs += float(rates[is_open].mean())

    def _is_moment_due(self, now: float) -> bool:
        last = self._history[-1]
        for kind in COUNT_KINDS:
            before, after = (
                certificate.best[kind][0] if kind in certificate.best else 0.0
                for certificate in (last.certificate, self.judge.certificate)
            )
            step = max(_STEP_SHARE * before, _STEP_EBITS) if before else 0.0
            if after > before + step:
                return True
        return now >= _MOMENT_GROWTH * last.bench_seconds

    def _take_note(self, note: Note) -> None:
        if len(self.notes) < _MOST_NOTES:
            self.notes.append(note)
        if note.kind == "end":
            self.ending = str(note.body.get("reason"))
        elif note.kind == "fault":
            self._faults += 1
        elif note.kind == "suspended":
            self.phase = "waiting for the source"

    def _moment(self, seconds: float, tallies: Mapping[str, Tally]) -> RunView:
        leaves = {name: tally.leaves() for name, tally in tallies.items()}
        return RunView(self.judge.experiment, seconds, self.judge.certificate, leaves)

    def view(self) -> RunView:
        """Return the present state, with the rows of the batch under way."""
        judge, reader = self.judge, self.judge.reader
        tallies, rows = dict(self._tallies), judge.open_rows()
        if rows and rows.distribution in tallies:
            tallies[rows.distribution] = tallies[rows.distribution].plus(rows)
        found = self._leaf_pairs / self._open_pairs if self._open_pairs > 0 else None
        return replace(
            self._moment(reader.bench_time, tallies),
            earlier=[m for m in self._history if m.bench_seconds < reader.bench_time],
            start=self._start,
            parts=tuple(reader.parts),
            modes=frozenset(self._modes),
            window=self._window,
            running=self.is_open and self.is_live,
            ending=self.ending,
            phase=self.phase,
            distribution=self._distribution,
            acquisitions=reader.acquisitions,
            mask_pairs=len(self._mask_pairs),
            coincidences=dict(self._coincidences),
            notes=tuple(self.notes),
            faults=self._faults,
            refusals=dict(judge.refusals),
            caveats=self._caveats(),
            lost_share=None if found is None else min(max(1 - found, 0.0), 1.0),
            designs=dict(self._designs),
            scouted=frozenset(self.pooled),
        )
