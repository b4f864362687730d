"""Write the events of one stream to Tiled, a large batch of columns at a time."""

from collections import defaultdict
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow

from .encoding import Document
from .event_columns import as_block

BATCH_ROWS = 20_000
BATCH_BYTES = 2**24
# SQLite allows 2,000 columns, and each key takes two.
_MOST_KEYS = 500


def is_plain(descriptor: Document) -> bool:
    """Whether each key is a scalar, or an array of fixed shape, held in the events."""
    keys = descriptor["data_keys"]
    if len(keys) > _MOST_KEYS or {"time", "seq_num"} & keys.keys():
        return False
    return not any(
        "external" in key or (key["dtype"] == "array" and not _has_fixed_shape(key))
        for key in keys.values()
    )


def _has_fixed_shape(data_key: Document) -> bool:
    shape = data_key.get("shape") or [None]
    return all(size is not None and size > 0 for size in shape)


class StreamWriter:
    """Scalars go to the stream's table, and each array key to an array of its own."""

    def __init__(self, node: Any, data_keys: Document) -> None:
        self._node = node
        self._data_keys = data_keys
        self._columns: dict[str, list[Any]] = defaultdict(list)
        self._blocks: dict[str, list[np.ndarray[Any, Any]]] = defaultdict(list)
        self._bytes = self._rows_written = 0
        self._table: Any = None
        self._arrays: dict[str, Any] = {}

    def add(self, page: Document) -> None:
        if not len(page["time"]):
            return
        self._columns["time"].extend(page["time"])
        for key, data_key in self._data_keys.items():
            values = page["data"][key]
            self._columns[f"ts_{key}"].extend(page["timestamps"][key])
            if data_key["dtype"] == "array":
                self._blocks[key].append(self._block(key, values))
                self._bytes += self._blocks[key][-1].nbytes
                continue
            if isinstance(values[0], np.ndarray):
                # Arrow refuses a scalar that comes as an array of no dimensions.
                values = [np.asarray(value).item() for value in values]
            self._columns[key].extend(values)
            if isinstance(values[0], str):
                self._bytes += sum(len(text or "") for text in values)
        if len(self._columns["time"]) >= BATCH_ROWS or self._bytes >= BATCH_BYTES:
            self.flush()

    def flush(self) -> None:
        rows = len(self._columns["time"])
        if not rows:
            return
        for key, blocks in self._blocks.items():
            self._append_array(key, np.concatenate(blocks))
        # Tiled pairs rows with arrays by seq_num, which repeats after a rewind.
        numbers = np.arange(1, rows + 1) + self._rows_written
        columns = {key: self._column(key) for key in self._columns}
        self._append_table(pyarrow.table({"seq_num": numbers, **columns}))
        self._columns.clear()
        self._blocks.clear()
        self._rows_written += rows
        self._bytes = 0

    def _block(self, key: str, values: Any) -> np.ndarray[Any, Any]:
        earlier = self._blocks[key]
        with suppress(ValueError):
            block = as_block(values, self._data_keys[key])
            if not earlier or block.shape[1:] == earlier[0].shape[1:]:
                return block
        raise ValueError(f"{key} changes its shape during the run")

    def _column(self, key: str) -> pyarrow.Array:
        # The first batch fixes a column's type, and it may hold only whole numbers.
        declared = self._data_keys.get(key, {"dtype": "number"})["dtype"]
        column = pyarrow.array(self._columns[key])
        blank = pyarrow.types.is_null(column.type)
        if declared == "number" and (blank or pyarrow.types.is_integer(column.type)):
            return column.cast(pyarrow.float64())
        return column.cast(pyarrow.string()) if blank else column

    def _append_table(self, table: pyarrow.Table) -> None:
        if self._table is None:
            keys = {k: v for k, v in self._data_keys.items() if k in self._columns}
            self._table = self._node.create_appendable_table(
                schema=table.schema, key="internal", metadata=keys
            )
        self._table.append_partition(0, table)

    def _append_array(self, key: str, block: np.ndarray[Any, Any]) -> None:
        if block.dtype.hasobject:
            raise ValueError(f"{key} is not an array of numbers or of text")
        if key not in self._arrays:
            sizes = enumerate(block.shape[1:], start=1)
            self._arrays[key] = self._node.write_array(
                block,
                key=key,
                metadata={**self._data_keys[key], "dtype_numpy": block.dtype.str},
                dims=("time", *(f"{key}_dim{axis}" for axis, _ in sizes)),
            )
            return
        array = self._arrays[key]
        if not np.can_cast(block.dtype, array.dtype) or (
            block.shape[1:] != tuple(array.shape[1:])
        ):
            raise ValueError(f"{key} changes its type or shape during the run")
        array.patch(block.astype(array.dtype), offset=self._rows_written, extend=True)
