"""A run's data as tables, each a row of column names and its rows."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..records import COUNT_KINDS, DISTRIBUTIONS, Floats
from ..results.view import RunView
from .data import ReportData

Row = tuple[Any, ...]
Table = tuple[dict[str, type], list[Row]]
"""The type of each column by name, and the rows. A missing number is None."""

_BOUND = {"estimate": float, "sigma": float, "certified": float}
_COLUMNS: dict[str, dict[str, type]] = {
    "result": {
        "figure": str,
        **_BOUND,
        "dimension": int,
        "confidence": float,
        "uid": str,
        "plan": str,
        "bench": str,
        "complete": bool,
        "bench_seconds": float,
        "acquisitions": int,
        "mask_pairs": int,
    },
    "leaves": {
        "distribution": str,
        **dict.fromkeys(("a", "b", "span", "coincidences", "accidentals"), int),
        **dict.fromkeys(("live_seconds", "efficiency"), float),
        **{
            f"{key}_{part}_hz": float
            for key in COUNT_KINDS
            for part in ("rate", "sigma")
        },
        "scout": bool,
    },
    "masks": {
        **dict.fromkeys(("distribution", "mask_a", "mask_b"), str),
        **dict.fromkeys(
            ("dwell", "unit", *(f"{key}_weight" for key in COUNT_KINDS)), float
        ),
    },
    "time": {"figure": str, "bench_seconds": float, **_BOUND, "scout": bool},
    "resolution": {
        "figure": str,
        "resolution": int,
        "leaves": int,
        "estimate": float,
        "sigma": float,
        "scout": bool,
    },
    "about": {"section": str, "key": str, "value": str},
}


def tables(data: ReportData) -> dict[str, Table]:
    """Every row ends by saying whether it is simulated."""
    view = data.view
    rows = {
        "result": _result(data),
        "leaves": _leaves(view),
        "masks": _masks(view),
        "time": _time(view),
        "resolution": (
            (kind, *level, bool(view.scouted))
            for kind in COUNT_KINDS
            for level in view.now.levels(kind)
        ),
        "about": _about(data),
    }
    return {
        name: (
            {**columns, "simulated": bool},
            [(*row, view.simulated) for row in rows[name]],
        )
        for name, columns in _COLUMNS.items()
    }


def distributions(view: RunView) -> Iterator[tuple[str, str, Floats]]:
    """Each distribution and figure, with its table ``[a, b]``."""
    empty = np.zeros((view.calibration.pixels,) * 2)
    for name in DISTRIBUTIONS:
        tree = view.now.leaves[name]
        for kind in COUNT_KINDS:
            yield name, kind, tree.table(kind) if tree else empty


def _result(data: ReportData) -> Iterator[Row]:
    facts = data.result.to_dict()
    for kind in COUNT_KINDS:
        known = {**facts, **facts[kind], "figure": kind}
        yield tuple(known[column] for column in _COLUMNS["result"])


def _leaves(view: RunView) -> Iterator[Row]:
    for name, tree in view.now.leaves.items():
        if tree:
            columns = [tree.partition.a, tree.partition.b, tree.partition.span]
            columns += [tree.coincidences.astype(int), tree.accidentals.astype(int)]
            numbers = [tree.seconds, tree.efficiency]
            for kind in COUNT_KINDS:
                rates, variances = tree.rates(kind)
                numbers += [rates, np.sqrt(variances)]
            for row in zip(*columns, *numbers, strict=True):
                yield name, *row, name in view.scouted


def _masks(view: RunView) -> Iterator[Row]:
    for name in DISTRIBUTIONS:
        if design := view.designs.get(name):
            weights = (design.weights[kind] for kind in COUNT_KINDS)
            columns = design.mask_a, design.mask_b, design.dwell, design.unit, *weights
            for row in zip(*columns, strict=True):
                yield name, *row


def _time(view: RunView) -> Iterator[Row]:
    for kind in COUNT_KINDS:
        for moment in view.moments:
            yield (
                kind,
                moment.bench_seconds,
                *(moment.estimate(kind) or (None, None)),
                moment.certified(kind, view.confidence),
                bool(view.scouted) and not moment.from_weights,
            )


def _about(data: ReportData) -> Iterator[Row]:
    result = data.result
    yield "result", "headline", result.headline()
    for key in ("parts", "remarks", "assumptions"):
        for text in getattr(result, key):
            yield "result", key, text
    for section, items in data.settings().items():
        for key, value in items.items():
            is_text = isinstance(value, str)
            yield section, key, value if is_text else json.dumps(value, default=str)
