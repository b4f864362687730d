"""Rule 1: see that the record is whole, and cut it into batches."""

import json
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any

import numpy as np

from . import older
from .header import KINDS, Document, bench_of, number, require, whole
from .rows import bins, flags, is_open, wide_side

STREAMS = ("primary", "sweeps", "notes")
Entries = Iterator[tuple[str, Any]]


@dataclass
class Batch:
    number: int
    sweep: Document | None = None
    """Its declaration, with the design filled in."""
    rows: list[Document] = field(default_factory=list)
    """Monitors included."""
    ending: str | None = None
    """It is "finish" or "void", or None if the batch was cut off."""
    has_gone_on: bool = False
    """Whether its part went on after its last row."""


def read(documents: Iterable[tuple[str, Document]]) -> Entries:
    """Yield each "part", "note", page of "rows" and ended "batch", in order."""
    reader = _Reader()
    for stream, entry in _pages(documents):
        if stream == "start":
            yield from reader.start(entry)
        elif stream == "primary":
            yield from reader.rows(entry)
        else:
            for values in zip(entry["kind"], entry["body"], strict=True):
                yield from reader.entry(stream, *values)
            for seconds in entry["bench_time"]:
                number("bench_time", seconds)
    require(reader.bench, "it has no start document")
    yield from reader.close()


def _pages(documents: Iterable[tuple[str, Document]]) -> Entries:
    """Yield each header, and each stream's events by column, once and with no gap."""
    parts: list[str] = []
    running, streams, seen = None, {}, Counter[Any]()
    for name, doc in documents:
        if name == "start" and doc["uid"] not in parts:
            last = parts[-1] if parts else None
            require(doc["ebitscan"]["previous"] == last, "a part of it is missing")
            parts.append(running := doc["uid"])
            is_own = doc["ebitscan"]["first"] in (None, parts[0])
            require(is_own, "a part belongs to another run")
            yield "start", doc["ebitscan"]
        elif name == "descriptor":
            require(doc["run_start"] in parts, "a descriptor has no start document")
            streams[doc["uid"]] = doc["run_start"], doc["name"]
        elif name == "stop" and doc["run_start"] == running:
            # After an abort, Bluesky may count an event that it never sent.
            for stream in STREAMS if doc.get("exit_status") == "success" else ():
                is_whole = (
                    doc.get("num_events", {}).get(stream, 0) <= seen[running, stream]
                )
                require(is_whole, f"events of the stream {stream} are missing")
            running = None
        elif name in ("event", "event_page"):
            require(doc["descriptor"] in streams, "an event has no descriptor")
            part, stream = key = streams[doc["descriptor"]]
            if stream in STREAMS and (new := _unseen(name, doc, seen[key], stream)):
                require(part == running, "an event comes after the end of its part")
                seen[key] += len(new["bench_time"])
                yield stream, new


def _unseen(name: str, doc: Document, seen: int, stream: str) -> Document | None:
    """Return the columns of an event or a page, less the first `seen` of its stream."""
    numbers, columns = doc["seq_num"], doc["data"]
    if name == "event":
        numbers, columns = [numbers], {key: [columns[key]] for key in columns}
    new = sum(whole("seq_num", count, 1) > seen for count in numbers)
    if not new:
        return None
    is_next = list(numbers[-new:]) == list(range(seen + 1, seen + 1 + new))
    require(is_next, f"events of the stream {stream} are missing or out of order")
    require({*map(len, columns.values())} == {len(numbers)}, "a page is malformed")
    return {key: column[-new:] for key, column in columns.items()}


