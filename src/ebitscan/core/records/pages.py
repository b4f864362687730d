"""Check a page of the primary stream, and turn it into rows."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import groupby
from typing import Any

import numpy as np

from ..masks import decode
from ..values import are_amounts
from .calibration import Calibration
from .rows import COLUMNS, KEPT_COLUMNS, Node, Rows
from .windows import Windows

_AMOUNTS = [key for key in KEPT_COLUMNS if COLUMNS[key] != "string"]


def checked_rows(
    page: Mapping[str, Sequence[Any]], calibration: Calibration
) -> Iterator[tuple[int, Rows]]:
    """Yield each batch's number and rows. Raise if any of them cannot be true."""
    layout, pixels = calibration.layout, calibration.pixels
    if len({len(page[key]) for key in COLUMNS}) > 1:
        raise ValueError("a page's columns differ in length")
    arrays: dict[str, Any] = {key: np.asarray(page[key]) for key in _AMOUNTS}
    for key, values in arrays.items():
        if not are_amounts(values):
            raise ValueError(f"a row's {key} is negative, or no finite number")
    histograms = arrays["histogram"]
    if histograms.shape != (len(page["batch"]), calibration.windows.bins):
        raise ValueError("a row's histogram has the wrong length")
    recorded = [arrays["coincidences"], arrays["accidentals"]]
    if not np.array_equal(calibration.windows.count(histograms), recorded):
        raise ValueError("a row's counts are not those of its histogram")
    if not min(page["dwell"]) > 0:
        raise ValueError("a row has no dwell")
    for mask in {*page["mask_a"], *page["mask_b"]}:
        decode(_text(mask), pixels)
    for node in set(page["node"]):
        _check_node(node, pixels)
    for phase in set(page["phase"]):
        _text(phase)
    rows, start = Rows.from_columns({**page, **arrays}, calibration), 0
    for (batch, name), members in groupby(
        zip(page["batch"], page["distribution"], strict=True)
    ):
        if name not in layout.distributions and name not in layout.crossed:
            raise ValueError(f"a row has the unknown distribution {name!r}")
        stop = start + len(list(members))
        yield int(batch), replace(rows.select(slice(start, stop)), distribution=name)
        start = stop


def recounted(rows: Rows, windows: Windows) -> Rows:
    """Return the same rows, with other windows on their histograms."""
    peak, background = windows.count(np.array(rows.histogram.tolist(), float))
    return replace(rows, coincidences=peak, accidentals=background, kappa=windows.kappa)


@lru_cache(maxsize=16384)
def _check_node(text: Any, pixels: int) -> None:
    for mask in Node.parse(text).masks() if _text(text) else ():
        decode(mask, pixels)


def _text(value: Any) -> str:
    if not isinstance(value, str):
        raise ValueError(f"a row has {value!r} where text belongs")
    return value
