"""The figures of an alignment, in words."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

Figures = Mapping[str, Any]
"""One refresh, as `align_scan` notes it."""


@dataclass(frozen=True)
class AlignmentFrame:
    """The recent refreshes, oldest first, for the live window."""

    history: Sequence[Figures]
    running: bool


def _both(key: str, form: str) -> Callable[[Figures], str]:
    return lambda own: own[key] and ", ".join(map(form.format, own[key].values()))


def _one(key: str, form: str) -> Callable[[Figures], str]:
    return lambda own: "" if own.get(key) is None else form.format(own[key])


def _best(key: str, form: str) -> Callable[[Figures], str]:
    return lambda own: _one(key, form)(own["best"])


def _ridge(own: Figures) -> str:
    if own["ridge"] is None:
        return ""
    if not own["settled"]:
        return f"roughly {own['ridge']:.1f}"
    return f"{own['ridge']:.2f} +- {own['ridge_error']:.2f}"


_ROWS: list[tuple[str, Callable[[Figures], str]]] = [
    ("Alice's singles/s", lambda own: f"{own['singles']['a']:,.0f}"),
    ("Bob's singles/s", lambda own: f"{own['singles']['b']:,.0f}"),
    ("Accidentals/s", _one("accidentals", "{:,.0f}")),
    ("Net coincidences/s", _one("pairs", "{:,.0f}")),
    ("  best", _best("pairs", "{:,.0f}")),
    ("Heralding", _one("heralding", "{:.2%}")),
    ("  best", _best("heralding", "{:.2%}")),
    ("Centres A, B (px)", _both("centre", "{:.1f}")),
    ("Sigmas A, B (px)", _both("sigma", "{:.1f}")),
    ("Ridge's tilt", _one("slope", "{:+.3f}")),
    ("Ridge's sigma (px)", _ridge),
    ("  best", _best("ridge", "{:.2f}")),
    ("Cone's loss", _one("cone_loss", "{:.2%}")),
    ("  best", _best("cone_loss", "{:.2%}")),
]


def heading(figures: Figures) -> str:
    kind = "Simulated" if figures["simulated"] else "Real"
    seconds = figures["bench_seconds"]
    return f"{kind} bench, after {seconds:.0f} s. These figures certify nothing."


def table(figures: Figures) -> list[str]:
    """One column for each distribution. A dash stands for what is not known."""
    columns = figures["distributions"]
    rows = [["", *columns]]
    for label, cell in _ROWS:
        rows.append([label, *((own and cell(own)) or "-" for own in columns.values())])
    return [
        f"{label:18}" + "".join(f"{c:>15}" for c in cells) for label, *cells in rows
    ]


def allowance(figures: Figures) -> str:
    bound = figures["would_allow"]
    best = "" if bound["best"] is None else f" The best so far is {bound['best']:.2f}."
    if bound["ebits"] is None:
        return f"There is no figure for the bound. {bound['reason']}{best}"
    if not bound["ebits"]:
        return f"These widths would allow no bound.{best if bound['best'] else ''}"
    ebits = f"{bound['ebits']:.2f} +- {bound['error']:.2f} ebits"
    return f"These widths would allow {ebits}, with accidentals subtracted.{best}"


def next_step(figures: Figures) -> str:
    advice = figures["advice"]
    is_worth = (advice["gain"] or 0) >= 0.05
    gain = f" That may gain up to {advice['gain']:.1f} ebits." if is_worth else ""
    return advice["text"] + gain


def line(figures: Figures) -> str:
    """One refresh for a log: what it measured, the bound, and the next step."""
    name = figures["measured"]
    own = figures["distributions"][name]
    cells = ((label, cell(own)) for label, cell in _ROWS)
    found = "".join(
        f" (best {text})" if label == "  best" else f"; {label} {text}"
        for label, text in cells
        if text
    )
    origin = "simulated, " * figures["simulated"]
    when = f"{origin}{figures['bench_seconds']:.1f} s"
    return f"[{when}] {name}{found}. {allowance(figures)} {next_step(figures)}"