class _Reader:
    def __init__(self) -> None:
        self.bench: Document = {}
        self.batch: Batch | None = None
        self.newest_batch, self.acquisitions = -1, 0
        self.designs: dict[str, Document] = {}

    def start(self, header: Document) -> Entries:
        known = isinstance(header["format"], int) and header["format"] in range(1, 6)
        require(known, "its format is unknown, or newer than this code")
        header = older.completed(header)
        bench = bench_of(header)
        require(self.bench in ({}, bench), "its parts differ in calibration")
        self.bench = bench
        yield from self.close()
        yield "part", (header, bench)

    def close(self) -> Entries:
        if self.batch:
            yield "batch", self.batch
        self.batch = None

    def enter(self, batch: Any) -> Entries:
        """Make this the batch under way, unless it is that already."""
        if not (self.batch and self.batch.number == batch):
            is_new = whole("batch", batch) > self.newest_batch
            require(is_new, f"batch {batch} is out of order")
            if self.batch:
                self.batch.has_gone_on = True
            yield from self.close()
            self.batch, self.newest_batch = Batch(batch), batch

    def rows(self, page: Document) -> Entries:
        _check_page(page, self.bench)
        values = zip(*page.values(), strict=True)
        rows = [dict(zip(page, row, strict=True)) for row in values]
        for row in rows:
            is_next = row["acquisition"] == self.acquisitions
            require(is_next, f"rows are missing from row {self.acquisitions} on")
            self.acquisitions += 1
            side, histogram = wide_side(self.bench), row["histogram"]
            row["wide"], row["all"] = sum(histogram[side:-side]), sum(histogram)
            if not is_open(row, self.bench):
                del row["histogram"]  # Only those of open rows are needed again.
        for batch, group in groupby(rows, lambda row: row["batch"]):
            yield from self.enter(batch)
            assert self.batch
            self.batch.rows += (own := list(group))
            self.batch.has_gone_on = False
            names = {row["distribution"] for row in (self.batch.rows[0], *own)}
            require(len(names) == 1, f"batch {batch} has rows of two distributions")
            yield "rows", (self.batch, own)

    def entry(self, stream: str, kind: str, text: str) -> Entries:
        body = json.loads(text)
        require(isinstance(body, dict), f"an entry of the stream {stream} is malformed")
        if stream == "notes":
            if self.batch and kind != "fault":
                self.batch.has_gone_on = True
            yield "note", (kind, body)
            return
        require(kind in ("declare", "finish", "void"), f"a sweep has the entry {kind}")
        is_late = kind == "declare" and body["batch"] <= self.newest_batch
        require(not is_late, f"sweep {body['batch']} was declared after its counts")
        yield from self.enter(body["batch"])
        assert self.batch
        if kind == "declare":
            self.batch.sweep = self.declared(body)
        else:
            self.batch.ending = kind
            yield from self.close()

    def declared(self, sweep: Document) -> Document:
        name, design = sweep["distribution"], sweep["design"]
        require(name in self.bench["names"], f"a sweep has the distribution {name}")
        if design is not None:
            _check_design(design)
            self.designs[name] = design
        require(name in self.designs, "a sweep repeats a design that was never given")
        for stakes in (sweep["stake"], sweep.get("charged_stake") or sweep["stake"]):
            are_amounts = all(0 <= stakes[kind] < 1e15 for kind in KINDS)
            require(are_amounts, "a stake is negative or not finite")
        step = -1 if sweep["reverse"] else 1
        return {**sweep, "design": self.designs[name], "step": step}


def _check_design(design: Document) -> None:
    lists = [design["mask_a"], design["mask_b"], design["dwell"]]
    for bet in (design, design.get("charged") or design):
        weights = [bet["unit"], *(bet["weights"][kind] for kind in KINDS)]
        require(len({*map(len, lists + weights)}) == 1, "a design is malformed")
        numbers = [*(bet["centre"][kind] for kind in KINDS), *design["dwell"]]
        is_finite = np.abs(np.append(numbers, weights)).max() < 1e15
        require(is_finite, "a design holds a number that is not finite")


def _check_page(page: Document, bench: Document) -> None:
    amounts = ("dwell", "singles_a", "singles_b", "bench_time")
    for key in (*amounts, "coincidences", "accidentals", "histogram"):
        values = np.asarray(page[key])
        is_number = values.dtype.kind in "iuf"
        is_amount = is_number and 0 <= values.min() <= values.max() < 1e15
        require(is_amount, f"a row's {key} is negative, or no finite number")
        shape = (bins(bench),) if key == "histogram" else ()
        require(values.shape[1:] == shape, f"a row's {key} has the wrong length")
    require(min(page["dwell"]) > 0, "a row has no dwell")
    side, gap = bench["windows"]["background"], bench["windows"]["gap"]
    peak = values[:, side + gap : -side - gap].sum(1)
    beside = values[:, :side].sum(1) + values[:, -side:].sum(1)
    agree = np.array_equal([peak, beside], [page["coincidences"], page["accidentals"]])
    require(agree, "a row's counts are not those of its histogram")
    flags([*{*page["mask_a"], *page["mask_b"]}], bench)
    for node in set(page["node"]) - {""}:
        a, b, span = map(int, node.split(","))
        flags([f"{a}:{a + span}", f"{b}:{b + span}"], bench)
    require(all(isinstance(text, str) for text in page["phase"]), "a phase is no text")
    for name in set(page["distribution"]):
        is_known = name in bench["names"] or name in bench["crossed"]
        require(is_known, f"a row has the distribution {name}")
