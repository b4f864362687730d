"""A run's data as tables, each a row of column names and its rows."""

import json
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ...core.records import COUNT_KINDS, Floats
from ..results.joint import Correlators
from ..results.result import Result
from ..results.summary import summarise
from ..results.timing import timing_of
from ..results.view import RunView
from .controls import Control, controls
from .methods import methods_section
from .quantities import Quantities, quantities
from .settings import budget_rows, settings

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
        "withheld": bool,
        "axes": str,
    },
    "summary": {
        "distribution": str,
        **dict.fromkeys(Quantities._fields, float),
        "fitted": bool,
        "scout": bool,
    },
    "timing": {"delay_ns": float, "counts": int, "window": str},
    "controls": dict.fromkeys(Control._fields, str),
    "budget": {"cause": str, "ebits_lost": float, "ebits_per_percent": float},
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
    "correlators": {"distribution": str, **dict.fromkeys(Correlators._fields, float)},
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


def tables(view: RunView) -> dict[str, Table]:
    """Every row ends by saying whether it is simulated."""
    result = summarise(view)
    rows: dict[str, Iterable[Row]] = {
        "result": _result(view, result),
        "summary": _summary(view),
        "timing": _timing(view),
        "controls": controls(view),
        "budget": budget_rows(result),
        "leaves": _leaves(view),
        "masks": _masks(view),
        "correlators": (
            (name, *row)
            for name, joint in view.joints.items()
            for row in zip(*joint.correlators or (), strict=True)
        ),
        "time": _time(view),
        "resolution": (
            (kind, *level, False)
            for kind in COUNT_KINDS
            if not view.scouted and not view.is_withheld(kind)
            for level in view.levels(kind)
        ),
        "about": _about(view, result),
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
    for name in view.distributions:
        joint = view.joints.get(name)
        for kind in COUNT_KINDS:
            yield name, kind, joint.tables[kind] if joint else empty


def _result(view: RunView, result: Result) -> Iterator[Row]:
    facts = result.to_dict()
    for kind in COUNT_KINDS:
        known = {**facts, **facts[kind], "figure": kind, "axes": "".join(result.axes)}
        known["withheld"] = view.is_withheld(kind)
        if not view.shows_estimate(kind):
            known["estimate"] = known["sigma"] = None
        yield tuple(known[column] for column in _COLUMNS["result"])


def _summary(view: RunView) -> Iterator[Row]:
    for name in view.distributions:
        source = view.joints[name].source if name in view.joints else None
        yield name, *quantities(view, name), source == "fit", source == "scout"


def _timing(view: RunView) -> Iterator[Row]:
    """Each bin by its centre."""
    if timing := timing_of(view.certificate.controls):
        names = {i: name for name, *ends in timing.windows for i in range(*ends)}
        centres = (timing.edges_ns[:-1] + timing.edges_ns[1:]) / 2
        for index, counts in enumerate(timing.counts):
            yield round(centres[index], 6), int(counts), names.get(index, "gap")


def _leaves(view: RunView) -> Iterator[Row]:
    for name, tree in view.leaves.items():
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
    for name in view.distributions:
        if design := view.designs.get(name):
            weights = (design.weights[kind] for kind in COUNT_KINDS)
            columns = design.mask_a, design.mask_b, design.dwell, design.unit, *weights
            for row in zip(*columns, strict=True):
                yield name, *row


def _time(view: RunView) -> Iterator[Row]:
    for kind in COUNT_KINDS:
        is_shown = not view.is_withheld(kind)
        for moment, ebits in zip(
            view.moments, view.certified_so_far(kind), strict=True
        ):
            estimate = (
                moment.estimate(kind) if is_shown and not moment.is_scouting else None
            )
            yield (
                kind,
                moment.bench_seconds,
                *(estimate or (None, None)),
                ebits,
                moment.is_scouting,
            )


def _about(view: RunView, result: Result) -> Iterator[Row]:
    yield "result", "headline", result.headline()
    for key in ("parts", "remarks", "assumptions"):
        for text in getattr(result, key):
            yield "result", key, text
    paragraph, references = methods_section(view, result)
    yield "methods", "paragraph", paragraph
    for number, reference in enumerate(references, 1):
        yield "methods", f"reference {number}", reference
    for section, items in settings(view).items():
        for key, value in items.items():
            is_text = isinstance(value, str)
            yield section, key, value if is_text else json.dumps(value, default=str)
