"""Draw forecasts against the first key that was varied."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

from matplotlib.axes import Axes

from ...views.plots.run_figure import COLOURS, RunFigure
from .result import Forecast, label, shown

_MARKERS = "osD^v"
_MOST_LABELS = 12


def draw_grid(
    values: Sequence[Mapping[str, Any]],
    forecasts: Sequence[Forecast],
    best: int | None,
    ax: Axes | None,
    title: str,
) -> Any:
    """Draw a line for each combination of the other keys, and return the figure."""
    ax = ax or RunFigure((6.0, 4.2), layout="constrained").subplots()
    key = next(iter(values[0]))
    places: list[Any] = [own[key] for own in values]
    if not all(isinstance(place, Real) for place in places):
        places = [_as_text(shown(place)) for place in places]
    lines = defaultdict(list)
    for own, place, found in zip(values, places, forecasts, strict=True):
        others = label({name: value for name, value in own.items() if name != key})
        lines[others].append((place, found.favoured.expected, found.favoured.limit))
    for index, (others, points) in enumerate(lines.items()):
        is_text = isinstance(places[0], str)
        x, expected, limit = zip(*(points if is_text else sorted(points)), strict=True)
        colour = COLOURS[index % len(COLOURS)]
        name = _as_text(others or "forecast") if len(lines) <= _MOST_LABELS else None
        marker = _MARKERS[index % len(_MARKERS)]
        ax.plot(x, expected, color=colour, marker=marker, markersize=4, label=name)
        ax.plot(x, limit, color=colour, linestyle=":", marker="_")
    ax.plot([], [], color="grey", linestyle=":", label="limit")
    if best is not None:
        top = places[best], forecasts[best].favoured.expected
        ax.plot(*top, "ko", markersize=12, fillstyle="none", label="best")
    ax.set_xlabel("time, s" if key == "time" else _as_text(key))
    ax.set_ylabel("bound on $E_f$, ebits")
    if title:
        ax.set_title(title.replace(" (", "\n("), fontsize="medium")
    ax.legend(fontsize="small")
    return ax.figure


def _as_text(text: str) -> str:
    """Keep a user's dollar sign from starting a formula."""
    return text.replace("$", r"\$")
