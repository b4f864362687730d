"""The one-page report of a run."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from ...core.certificate import total_ceiling
from ...core.certify import Bound
from ...core.implications import implications
from ...core.records import COUNT_KINDS, CountKind
from ..pages import figure_uri, render_page, software_versions
from ..plots.choice import Choice
from ..plots.gallery import GALLERY, figure_of
from ..plots.run_figure import NARROW
from ..results.result import Result
from ..results.summary import summarise
from ..results.view import COUNTS, NothingToDraw, RunView, axis_note
from .controls import controls
from .methods import methods_section
from .quantities import Quantities, quantities
from .settings import budget_rows, settings

_SECTIONS = {
    "metadata": "Metadata",
    "plan": "Settings of the plan",
    "calibration": "Calibration",
    "bench": "The bench",
    "versions": "Versions that made the run",
}
_LONGEST_LIST = 16
_PLUS_MINUS = "\N{PLUS-MINUS SIGN}"
_ROWS = {
    "subtracted_entropy": ("H(A|B), accidentals subtracted (bits)", ".3f"),
    "raw_entropy": ("H(A|B), raw counts (bits)", ".3f"),
    "fit_entropy": ("H(A|B) of the fit, subtracted (bits)", ".2f"),
    "fit_reduced_chi2": ("Reduced chi squared of the fit", ".2f"),
    "beam_a_px": ("Width of Alice's beam (pixels)", ".1f"),
    "beam_b_px": ("Width of Bob's beam (pixels)", ".1f"),
    "ridge_px": ("Width of the ridge (pixels)", ".2f"),
    "singles_a_hz": ("Alice's singles (per second)", ",.0f"),
    "singles_b_hz": ("Bob's singles (per second)", ",.0f"),
    "coincidences_hz": ("Raw coincidences (per second)", ",.0f"),
    "accidental_share": ("Share of them that is accidental", ".1%"),
}


class Picture(NamedTuple):
    uri: str | None
    reason: str = ""
    """Why there is none."""


def report_page(view: RunView) -> str:
    result = summarise(view)
    own = ("masks", "weights") if view.scouted else ("partition", "resolution")
    names = ("entropies", "ridges", "timing", *own)
    sections = {
        _SECTIONS[name]: {key: _in_words(value) for key, value in items.items()}
        for name, items in settings(view).items()
    }
    sections["Versions that made this page"] = software_versions(
        "numpy", "scipy", "matplotlib"
    )
    window = "" if view.window is None else f" --window {view.window}"
    kinds = sorted(COUNT_KINDS, key=lambda kind: kind != view.favour)
    paragraph, references = methods_section(view, result)
    return render_page(
        "run.html",
        result=result,
        view=view,
        first=view.distributions[0],
        count="two" if len(result.axes) == 1 else "four",
        summary=result._facts(),
        claims=[_claim(view, result, kind) for kind in kinds],
        withheld=[COUNTS[kind] for kind in kinds if view.is_withheld(kind)],
        pictures={name: _picture(name, view) for name in names},
        history=_history(view),
        maps={
            name: _picture("distribution", view, name) for name in view.distributions
        },
        correlators={
            name: _picture("correlators", view, name)
            for name, joint in view.joints.items()
            if joint.source == "fit"
        },
        quantities=list(_quantities(view)),
        ceiling=total_ceiling(view.calibration),
        sums=list(_sums(view, kinds)),
        controls=controls(view),
        budget=budget_rows(result),
        commands=[
            f"ebitscan replay {result.uid} --confidence {result.confidence}{window}",
            f"ebitscan verify {result.uid}",
        ],
        sections=sections,
        paragraph=paragraph,
        references=references,
    )


def _picture(plot: str, view: RunView, name: str = "") -> Picture:
    name = name or view.distributions[0]
    try:
        panels = GALLERY[plot](view, Choice(view.favour, name, width=NARROW))
    except NothingToDraw as reason:
        return Picture(None, str(reason))
    return Picture(figure_uri(figure_of(panels)))


def _history(view: RunView) -> Picture:
    """The bound against time, if it has more than one step to show."""
    if all(map(view.is_withheld, COUNT_KINDS)):
        return Picture(None, "the bound is withheld")
    steps = max(len(set(view.certified_so_far(kind)) - {0}) for kind in COUNT_KINDS)
    if view.designs and steps < 2:
        return Picture(
            None, "the bound rose only once" if steps else "nothing was certified"
        )
    return _picture("certificate", view)


def _claim(
    view: RunView, result: Result, kind: CountKind
) -> tuple[str, str, dict[str, str], str]:
    bound: Bound = getattr(result, kind)
    notes = (axis_note(result.axes) + "simulated" * result.simulated).rstrip(", ")
    title = COUNTS[kind].capitalize() + (f" ({notes})" if notes else "")
    if bound.reason:
        return title, "No bound: it is withheld", {}, bound.reason
    details = {}
    if bound.certified:
        details["Entangled dimension"] = f"at least {bound.dimension}"
    if view.shows_estimate(kind) and bound.estimate is not None:
        guess = bound.guess().replace("+-", _PLUS_MINUS)
        details["Estimate (no bound)"] = f"{guess} ebits"
    return title, f"{bound.claim()}, at {view.level}", details | implications(bound), ""


def _quantities(view: RunView) -> Iterator[tuple[str, list[tuple[str, str]]]]:
    """Each row's label, and each distribution's value and error."""
    columns = [quantities(view, name) for name in view.distributions]

    def cell(column: Quantities, key: str, style: str) -> tuple[str, str]:
        value = getattr(column, key)
        sigma = key.endswith("entropy") and getattr(
            column, key.replace("entropy", "sigma"), None
        )
        if value is None:
            return "\N{EN DASH}", ""
        return f"{value:{style}}", f"{_PLUS_MINUS} {sigma:{style}}" if sigma else ""

    for key, (label, style) in _ROWS.items():
        if any(getattr(column, key) is not None for column in columns):
            yield label, [cell(column, key, style) for column in columns]


def _sums(view: RunView, kinds: list[CountKind]) -> Iterator[tuple[str, float]]:
    """The estimates, for a reader who adds up the entropies."""
    for kind in kinds:
        if view.shows_estimate(kind) and (estimate := view.estimate(kind)):
            yield COUNTS[kind], estimate.value


def _in_words(value: Any) -> str:
    if value is None:
        return "not set"
    if not isinstance(value, list | tuple):
        return str(value)
    shown = ", ".join(map(str, value[:_LONGEST_LIST])) or "none"
    return (
        shown if len(value) <= _LONGEST_LIST else f"{shown}, ... ({len(value)} in all)"
    )
