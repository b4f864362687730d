"""One stream of a run as a data frame, in the form that databroker gives."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from typing import Any

import pandas

from .encoding import Document, Record
from .event_columns import as_block, as_page


def read_table(
    documents: Iterable[Record], stream: str, fields: Collection[str]
) -> pandas.DataFrame:
    """One row for each event, with `time` in seconds. No fields means all of them.

    Tiled pads every string of a column to the longest, at four bytes a letter, which
    for masks takes gigabytes. Hence this reads the documents.
    """
    wanted: dict[str, Document] = {}
    columns: dict[str, list[Any]] = {}
    times: list[float] = []
    shared: dict[str, dict[str, str]] = defaultdict(dict)
    for name, doc in documents:
        if name == "descriptor" and doc.get("name", "primary") == stream:
            wanted[doc["uid"]] = _choose(doc["data_keys"], fields)
            columns = {key: [] for key in wanted[doc["uid"]]} | columns
        elif name in ("event", "event_page") and doc["descriptor"] in wanted:
            page = as_page(name, doc)
            times.extend(page["time"])
            for key, data_key in wanted[doc["descriptor"]].items():
                columns[key].extend(_compact(page["data"][key], data_key, shared[key]))
    frame = pandas.DataFrame({**columns, "time": pandas.Series(times, dtype=float)})
    frame.index = pandas.RangeIndex(1, len(frame) + 1, name="seq_num")
    return frame


def _choose(data_keys: Document, fields: Collection[str]) -> Document:
    external = {key for key, value in data_keys.items() if value.get("external")}
    if asked := sorted(external.intersection(fields)):
        raise ValueError(f"{asked} are stored outside the run: ask with fill=True")
    return {
        key: value
        for key, value in data_keys.items()
        if key not in external and (not fields or key in fields)
    }


def _compact(values: Any, data_key: Document, seen: dict[str, str]) -> Iterable[Any]:
    if data_key["dtype"] == "array":
        try:
            return as_block(values, data_key)
        except ValueError:
            return [_row(row, data_key) for row in values]
    if data_key["dtype"] == "string":
        return [seen.setdefault(v, v) if isinstance(v, str) else v for v in values]
    return list(values)


def _row(value: Any, data_key: Document) -> Any:
    try:
        return as_block([value], data_key)[0]
    except ValueError:  # Its own parts differ in length.
        return value
