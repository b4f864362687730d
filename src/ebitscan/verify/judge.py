"""Rules 2 to 5: decide which rows and sweeps count. See docs/explanation/judge.md."""

from collections.abc import Iterable
from copy import copy
from dataclasses import dataclass
from typing import NamedTuple

from . import older, switching
from .documents import Batch, read
from .header import Document, number, require
from .rows import CONTROL_PHASES, flags
from .watch import Watch


@dataclass
class Sweep:
    """An accepted sweep, with its rows in the order of its design."""

    declaration: Document
    rows: list[Document]
    end: int
    """How many of the run's rows were accepted when it ended."""
    counts: bool = False


class Moment(NamedTuple):
    """How many rows and sweeps were accepted, and what the switching tests had said."""

    rows: int
    sweeps: int
    has_switched: bool
    switching_failure: str | None


class Run:
    """All that is accepted of a run's documents. It rejects an unfair record."""

    def __init__(self, documents: Iterable[tuple[str, Document]]) -> None:
        self.bench: Document = {}
        self.rows: list[Document] = []
        self.declared, self._is_unsteady = 0, False
        self.earlier: list[Run] = []
        """The days before time was last added. Each has its own controls and sweeps."""
        self._begin_day()
        for kind, entry in read(documents):
            if kind == "part":
                self._begin_part(*entry)
            elif kind == "note":
                self._take_note(*entry)
            elif kind == "rows":
                self._watch_source(*entry)
            else:
                self._judge(entry)

    @property
    def now(self) -> Moment:
        sizes = len(self.rows), len(self.sweeps)
        return Moment(*sizes, self._has_switched, self._failure)

    def _begin_day(self) -> None:
        self.first_row, self._has_switched = len(self.rows), False
        self.sweeps: list[Sweep] = []
        self.moments: list[Moment] = []
        """One for each time that more sweeps came to count."""
        self._failure: str | None = None
        self._rounds: list[Document] = []

    def _begin_part(self, header: Document, bench: Document) -> None:
        if not self.bench:
            self.bench, self.confidence = bench, header["settings"]["confidence"]
            self.rules, self._watch = older.rules_for(header), Watch(bench)
            # Time that is added later must not change the margins.
            self.seconds = header["settings"]["seconds"]
        if header.get("added_seconds"):
            self.earlier.append(copy(self))
            self.rows = list(self.rows)
            self._begin_day()
        self._is_older = self.rules.is_older and header["format"] < 3
        self._tolerance = header["drift_tolerance"]
        # The bench may have been mended between two parts, so no test spans them.
        self._is_opened = False
        self._waiting: list[Sweep] = []
        self._recent: list[Document] = []
        self._cut_off: list[Batch] = []

    def _take_note(self, kind: str, body: Document) -> None:
        if kind == "dimmer":
            self._watch.levels.clear()
        elif kind == "tolerance":
            self._tolerance = number("drift_tolerance", body["drift_tolerance"])

    def _watch_source(self, batch: Batch, rows: list[Document]) -> None:
        if len(rows) == len(batch.rows):
            self._watch.begin(self._tolerance, is_sweep=bool(batch.sweep))
        # An older part is not judged by the watch, but gives it its references.
        if self._is_older or not self._is_unsteady:
            self._is_unsteady = any(map(self._watch.is_faulty, rows))

    def _judge(self, batch: Batch) -> None:
        """Rules 2 and 3: accept a finished, steady batch. A discard needs a cause."""
        is_unsteady, self._is_unsteady = self._is_unsteady, False
        self.declared += bool(batch.sweep)
        rows = [row for row in batch.rows if row["phase"] != "monitor"]
        if self._is_older:
            if older.is_kept(batch):
                self._accept(batch, rows)
        elif not is_unsteady:
            require(batch.ending != "void", _unfair(batch))
            if batch.ending:
                self._accept(batch, rows)
            elif rows:
                self._cut_off.append(batch)

    def _accept(self, batch: Batch, rows: list[Document]) -> None:
        # Only the end of the time cuts a batch off, and only a test may follow that.
        for cut in self._cut_off if rows else ():
            is_control = any(row["phase"] in CONTROL_PHASES for row in cut.rows)
            is_test = all(row["phase"] == "recheck" for row in rows)
            require(is_test and not is_control, _unfair(cut))
        is_mixed = len({row["phase"] in CONTROL_PHASES for row in rows}) > 1
        require(not is_mixed, f"batch {batch.number} mixes controls with other rows")
        self.rows += rows
        self._rounds += [row for row in rows if row["phase"] == "switch"]
        if batch.sweep and batch.ending:
            self._take_sweep(batch.sweep, rows[:: batch.sweep["step"]])
        elif not self._is_older:
            self._test_switching(rows)

    def _take_sweep(self, declaration: Document, rows: list[Document]) -> None:
        """Rule 4: a sweep must be measured as declared."""
        design, name = declaration["design"], declaration["distribution"]
        flags(design["mask_a"] + design["mask_b"], self.bench)
        keys = ("mask_a", "mask_b", "dwell")
        same = all([row[key] for row in rows] == design[key] for key in keys)
        same = same and {row["distribution"] for row in rows} == {name}
        label = f"sweep {declaration['batch']}"
        require(same, f"{label} was measured otherwise than declared")
        self.sweeps.append(sweep := Sweep(declaration, rows, len(self.rows)))
        self._recent = []
        if self._is_older:
            self._count([sweep])
        elif self._is_opened:
            self._waiting.append(sweep)

    def _test_switching(self, rows: list[Document]) -> None:
        """Rule 5: a test is made of the tables since the last sweep."""
        rows = [row for row in rows if row["phase"] in ("switch", "recheck")]
        if self._failure or not rows:
            return
        self._recent += rows
        bench = self.bench
        recent, rounds = (
            switching.tables(r, bench) for r in (self._recent, self._rounds)
        )
        if failures := [
            *switching.stuck(recent, bench),
            *switching.vanished(recent, rounds, bench),
        ]:
            self._failure = failures[0]
        elif switching.is_shown(recent, bench):
            self._has_switched = self._is_opened = True
            self._count(self._waiting)
            self._waiting = []

    def _count(self, sweeps: list[Sweep]) -> None:
        for sweep in sweeps:
            sweep.counts = True
        if sweeps:
            self.moments.append(self.now)


def _unfair(batch: Batch) -> str:
    return f"batch {batch.number} was discarded, though its singles were steady"
