"""Load one run's documents into any Tiled container, embedded or remote."""

import math
import re
from collections.abc import Iterable, Iterator
from typing import Any

from bluesky_tiled_plugins import TiledWriter
from tiled.client.container import Container

from .encoding import Document, Record, as_json
from .event_columns import as_page
from .tiled_stream import StreamWriter, is_plain

# Tiled makes a folder of a run's uid.
_SAFE_KEY = re.compile(r"[0-9A-Za-z_-][0-9A-Za-z_.-]{0,199}")


def is_safe_key(uid: str) -> bool:
    return _SAFE_KEY.fullmatch(uid) is not None


def load_run(client: Any, documents: Iterable[Record]) -> None:
    """Write one run, finished or not, in the layout of Bluesky's ``TiledWriter``.

    Values that JSON cannot hold go into the metadata as text. Tiled orders documents
    by time, so in an ebitscan run a time that is out of order is moved forward.

    Parameters
    ----------
    client : tiled.client.container.Container
        Where the run goes, under its uid. That key must be free. If an error is
        raised, part of the run may be left there: see `remove_run`.
    documents : iterable of (str, dict)
        The run, from its start document on. It is read once, and not changed.
    """
    records = iter(documents)
    name, start = next(records, ("", {}))
    if name != "start":
        raise ValueError("the documents do not begin with a start document")
    if not is_safe_key(start["uid"]):
        raise ValueError(f"the uid {start['uid']!r} cannot be a key in Tiled")
    if "ebitscan" in start:
        records = _with_rising_times(records, start["time"])
    writer = TiledWriter(client, batch_size=5000, max_array_size=0)
    writer("start", as_json(start))
    run = _plain_child(client, start["uid"])
    stop = _write_streams(run, writer, records)
    # Only a stop document makes TiledWriter write the rows that it holds back.
    stand_in = {"uid": "none", "time": 0.0, "exit_status": "abort"}
    writer("stop", as_json(stop or {**stand_in, "run_start": start["uid"]}))
    if stop is None:
        metadata = dict(run.refresh().metadata_copy()[0])
        del metadata["stop"]
        run.replace_metadata(metadata, drop_revision=True)


def remove_run(client: Any, uid: str) -> None:
    """Delete a run from a Tiled container, if it is there. External files stay."""
    try:
        run = _plain_child(client, uid)
    except KeyError:
        return
    run.delete(recursive=True, external_only=False)


def _write_streams(
    run: Any, writer: TiledWriter, records: Iterable[Record]
) -> Document | None:
    """Write plain streams by columns, which is much faster, and the rest as usual."""
    by_name: dict[str, StreamWriter] = {}
    by_descriptor: dict[str, StreamWriter] = {}
    stop = None
    for name, doc in records:
        if name == "stop":
            stop = doc
        elif name == "descriptor":
            writer(name, as_json(doc))
            if doc["name"] not in by_name and is_plain(doc):
                node = _plain_child(run, doc["name"])
                by_name[doc["name"]] = StreamWriter(node, as_json(doc["data_keys"]))
            if doc["name"] in by_name:
                by_descriptor[doc["uid"]] = by_name[doc["name"]]
        elif name in ("event", "event_page") and doc["descriptor"] in by_descriptor:
            by_descriptor[doc["descriptor"]].add(as_page(name, doc))
        else:
            writer(name, doc)
    for stream in by_name.values():
        stream.flush()
    return stop


def _plain_child(container: Any, key: str) -> Any:
    """Look up a key, past the Bluesky clients' own meanings for keys."""
    child = Container.__getitem__(container, key)
    return getattr(child, "base", child)


def _with_rising_times(records: Iterable[Record], latest: float) -> Iterator[Record]:
    previous = None
    for name, doc in records:
        if name in ("descriptor", "event", "event_page"):
            # Ties within a stream keep their order, but not ties between streams.
            if name == "descriptor" or doc["descriptor"] != previous:
                latest = math.nextafter(latest, math.inf)
            previous = doc.get("descriptor")
            times = []
            for time in doc["time"] if name == "event_page" else [doc["time"]]:
                latest = max(latest, float(time))
                times.append(latest)
            doc = {**doc, "time": times if name == "event_page" else latest}
        yield name, doc
