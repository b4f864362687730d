"""A folder of runs."""

import logging
import math
import os
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import InputError, StoreError
from .encoding import Document
from .journal_reader import open_journal
from .recorder import SUFFIX, journal_name, recorder_for
from .stored_run import StoredRun

if TYPE_CHECKING:
    from databroker import Broker

logger = logging.getLogger("ebitscan")

# A RunEngine holds a subscribed method only weakly. Without this list,
# ``RE.subscribe(open_store().write)`` would store nothing, and say nothing.
_kept_alive: list["Store"] = []


def open_store(
    path: str | os.PathLike[str] = "runs", *, create: bool = True
) -> "Store":
    """Open a folder of runs.

    Parameters
    ----------
    path : str or path-like
        The folder. A leading ``~`` is expanded.
    create : bool
        If true, make the folder and check that it can be written. If false, open an
        existing store for reading, and change nothing in it.

    Raises
    ------
    InputError
        If the folder cannot be written or, with ``create=False``, is missing.
    """
    if not os.fspath(path):
        raise InputError("the path of the store is empty")
    folder = Path(os.path.expanduser(path)).absolute()
    try:
        if create:
            _make_writable(folder)
        else:
            os.scandir(folder).close()
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        for part in (folder, *folder.parents):
            if os.path.isfile(part):
                cause = f"{part} is a file, not a folder"
        if not create and isinstance(error, FileNotFoundError):
            raise InputError(f"there is no store at {folder}") from error
        verb = "write" if create else "read"
        raise InputError(f"cannot {verb} the store {folder}: {cause}") from error
    return Store(folder, writable=create)


def _make_writable(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    # Only a real write shows a full disk, a quota or a read-only mount.
    with tempfile.TemporaryFile(dir=folder, buffering=0) as trial:
        trial.write(b"\n")


class Store:
    """A folder with one journal for each run. Get one from `open_store`.

    Attributes
    ----------
    path : pathlib.Path
        The folder.
    """

    def __init__(self, path: Path, *, writable: bool = True) -> None:
        self.path = path
        self._writable = writable
        self._recorder = recorder_for(path)
        _kept_alive.append(self)

    def write(self, name: str, doc: Document) -> None:
        """Add a document to its run's journal: ``RE.subscribe(store.write)``.

        Raises
        ------
        StoreError
            If the document cannot be written. The journal then stays as it was, and
            takes no more documents.
        """
        self._recorder.write(getattr(name, "name", name), doc)

    def next_scan_id(self, md: object = None) -> int:
        """Count on from the store: ``RunEngine(scan_id_source=store.next_scan_id)``.

        Other processes may write to the store too, so each call looks at it again.
        `md` is what a RunEngine passes, and is not used.
        """
        taken = (run.start.get("scan_id") for run in self._scan()[0])
        return 1 + max((n for n in taken if type(n) is int), default=0)

    def runs(self) -> list[StoredRun]:
        """List the runs, oldest first. Unreadable ones are left out with a warning."""
        runs, unreadable = self._scan()
        for error in unreadable.values():
            logger.warning("left out a run: %s", error)
        return runs

    def run(
        self, uid_or_prefix: str | None = None, *, having: str | None = None
    ) -> StoredRun:
        """Find one run.

        Parameters
        ----------
        uid_or_prefix : str, optional
            A uid or its beginning. By default, the latest run.
        having : str, optional
            Take the latest among the runs whose start document has this key.

        Raises
        ------
        InputError
            If no run fits, or several do.
        StoreError
            If the run's start document is damaged.
        """
        if uid_or_prefix is not None:
            return self._named(uid_or_prefix)
        runs = [run for run in self.runs() if having is None or having in run.start]
        if not runs:
            kind = f"{having} runs" if having else "runs"
            raise InputError(f"there are no {kind} in {self.path}")
        return runs[-1]

    def broker(self) -> "Broker":
        """Open the runs in databroker, with no server.

        The catalog catches up from the journals now and before every lookup, so one
        broker serves for a whole session. It needs no closing.

        Returns
        -------
        databroker.Broker
        """
        from .broker import open_broker

        return open_broker(self, writable=self._writable)

    def __repr__(self) -> str:
        return f"<Store {self.path}>"

    def _named(self, text: str) -> StoredRun:
        runs, unreadable = self._scan()
        prefix = text.strip().lower()
        if not prefix:
            raise InputError("the uid is empty")
        for run in runs:
            if run.uid == text:
                return run
        found = [run for run in runs if run.uid.lower().startswith(prefix)]
        lost = [
            path
            for path in unreadable
            if path.name.startswith(prefix) or path.name == journal_name(text)
        ]
        names = [run.uid for run in found] + [path.stem for path in lost]
        if not names:
            raise InputError(f"no run in {self.path} has a uid that begins {text!r}")
        if len(names) > 1:
            shown = ", ".join(names[:5]) + (", ..." if len(names) > 5 else "")
            raise InputError(f"{text!r} is ambiguous: {len(names)} runs fit ({shown})")
        if lost:
            raise unreadable[lost[0]]
        return found[0]

    def _scan(self) -> tuple[list[StoredRun], dict[Path, StoreError]]:
        runs: dict[str, StoredRun] = {}
        unreadable = {}
        # Hidden files are what other systems leave beside a copied file.
        for path in sorted(self.path.glob(f"[!.]*{SUFFIX}")):
            try:
                with open_journal(path) as journal:
                    start = journal.start()
            except StoreError as error:
                unreadable[path] = error
                continue
            if start is not None:
                run = StoredRun(self, path, start)
                runs[run.uid] = max(runs.get(run.uid, run), run, key=_completeness)
        return sorted(runs.values(), key=_start_time), unreadable


def _completeness(run: StoredRun) -> tuple[int, bool]:
    """Rank the copies of one journal: the longest, then the original."""
    return os.path.getsize(run.path), run.path.name == journal_name(run.uid)


def _start_time(run: StoredRun) -> float:
    time = run.start.get("time")
    return time if isinstance(time, int | float) and math.isfinite(time) else 0.0
