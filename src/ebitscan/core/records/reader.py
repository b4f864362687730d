"""Cut a run's documents into batches, and see that none is missing or malformed.

The reader decides nothing about the physics. It tells the judge what was recorded.
"""

import json
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..values import number, whole_number
from .experiment import Experiment
from .pages import checked_rows
from .rows import Rows
from .sweeps import Design, Sweep

Document = Mapping[str, Any]
STREAMS = ("primary", "sweeps", "notes")
_MALFORMED = (
    AttributeError,
    IndexError,
    OverflowError,
    RecursionError,
    TypeError,
    ValueError,
)


@dataclass
class Recording:
    """All that the documents hold of one batch."""

    number: int
    sweep: Sweep | None = None
    chunks: list[Rows] = field(default_factory=list)
    """Its rows as they came, monitors included."""
    ending: str | None = None
    """It is "finish" or "void", or None if the batch was cut off."""
    reason: str = ""
    """Why the plan called it void."""

    def has_phase(self, phases: Collection[str]) -> bool:
        return any(phase in phases for chunk in self.chunks for phase in chunk.phase)


class Note(NamedTuple):
    """An entry of the notes stream."""

    kind: str
    bench_time: float
    body: Document


class Damage(NamedTuple):
    """Something that no sound record holds."""

    reason: str


Entry = Experiment | Rows | Recording | Note | Damage


