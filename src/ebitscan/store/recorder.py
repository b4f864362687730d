"""Send each document to the journal of the run that it belongs to."""

import hashlib
import logging
import re
import threading
import time
from dataclasses import dataclass
from pathlib import Path

from ..core.errors import StoreError
from .encoding import MAX_RECORD_BYTES, Document, encode
from .journal_writer import JournalWriter

SUFFIX = ".msgpack"
# After a failed write, a plan has this long to tidy up and stop.
GRACE_SECONDS = 10.0
_PARENT_KEYS = ("run_start", "descriptor", "resource", "stream_resource")
_HAVE_CHILDREN = ("start", "descriptor", "resource", "stream_resource")

logger = logging.getLogger("ebitscan")


def journal_name(uid: str) -> str:
    """The uid if it is a safe file name on every system, or else its hash."""
    if not re.fullmatch(r"[0-9a-z][0-9a-z-]{7,63}", uid):
        uid = "_" + hashlib.sha256(uid.encode("utf-8", "surrogatepass")).hexdigest()
    return uid + SUFFIX


@dataclass
class _OpenRun:
    uid: str
    journal: JournalWriter | None = None
    error: StoreError | None = None
    raised_at: float = 0.0


class Recorder:
    """The runs that this process is writing to one folder."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._lock = threading.RLock()
        self._owners: dict[str, _OpenRun] = {}
        self._last_record = b""
        self._warned_of_strays = False

    def write(self, name: str, doc: Document) -> None:
        with self._lock:
            if name == "start":
                self._warned_of_strays = False
                self._owners.setdefault(doc["uid"], _OpenRun(doc["uid"]))
            run = self._owner(name, doc)
            if run is None:
                self._note_stray(name)
                return
            if name in _HAVE_CHILDREN:
                self._owners[doc["uid"]] = run
            try:
                self._record(run, name, doc)
            finally:
                if name == "stop":
                    self._forget(run)

    def _owner(self, name: str, doc: Document) -> _OpenRun | None:
        if name == "start":
            return self._owners[doc["uid"]]
        parents = list(doc) if name == "bulk_events" else map(doc.get, _PARENT_KEYS)
        for parent in parents:
            if parent in self._owners:
                return self._owners[parent]
        if name in ("resource", "datum", "datum_page") and not doc.get("run_start"):
            # Older devices name no run, or reuse the resource of an earlier one.
            return next(reversed(self._owners.values()), None)
        return None

    def _record(self, run: _OpenRun, name: str, doc: Document) -> None:
        if run.error is not None:
            # Nothing more is written, since that would leave a hole. A plan that
            # swallowed the error must not go on measuring for hours, unrecorded.
            overdue = time.monotonic() - run.raised_at > GRACE_SECONDS
            if name == "start" or (overdue and name != "stop"):
                run.raised_at = time.monotonic()
                raise run.error
            return
        try:
            self._append(run, name, encode(name, doc))
        except (OSError, ValueError, TypeError, RecursionError) as error:
            run.error = self._explain(run, name, error)
            run.raised_at = time.monotonic()
            if run.journal is not None:
                run.journal.close()
            raise run.error from error

    def _append(self, run: _OpenRun, name: str, record: bytes) -> None:
        if record == self._last_record and run.journal is not None:
            return  # The store is subscribed twice.
        if len(record) > MAX_RECORD_BYTES:
            raise ValueError("it is larger than 2 GiB")
        if run.journal is None:
            self._folder.mkdir(parents=True, exist_ok=True)
            run.journal = JournalWriter(self._folder / journal_name(run.uid))
        elif name == "start":
            raise FileExistsError
        run.journal.append(record)
        self._last_record = record
        if name == "stop":
            run.journal.sync()

    def _explain(self, run: _OpenRun, name: str, error: Exception) -> StoreError:
        if isinstance(error, FileExistsError) and self._folder.is_dir():
            return StoreError(f"run {run.uid} is already in {self._folder}")
        cause = getattr(error, "strerror", None) or error
        kept = "" if name == "start" else " What was written before it is readable."
        return StoreError(
            f"cannot write the {name} document of run {run.uid} "
            f"to {self._folder}: {cause}.{kept}"
        )

    def _forget(self, run: _OpenRun) -> None:
        if run.journal is not None:
            run.journal.close()
        self._owners = {k: v for k, v in self._owners.items() if v is not run}

    def _note_stray(self, name: str) -> None:
        # A second subscription delivers the stop document after the run has closed.
        if name != "stop" and not self._warned_of_strays:
            self._warned_of_strays = True
            logger.warning(
                "a run is not being stored in %s: it began before the store "
                "was subscribed",
                self._folder,
            )


_recorders: dict[Path, Recorder] = {}


def recorder_for(folder: Path) -> Recorder:
    """One recorder for each folder, however often a profile opens the store."""
    return _recorders.setdefault(folder.resolve(), Recorder(folder))
