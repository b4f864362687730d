"""databroker's interface to a store.

Searches go through the Tiled catalog. Documents and tables come from the journal,
which is exact, checked and quicker to read.
"""

import numbers
from collections.abc import Iterable, Iterator
from types import SimpleNamespace
from typing import Any

import pandas
from databroker.utils import ALL
from databroker.v1 import Broker, Header
from event_model import unpack_event_page
from tiled.client.container import Container

from .catalog import Catalog, catalog_for
from .encoding import Document, Record
from .journal_table import read_table
from .stored_run import RunFolder, StoredRun


def open_broker(store: RunFolder, *, writable: bool) -> Broker:
    return JournalBroker(catalog_for(store, writable))


class JournalHeader(Header):
    """A run in databroker. `store` is the store that holds it."""

    def __init__(self, stored: StoredRun, db: "JournalBroker") -> None:
        # Header's own set-up would pin a Tiled client, which a rebuild replaces.
        self.db = db
        self.ext = SimpleNamespace()
        self.store = stored.store
        self._stored = stored
        self._start = stored.start

    @property
    def _stop(self) -> Document:
        return self._stored.stop or {}

    @property
    def _run(self) -> Any:
        return self.db._tiled_run(self.uid)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Header) and self.uid == other.uid

    def __hash__(self) -> int:
        return hash(self.uid)

    def __repr__(self) -> str:
        return f"<Header {self.uid} of {self._start.get('plan_name', 'a plan')}>"


class JournalBroker(Broker):
    """A Broker that catches up from the journals before each lookup."""

    def __init__(self, catalog: Catalog) -> None:
        self._source = catalog
        with catalog.up_to_date():
            super().__init__(catalog.client)
        # The default hook hides the keys that begin with an underscore.
        self.prepare_hook = lambda name, doc: doc

    @property
    def _catalog(self) -> Any:
        return self._source.client

    @_catalog.setter
    def _catalog(self, client: Any) -> None:
        """Ignore Broker's own assignment: the client changes with each rebuild."""

    @property
    def v2(self) -> Any:
        with self._source.up_to_date():
            return self._catalog.sort(("start.time", 1))

    @property
    def v3(self) -> Any:
        return self.v2.v3.sort(("start.time", 1))

    def __getitem__(self, key: Any) -> Any:
        with self._source.up_to_date() as runs:
            return self._look_up(key, runs)

    def __call__(self, text_search: str | None = None, **kwargs: Any) -> list[Header]:
        with self._source.up_to_date() as runs:
            found = {header.uid for header in super().__call__(text_search, **kwargs)}
        return [JournalHeader(run, self) for run in runs if run.uid in found]

    def get_documents(
        self,
        headers: Any,
        stream_name: Any = ALL,
        fields: Iterable[str] | None = None,
        fill: bool = False,
        handler_registry: Any = None,
    ) -> Iterator[Record]:
        headers = _as_list(headers)
        if fields or fill or handler_registry or not _are_ours(headers):
            yield from super().get_documents(
                headers, stream_name, fields, fill, handler_registry
            )
            return
        for header in headers:
            for name, doc in _of_stream(header._stored.documents(), stream_name):
                yield name, self.prepare_hook(name, doc)

    def get_events(
        self, headers: Any, stream_name: Any = "primary", *args: Any, **kwargs: Any
    ) -> Iterator[Any]:
        for name, doc in self.get_documents(headers, stream_name, *args, **kwargs):
            if name == "event":
                yield doc
            elif name == "event_page":
                yield from unpack_event_page(doc)  # type: ignore[arg-type]

    def get_table(
        self,
        headers: Any,
        stream_name: str = "primary",
        fields: Iterable[str] | None = None,
        fill: bool = False,
        handler_registry: Any = None,
        convert_times: bool = True,
        timezone: str | None = None,
        localize_times: bool = True,
    ) -> pandas.DataFrame:
        headers = _as_list(headers)
        if fill or handler_registry or not headers or not _are_ours(headers):
            times = (convert_times, timezone, localize_times)
            with self._source.up_to_date():
                return super().get_table(
                    headers, stream_name, fields, fill, handler_registry, *times
                )
        chosen = set(fields or ())
        table = pandas.concat(
            [read_table(h._stored.documents(), stream_name, chosen) for h in headers]
        )
        if convert_times:
            table["time"] = pandas.to_datetime(table["time"], unit="s")
        return table

    def insert(self, name: str, doc: Document) -> None:
        """Store a document in its journal: the catalog is only a copy."""
        self._source.store.write(name, doc)

    def _tiled_run(self, uid: str) -> Any:
        with self._source.up_to_date():
            return Container.__getitem__(self._catalog, uid).v2

    def _look_up(self, key: Any, runs: list[StoredRun]) -> Any:
        """As in databroker: a uid or its start, a scan_id, or a place from the end."""
        if isinstance(key, slice):
            return [JournalHeader(run, self) for run in runs[key]]
        if isinstance(key, str):
            found = [run for run in runs if run.uid == key]
            found = found or [run for run in runs if run.uid.startswith(key)]
            if len(found) > 1:
                raise ValueError(f"{key!r} is ambiguous: {len(found)} runs fit")
        elif not isinstance(key, numbers.Integral):
            return [self._look_up(item, runs) for item in key]
        elif int(key) > 0:
            found = [run for run in runs if run.start.get("scan_id") == key]
        elif -len(runs) <= int(key) < len(runs):
            found = [runs[int(key)]]
        else:
            raise IndexError(f"there is no run {key}: the catalog holds {len(runs)}")
        if not found:
            raise KeyError(f"no run in the catalog fits {key!r}")
        return JournalHeader(found[-1], self)


def _as_list(headers: Any) -> list[Any]:
    return [headers] if isinstance(headers, Header) else list(headers)


def _are_ours(headers: list[Any]) -> bool:
    return all(isinstance(header, JournalHeader) for header in headers)


def _of_stream(documents: Iterable[Record], stream: Any) -> Iterator[Record]:
    others = set()
    for name, doc in documents:
        if name == "descriptor" and stream not in (ALL, doc.get("name", "primary")):
            others.add(doc["uid"])
        elif doc.get("descriptor") not in others or name in ("start", "stop"):
            yield name, doc
