"""A figure that stays out of pyplot, and says where its data come from."""

import io
import textwrap
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...core.records import CountKind
from ..results.view import SCOUT, RunView

# Okabe and Ito's colours. Markers and dashes differ too, for print in grey.
BLUE, VERMILION, ORANGE, GREEN = "#0072b2", "#d55e00", "#e69f00", "#009e73"
COLOURS = BLUE, ORANGE, GREEN, VERMILION
STYLES: dict[str, dict[str, Any]] = {
    "subtracted": {"color": BLUE, "marker": "o", "markersize": 4},
    "raw": {"color": VERMILION, "marker": "s", "markersize": 4, "linestyle": "--"},
}
NARROW = 3.9
"""Inches. On a phone 375 px wide, such a figure's 10 pt letters are 12 px high."""


class Choice(NamedTuple):
    """What to draw. Each figure takes what it needs."""

    kind: CountKind
    distribution: str = "x"
    is_narrow: bool = False


class RunFigure(Figure):
    """A Matplotlib figure that shows itself in Jupyter, or in a window with `show`."""

    def show(self, warn: bool = True) -> None:
        from matplotlib import pyplot

        if self.canvas.manager is None:
            pyplot.figure(FigureClass=lambda **_: self)  # type: ignore[arg-type]
        pyplot.show()

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png", dpi=100)
        return picture.getvalue()


def new_figure(
    view: RunView, choice: Choice, title: str, width: float, height: float
) -> RunFigure:
    if choice.is_narrow:
        width = NARROW
        title = "\n".join(textwrap.fill(line, 48) for line in title.splitlines())
    figure = RunFigure(figsize=(width, height), layout="constrained")
    figure.suptitle(title, fontsize=10 if choice.is_narrow else 11)
    stamp(figure, view, choice.is_narrow)
    return figure


def stamp(figure: Figure, view: RunView, is_narrow: bool = False) -> None:
    """A narrow figure leaves the remark to its page."""
    size = 9 if is_narrow else 8
    letters = int(130 / size * figure.get_figwidth())
    text = textwrap.fill(view.origin(not is_narrow), letters, max_lines=3)
    # A remark is the user's text, in which a dollar sign starts no formula.
    figure.supxlabel(text, fontsize=size, parse_math=False, usetex=False)


def say(axes: Axes, text: str) -> None:
    """Explain a panel that has nothing to show."""
    box = {"facecolor": axes.get_facecolor(), "edgecolor": "none"}
    axes.text(
        0.5, 0.5, text, ha="center", va="center", transform=axes.transAxes, bbox=box
    )


def tree_title(view: RunView, title: str, *names: str) -> str:
    """`title`, with a warning if a tree behind it is only a scout."""
    scouted = view.scouted & set(names) if names else view.scouted
    if not scouted:
        return title
    which = "" if names or len(scouted) == 4 else f"{', '.join(sorted(scouted))}: "
    return f"{title}\n({which}{SCOUT}; the bound comes from other masks)"
