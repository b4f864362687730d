"""The one-page report of an analysis."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..views.pages import figure_uri, render_page, software_versions
from ..views.plots.bases import dimension_figure
from ..views.plots.count_tables import count_table_figure
from .bounds import evaluate
from .files.reading import Reading
from .inputs import Axes
from .methods import methods_section
from .result import Analysis, details, headline, notices, titled_bounds
from .settings import Settings

LARGEST_PRINTED = 8
"""Tables with more outcomes than this are drawn, and smaller ones also printed."""
MOST_PICTURES = 40
MOST_POINTS = 24


def report_page(
    result: Analysis,
    axes: Axes,
    settings: Settings,
    options: Mapping[str, str],
    command: str,
) -> str:
    readings = [
        (role, reading)
        for basis in zip(*axes, strict=True)
        for item in basis
        for role, reading in item.readings.items()
    ]
    paragraph, references = methods_section(result, axes, settings)
    return render_page(
        "analysis.html",
        claims=[
            (title, headline(bound, result.confidence), details(bound))
            for title, bound in titled_bounds(result).items()
        ],
        notices=notices(result),
        assumptions=result.assumptions,
        tables=[
            {
                "caption": str(read),
                "picture": figure_uri(count_table_figure(reading.values))
                if role == "counts" and place < MOST_PICTURES
                else None,
                **_printed(reading),
            }
            for place, ((role, reading), read) in enumerate(
                zip(readings, result.tables, strict=True)
            )
        ],
        chart=_chart(result, axes, settings),
        settings=options,
        command=command,
        versions=software_versions("numpy", "scipy"),
        paragraph=paragraph,
        references=references,
    )


def _printed(reading: Reading) -> dict[str, Any]:
    if max(reading.values.shape) > LARGEST_PRINTED:
        return {"columns": (), "rows": ()}
    rows, columns = (
        labels or range(length)
        for labels, length in zip(reading.labels, reading.values.shape, strict=True)
    )
    cells = [[f"{value:.10g}" for value in row] for row in reading.values]
    return {"columns": columns, "rows": list(zip(rows, cells, strict=True))}


def _chart(result: Analysis, axes: Axes, settings: Settings) -> str | None:
    """The dimension that the first few bases would have certified."""
    if not settings.trust or result.raw.certified is None or result.raw.reason:
        return None
    bases = axes[0]
    counts = np.unique(np.linspace(2, len(bases), MOST_POINTS).round().astype(int))
    results = [
        evaluate(
            [bases[:count]], replace(settings, matchings=settings.matchings[:count])
        )
        for count in counts[:-1]
    ] + [result]
    series = {"raw": [found.raw.dimension or 1 for found in results]}
    if result.subtracted and not result.subtracted.reason:
        series["subtracted"] = [
            (found.subtracted and found.subtracted.dimension) or 1 for found in results
        ]
    outcomes = len(bases[0].table.counts)
    return figure_uri(dimension_figure(counts.tolist(), series, outcomes))
