"""Cut a run's documents into blocks of rows, each with the sweep that it fulfils."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

import numpy as np

from .calibration import Calibration
from .experiment import Experiment
from .names import CROSSED, DISTRIBUTIONS
from .rows import KEPT_COLUMNS, Rows
from .sweeps import Design, Sweep

Document = Mapping[str, Any]
UNFINISHED = "it was not finished"


@dataclass(frozen=True)
class Block:
    """The rows of one batch, less its monitors."""

    rows: Rows
    sweep: Sweep | None = None
    """Set if the rows are a finished sweep, in the order of its design."""


class RunReader:
    """Follow one run, through all of its parts. Subclasses take the blocks.

    Blocks are the same whether rows arrive as events or as pages of any size.
    """

    def __init__(self, window: float | None = None) -> None:
        self._window = window
        self.experiment: Experiment
        self.calibration: Calibration
        self.acquisitions = 0
        self.next_acquisition = 0
        self.batch = -1
        self.bench_time = 0.0
        self._streams: dict[str, str] = {}
        self._columns: dict[str, list[Any]] = {key: [] for key in KEPT_COLUMNS}
        self._designs: dict[str, Design] = {}
        self._sweep: Sweep | None = None
        self._declarations: set[int] = set()
        self.uid = ""

    def take_block(self, block: Block) -> None:
        """Use a batch whose rows are sound."""

    def take_note(self, kind: str, bench_time: float, body: Document) -> None:
        """Use an entry of the notes stream."""

    def take_refusal(self, batch: int, reason: str) -> None:
        """Hear why a sweep does not count."""

    def take_columns(self, data: Document) -> None:
        """See every new row, monitors and void batches included."""

    def read(self, name: str, doc: Document) -> None:
        if name == "start":
            self.close_batch()
            self.experiment, self.uid = Experiment.from_start(doc), doc["uid"]
            self._streams.clear()
            self.calibration = self.experiment.calibration
            if self._window is not None:
                windows = self.calibration.windows.with_window(self._window)
                self.calibration = replace(self.calibration, windows=windows)
        elif name == "descriptor" and doc["run_start"] == self.uid:
            self._streams[doc["uid"]] = doc["name"]
        elif name == "event" and doc["descriptor"] in self._streams:
            data = {key: [value] for key, value in doc["data"].items()}
            self._read_page(self._streams[doc["descriptor"]], data)
        elif name == "event_page" and doc["descriptor"] in self._streams:
            self._read_page(self._streams[doc["descriptor"]], doc["data"])
        elif name == "stop" and doc.get("run_start") == self.uid:
            self.close_batch()

    def open_rows(self) -> Rows:
        """The rows of the batch still being measured."""
        return Rows.from_columns(self._columns, self.calibration).without_monitors()

    def close_batch(self, finished: bool = False, void: str | None = None) -> None:
        """End the open batch. A sweep counts only if the plan calls it `finished`."""
        sweep, self._sweep = self._sweep, None
        if sweep is None and not self._columns["dwell"]:
            return
        rows = self.open_rows()
        strays = set(self._columns["distribution"]) - {rows.distribution}
        self._columns = {key: [] for key in KEPT_COLUMNS}
        if strays or (
            len(rows) and rows.distribution not in (*DISTRIBUTIONS, *CROSSED)
        ):
            void = "its rows are not all of one known distribution"
        if sweep is not None:
            fault = void or (_difference(sweep, rows) if finished else UNFINISHED)
            if fault:
                self.take_refusal(self.batch, fault)
                sweep = None
        if len(rows) and not void:
            self.take_block(Block(rows.select(sweep.order) if sweep else rows, sweep))

    def _read_page(self, stream: str, data: Document) -> None:
        if stream == "primary":
            self._read_rows(data)
        elif stream in ("sweeps", "notes"):
            entries = zip(data["kind"], data["bench_time"], data["body"], strict=True)
            for kind, bench_time, body in entries:
                if stream == "sweeps":
                    self._read_sweep_entry(kind, json.loads(body))
                else:
                    self.take_note(kind, float(bench_time), json.loads(body))

    def _read_rows(self, data: Document) -> None:
        # A transport may deliver a document twice; its rows must count once.
        numbers = data["acquisition"]
        start = int(np.searchsorted(numbers, self.next_acquisition))
        if start == len(numbers):
            return
        if self._window is not None:
            peak, background = self.calibration.windows.count(
                np.asarray(data["histogram"])
            )
            data = {**data, "coincidences": peak, "accidentals": background}
        self.take_columns({key: data[key][start:] for key in KEPT_COLUMNS})
        for batch, members in groupby(data["batch"][start:]):
            stop = start + len(list(members))
            if batch != self.batch:
                self.close_batch()
                self.batch = max(self.batch, int(batch))
            for key, column in self._columns.items():
                column.extend(data[key][start:stop])
            self.acquisitions += stop - start
            start = stop
        self.next_acquisition = int(numbers[-1]) + 1
        self.bench_time = float(data["bench_time"][-1])

    def _read_sweep_entry(self, kind: str, body: Document) -> None:
        batch = body["batch"]
        if kind == "declare":
            self._declare(batch, body)
        elif batch == self.batch:
            self.close_batch(kind == "finish", body.get("reason"))

    def _declare(self, batch: int, body: Document) -> None:
        # A transport may deliver a document twice; a declaration must count once.
        if (digest := hash(json.dumps(body))) in self._declarations:
            return
        self._declarations.add(digest)
        distribution = str(body.get("distribution"))
        sweep = None
        try:
            sweep = Sweep.from_document(body, self._designs.pop(distribution, None))
            self._designs[distribution] = sweep.design
        except (KeyError, TypeError, ValueError) as error:
            self.take_refusal(batch, f"its declaration is malformed: {error}")
        if batch > self.batch:
            self.close_batch()
            self.batch, self._sweep = batch, sweep
        elif sweep is not None:
            self.take_refusal(batch, "it was declared after its counts")


def _difference(sweep: Sweep, rows: Rows) -> str | None:
    design, order = sweep.design, sweep.order
    if len(rows) < len(design.dwell):
        return UNFINISHED
    if (
        rows.distribution != sweep.distribution
        or rows.distribution not in DISTRIBUTIONS
        or rows.mask_a.tolist() != design.mask_a[order]
        or rows.mask_b.tolist() != design.mask_b[order]
        or not np.array_equal(rows.dwell, design.dwell[order])
    ):
        return "it was measured otherwise than declared"
    return None
