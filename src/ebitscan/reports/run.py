"""The one-page report of a run."""

from typing import Any

from ..pages import figure_uri, render_page, software_versions
from ..plots.gallery import GALLERY
from ..records import COUNT_KINDS, CountKind
from ..results.result import Bound, Result
from ..results.view import COUNTS, NothingToDraw
from ..witness.certificate import total_ceiling
from .data import ReportData

_SECTIONS = {
    "metadata": "Metadata",
    "plan": "Settings of the plan",
    "calibration": "Calibration",
    "bench": "The bench",
    "versions": "Versions that made the run",
}
_LONGEST_LIST = 16


def report_page(data: ReportData) -> str:
    result, view = data.result, data.view
    pictures, left_out = [], {}
    for name, entry in GALLERY.items():
        # A tree's masks are its leaves, which the partition shows better.
        if name == "masks" and view.measures_trees:
            continue
        try:
            uri = figure_uri(entry.draw(view, view.favour, "x"))
            pictures.append((uri, entry.title, entry.caption))
        except NothingToDraw as reason:
            left_out[entry.title] = str(reason)
    sections = {
        _SECTIONS[name]: {key: _in_words(value) for key, value in items.items()}
        for name, items in data.settings().items()
    }
    sections["Versions that made this page"] = software_versions(
        "numpy", "scipy", "matplotlib"
    )
    window = "" if data.window is None else f" --window {data.window}"
    calibration = view.calibration
    return render_page(
        "run.html",
        result=result,
        summary=result._facts(),
        remark=view.remark,
        claims=[
            _claim(result, kind, view.level)
            for kind in sorted(COUNT_KINDS, key=lambda kind: kind != view.favour)
        ],
        pictures=pictures,
        left_out=left_out,
        ceiling=total_ceiling(calibration, calibration.pixel_product_tolerance),
        commands=[
            f"ebitscan replay {result.uid} --confidence {result.confidence}{window}",
            f"ebitscan verify {result.uid}",
        ],
        sections=sections,
    )


def _claim(
    result: Result, kind: CountKind, level: str
) -> tuple[str, str, dict[str, str]]:
    bound: Bound = getattr(result, kind)
    details = {"Withheld": bound.reason} if bound.reason else {}
    if bound.certified:
        details["Entangled dimension"] = f"at least {bound.dimension}"
    if bound.estimate is not None:
        whose = "The paper's estimate" if result.estimator == "paper" else "Estimate"
        if result.estimator == "paper" and result.leaves is None:
            whose = "The scout's estimate"
        guess = bound.guess().replace("+-", "\N{PLUS-MINUS SIGN}")
        details[whose] = f"{guess} ebits (no bound)"
    title = COUNTS[kind].capitalize() + (" (simulated)" if result.simulated else "")
    return title, f"{bound.claim()}, at {level}", details


def _in_words(value: Any) -> str:
    if value is None:
        return "not set"
    if not isinstance(value, list | tuple):
        return str(value)
    shown = ", ".join(map(str, value[:_LONGEST_LIST])) or "none"
    return (
        shown if len(value) <= _LONGEST_LIST else f"{shown}, ... ({len(value)} in all)"
    )