class RunReader:
    """Follows one run through all of its parts.

    Attributes
    ----------
    batch
        The batch under way, if any.
    batches, next_acquisition
        The lowest numbers that are still free.
    """

    def __init__(self) -> None:
        self.parts: list[str] = []
        self.experiment: Experiment
        self.batch: Recording | None = None
        self.batches = self.next_acquisition = self.acquisitions = 0
        self.bench_time = 0.0
        self._streams: dict[str, str] = {}
        """By descriptor. Those of other runs, and of earlier parts, are empty."""
        self._is_open = False
        self._events: Counter[str] = Counter()
        self._designs: dict[str, Design] = {}

    def read(self, name: str, doc: Document) -> Iterator[Entry]:
        """Yield what is new: a part, rows, a batch that has ended, or a note.

        A document that arrives twice counts once.
        """
        if name == "start":
            yield from self._start(doc)
            return
        try:
            if name == "descriptor":
                is_ours = doc["run_start"] == self.parts[-1]
                self._streams[doc["uid"]] = doc["name"] if is_ours else ""
            elif name == "stop" and doc["run_start"] == self.parts[-1]:
                yield from self._stop(doc)
            elif name == "event":
                page = {key: [value] for key, value in doc["data"].items()}
                yield from self._page(doc["descriptor"], [doc["seq_num"]], page)
            elif name == "event_page":
                yield from self._page(doc["descriptor"], doc["seq_num"], doc["data"])
        except KeyError as error:
            yield Damage(f"a document lacks {error}")
        except _MALFORMED as error:
            yield Damage(str(error))

    def close_batch(self) -> Iterator[Recording]:
        """Yield the batch under way, as no more of it will come."""
        batch, self.batch = self.batch, None
        if batch:
            yield batch

    def _start(self, doc: Document) -> Iterator[Entry]:
        if doc.get("uid") in self.parts:
            return
        experiment = Experiment.from_start(doc)
        yield from self.close_batch()
        if self.parts:
            benches = [
                (e.calibration, e.simulated) for e in (self.experiment, experiment)
            ]
            if benches[0] != benches[1]:
                yield Damage("its parts have different calibrations")
            if experiment.previous != self.parts[-1]:
                yield Damage("a part of the run is missing")
        self.parts.append(doc["uid"])
        self.experiment, self._events, self._is_open = experiment, Counter(), True
        self._streams = dict.fromkeys(self._streams, "")
        yield experiment

    def _stop(self, doc: Document) -> Iterator[Entry]:
        self._is_open = False
        yield from self.close_batch()
        # After an abort, Bluesky may count an event that it never sent.
        sent = doc.get("num_events", {}) if doc.get("exit_status") == "success" else {}
        for stream in STREAMS:
            if sent.get(stream, 0) > self._events[stream]:
                yield Damage(f"events of the stream {stream} are missing")

    def _page(self, descriptor: str, numbers: Any, page: Document) -> Iterator[Entry]:
        stream = self._streams.get(descriptor)
        # Other runs may be under way too, so only the columns tell a stray of ours.
        if stream is None and self._is_open and not {"mask_a", "body"}.isdisjoint(page):
            raise ValueError("a descriptor is missing")
        if stream not in STREAMS:
            return
        seen = self._events[stream]
        new = [i for i, n in enumerate(numbers) if whole_number("seq_num", n, 1) > seen]
        if not new:
            return
        if not self._is_open:
            raise ValueError("an event comes after the end of its part")
        if [numbers[place] - seen for place in new] != list(range(1, len(new) + 1)):
            yield Damage(f"events of the stream {stream} are missing")
        self._events[stream] = int(numbers[new[-1]])
        page = {key: column[new[0] :] for key, column in page.items()}
        if stream == "primary":
            yield from self._rows(page)
            return
        for kind, time, text in zip(
            page["kind"], page["bench_time"], page["body"], strict=True
        ):
            body, time = dict(json.loads(text)), number("bench_time", time, 0)
            if stream == "notes":
                yield Note(kind, time, body)
            elif kind == "declare":
                yield from self._declare(body)
            else:
                yield from self._end(kind, body)

    def _rows(self, page: Document) -> Iterator[Entry]:
        numbers, first = page["acquisition"], self.next_acquisition
        # One who joins a resumed run has not seen the rows of its earlier parts.
        if not self.acquisitions and self.experiment.part >= len(self.parts):
            first = whole_number("acquisition", numbers[0], 0)
        if not np.array_equal(numbers, first + np.arange(len(numbers))):
            yield Damage(f"rows are missing from row {first} on")
        self.next_acquisition = whole_number("acquisition", numbers[-1], 0) + 1
        self.acquisitions += len(numbers)
        for batch, rows in checked_rows(page, self.experiment.calibration):
            if not self.batch or batch != self.batch.number:
                yield from self._open(Recording(batch))
            assert self.batch
            chunks = self.batch.chunks
            if chunks and chunks[0].distribution != rows.distribution:
                raise ValueError(f"batch {batch} has rows of two distributions")
            chunks.append(rows)
            self.bench_time = float(rows.bench_time[-1])
            yield rows

    def _open(self, batch: Recording) -> Iterator[Entry]:
        if batch.number < self.batches:
            raise ValueError(f"batch {batch.number} is out of order")
        ended, self.batch, self.batches = self.batch, batch, batch.number + 1
        if ended:
            yield ended

    def _declare(self, body: Document) -> Iterator[Entry]:
        batch, name = whole_number("batch", body["batch"], 0), body["distribution"]
        if batch < self.batches:
            raise ValueError(f"sweep {batch} was declared after its counts")
        if name not in self.experiment.calibration.layout.distributions:
            raise ValueError(f"a sweep has the unknown distribution {name!r}")
        sweep = Sweep.from_document(body, self._designs.pop(name, None))
        self._designs[name] = sweep.design
        yield from self._open(Recording(batch, sweep))

    def _end(self, kind: str, body: Document) -> Iterator[Entry]:
        if kind not in ("finish", "void"):
            raise ValueError(f"the stream sweeps has an entry {kind!r}")
        if not self.batch or body["batch"] != self.batch.number:
            yield from self._open(Recording(whole_number("batch", body["batch"], 0)))
        assert self.batch
        self.batch.ending, self.batch.reason = kind, str(body.get("reason", ""))
        yield from self.close_batch()
