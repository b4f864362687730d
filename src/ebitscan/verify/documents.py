"""Read a run's header, rows and finished sweeps."""

import json
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

Document = Mapping[str, Any]
DISTRIBUTIONS = ("x", "y", "kx", "ky")


class Rejected(Exception):
    """The run breaks a rule of the certificate. The message says which."""


def require(condition: bool, reason: str) -> None:
    if not condition:
        raise Rejected(reason)


class Run(NamedTuple):
    header: Document
    rows: list[Document]
    """All rows but monitors, and but those of void batches."""
    sweeps: list[tuple[Document, Document, list[Document]]]
    """The declaration, design and rows of each finished sweep."""
    declared: int


def read(documents: Iterable[tuple[str, Document]]) -> Run:
    """Check that each sweep was declared in time, and measured as declared."""
    header: Document = {}
    designs: dict[str, Document] = {}
    batches: dict[int, list[Document]] = {}
    sweep, sweeps, declared, newest_batch, newest_row = None, [], set(), -1, -1
    for stream, entry in events(documents):
        if stream == "start":
            sweep, header = None, header or entry
            bench = header["calibration"]
            require(entry["calibration"] == bench, "its parts differ in calibration")
        elif stream == "primary" and entry["acquisition"] > newest_row:
            newest_row = entry["acquisition"]
            newest_batch = max(newest_batch, entry["batch"])
            if entry["phase"] != "monitor":
                if not is_open(entry, bench):
                    entry = {**entry, "histogram": None}  # Only these are ever needed.
                batches.setdefault(entry["batch"], []).append(entry)
        elif stream == "sweeps" and entry["body"] + entry["kind"] not in declared:
            body = json.loads(entry["body"])
            batch, label = body["batch"], f"the sweep of batch {body['batch']}"
            if entry["kind"] == "declare":
                require(batch > newest_batch, f"{label} was declared after its counts")
                # A declaration that arrives twice counts once.
                declared.add(entry["body"] + entry["kind"])
                sweep, newest_batch, name = body, batch, body["distribution"]
                designs[name] = body["design"] or designs[name]
                flags(designs[name]["mask_a"] + designs[name]["mask_b"], bench)
                continue
            if entry["kind"] == "void":
                batches.pop(batch, None)
            elif (
                entry["kind"] == "finish"
                and sweep
                and sweep["batch"] == batch == newest_batch
            ):
                rows = batches.get(batch, [])[:: -1 if sweep["reverse"] else 1]
                keys, design = ("mask_a", "mask_b", "dwell"), designs[name]
                same = all([row[key] for row in rows] == design[key] for key in keys)
                same &= all(row["distribution"] == name for row in rows)
                require(same, f"{label} was measured otherwise than declared")
                sweeps.append((sweep, design, rows))
            sweep = None if sweep and sweep["batch"] == batch else sweep
    require(bool(header), "it has no start document")
    rows = [row for batch_rows in batches.values() for row in batch_rows]
    return Run(header, rows, sweeps, len(declared))


def events(documents: Iterable[tuple[str, Document]]) -> Iterator[tuple[str, Any]]:
    """Yield each start document's header, and each row with the name of its stream."""
    streams = {}
    for name, doc in documents:
        if name == "start":
            header = doc["ebitscan"]
            require(header["format"] <= 2, "its format is newer than this code")
            guard = header["calibration"].get("guard_ns")
            require(guard is None or 0 < guard <= 1e5, "its guard_ns is impossible")
            is_apt = header["format"] == (1 if guard is None else 2)
            require(is_apt, "only format 2 has a guard_ns, and it needs one")
            yield "start", header
        elif name == "descriptor":
            streams[doc["uid"]] = doc["name"]
        elif name == "event":
            yield streams[doc["descriptor"]], doc["data"]
        elif name == "event_page":
            for values in zip(*doc["data"].values(), strict=True):
                row = dict(zip(doc["data"], values, strict=True))
                yield streams[doc["descriptor"]], row


def flags(masks: list[str], bench: Document) -> Any:
    """Return one row of flags for each mask, true where a pixel is open."""
    rows = np.zeros((len(masks), bench["pixels"]), bool)
    for row, mask in zip(rows, masks, strict=True):
        for run in filter(None, mask.split(",")):
            start, stop = map(int, run.split(":"))
            require(0 <= start < stop <= len(row), f"the mask {mask} is off the grid")
            row[start:stop] = True
    return rows


def is_open(row: Document, bench: Document) -> bool:
    return row["mask_a"] == row["mask_b"] == f"0:{bench['pixels']}"


def coupling(bench: Document, name: str, side: str) -> Any:
    return np.array(bench["coupling"].get(name, {}).get(side, [1.0] * bench["pixels"]))


def dead_time(bench: Document, side: str) -> float:
    """Return the stated dead time in ns. With a guard, dwells are live time already."""
    return 0 if bench.get("guard_ns") else bench["dead_time_ns"].get(side, 0)


class Counts:
    """The columns of some rows, corrected for the stated dead time."""

    def __init__(self, rows: list[Document], bench: Document) -> None:
        def column(key: str) -> Any:
            return np.array([row[key] for row in rows], float)

        self.kappa = 2 * bench["windows"]["background"] / bench["windows"]["peak"]
        self.peak, self.beside = column("coincidences"), column("accidentals")
        self.chance = self.beside / self.kappa
        self.dwell, self.times = column("dwell"), column("bench_time")
        self.seen = {side: column(f"singles_{side}") for side in "ab"}
        ready = {
            side: np.maximum(1 - rate * dead_time(bench, side) * 1e-9, 1e-3)
            for side, rate in self.seen.items()
        }
        self.live = self.dwell * ready["a"] * ready["b"]
        self.arriving = {side: self.seen[side] / ready[side] for side in "ab"}
        self.net = (self.peak - self.chance).sum()
        self.variance = (self.peak + self.chance / self.kappa).sum()

    def pairs(self, extra: float = 1.0) -> tuple[float, float]:
        """Return true pairs per second over all rows, and that rate's variance."""
        return self.net / self.live.sum(), (
            self.variance + extra
        ) / self.live.sum() ** 2

    def singles(self, side: str) -> float:
        """Return one side's singles per second over all rows."""
        return self.arriving[side] @ self.dwell / self.dwell.sum()
