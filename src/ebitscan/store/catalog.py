"""Keep a Tiled catalog level with the journals."""

import atexit
import logging
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock

from ..errors import StoreError
from . import embedded_tiled
from .catalog_ledger import Ledger, is_build_name
from .embedded_tiled import ARRAYS, NODES, TABLES
from .stored_run import RunFolder, StoredRun
from .tiled_export import is_safe_key, load_run, remove_run

logger = logging.getLogger("ebitscan")


class Catalog:
    """The catalog of one store. Processes take turns at it, under a file lock.

    Attributes
    ----------
    client : CatalogOfBlueskyRuns
        Tiled's client. A rebuild replaces it.
    """

    def __init__(self, store: RunFolder, writable: bool) -> None:
        self.client: Any = None
        self.store = store
        self._home = _choose_home(store.path, writable)
        # The lock lies outside the catalog's folder, which users may delete.
        self._lock = FileLock(self._home.with_name(".catalog.lock"))
        self._open_build = ""
        self._failed: dict[str, list[int]] = {}

    @contextmanager
    def up_to_date(self) -> Iterator[list[StoredRun]]:
        """Catch up, and hold the lock. Gives the catalog's runs, oldest first."""
        with self._lock:
            runs = self.store.runs()
            try:
                ledger = self._catch_up(self._reopen(), runs)
            except Exception as fault:  # Tiled, SQLite and Zarr each have their own.
                ledger = self._rebuild(runs, fault)
            yield [run for run in runs if run.uid in ledger.journals]

    def _reopen(self) -> Ledger:
        """Connect to the build on disk, and raise if anything in it is amiss."""
        ledger = Ledger.read(self._home)
        if ledger is None:
            return self._new_build()
        tables = _stamp(ledger.folder / TABLES)
        if not embedded_tiled.is_sound(ledger.folder / NODES):
            raise StoreError(f"{NODES} is missing or damaged")
        if tables != ledger.tables and (
            tables[0] < ledger.tables[0]
            or not embedded_tiled.is_sound(ledger.folder / TABLES)
        ):
            raise StoreError(f"{TABLES} is missing or damaged")
        for uid, size in ledger.arrays.items():
            if _size_of_tree(ledger.folder / ARRAYS / uid) != size:
                raise StoreError(f"the arrays of run {uid} are missing or damaged")
        self._connect(ledger)
        # A client remembers its length for a moment, so ask a new one.
        if len(self.client.new_variation()) < len(ledger.journals):
            raise StoreError("runs are missing from it")
        return ledger

    def _rebuild(self, runs: list[StoredRun], fault: Exception) -> Ledger:
        logger.warning("rebuilding the catalog in %s: %s", self._home, fault)
        try:
            return self._catch_up(self._new_build(), runs)
        except Exception as error:
            raise StoreError(
                f"cannot build the catalog in {self._home}: {error}. "
                "The journals are unharmed."
            ) from error

    def _new_build(self) -> Ledger:
        self._disconnect()
        self._failed.clear()
        self._home.mkdir(exist_ok=True)
        for old in self._home.iterdir():
            if is_build_name(old.name):
                shutil.rmtree(old, ignore_errors=True)
        ledger = Ledger(str(self._home))
        self._connect(ledger)
        ledger.save()
        return ledger

    def _connect(self, ledger: Ledger) -> None:
        if self._open_build != ledger.build:
            self._disconnect()
            self.client = embedded_tiled.connect(ledger.folder)
            self._open_build = ledger.build

    def _disconnect(self) -> None:
        if self._open_build:
            self._open_build = ""
            with suppress(Exception):  # Its files may be gone or ruined.
                self.client.context.close()

    def _catch_up(self, ledger: Ledger, runs: list[StoredRun]) -> Ledger:
        for uid in ledger.journals.keys() - {run.uid for run in runs}:
            self._drop(ledger, uid)
        for run in runs:
            # Taken first, so that a journal that grows meanwhile is loaded again.
            stamp = _stamp(run.path)
            loaded = ledger.journals.get(run.uid) == stamp[0]
            if loaded or self._failed.get(run.uid) == stamp:
                continue
            self._drop(ledger, run.uid)
            try:
                load_run(self.client, run.documents())
            except Exception as error:
                self._drop(ledger, run.uid)
                self._give_up(ledger, run, error)
                self._failed[run.uid] = stamp
            else:
                ledger.journals[run.uid] = stamp[0]
                ledger.arrays[run.uid] = _size_of_tree(ledger.folder / ARRAYS / run.uid)
            ledger.tables = _stamp(ledger.folder / TABLES)
            ledger.save()
        return ledger

    def _give_up(self, ledger: Ledger, run: StoredRun, error: Exception) -> None:
        cause = (str(error) or type(error).__name__).splitlines()[0]
        matters = isinstance(error, StoreError) or "ebitscan" in run.start
        if not matters or not is_safe_key(run.uid):
            logger.warning("the catalog leaves out run %s: %s", run.uid, cause)
            return
        # Were it left out, db[-1] would give an older result in its place.
        logger.warning("the catalog lacks the events of run %s: %s", run.uid, cause)
        ends = [("start", run.start), ("stop", run.stop)]
        with suppress(Exception):  # It is left out after all, but others are not.
            load_run(self.client, [(name, doc) for name, doc in ends if doc])
            ledger.journals[run.uid] = 0  # Another process will try again.

    def _drop(self, ledger: Ledger, uid: str) -> None:
        """Remove a run, or the part of one that an interrupted load left."""
        if ledger.journals.pop(uid, None) is not None:
            ledger.arrays.pop(uid, None)
            ledger.save()
        if is_safe_key(uid):
            remove_run(self.client, uid)
            shutil.rmtree(ledger.folder / ARRAYS / uid, ignore_errors=True)


_catalogs: dict[tuple[Path, bool], Catalog] = {}


def catalog_for(store: RunFolder, writable: bool) -> Catalog:
    """One catalog for each folder, since Tiled shares connections by path."""
    key = (store.path.resolve(), writable)
    if key not in _catalogs:
        _catalogs[key] = Catalog(store, writable)
    return _catalogs[key]


def _choose_home(store: Path, writable: bool) -> Path:
    home = store.resolve() / "catalog"
    if writable and embedded_tiled.can_hold_catalog(home) and not home.is_file():
        return home
    scratch = tempfile.mkdtemp(prefix="ebitscan-")
    atexit.register(shutil.rmtree, scratch, ignore_errors=True)
    return Path(scratch, "catalog")


def _stamp(path: Path) -> list[int]:
    try:
        status = path.stat()
    except FileNotFoundError:
        return [0, 0]
    return [status.st_size, status.st_mtime_ns]


def _size_of_tree(folder: Path) -> int:
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())
