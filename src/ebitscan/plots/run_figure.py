"""A figure that stays out of pyplot, and says where its data come from."""

import io
import textwrap
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..results.view import SCOUT, RunView

# Okabe and Ito's colours. Markers and dashes differ too, for print in grey.
BLUE, VERMILION, ORANGE, GREEN = "#0072b2", "#d55e00", "#e69f00", "#009e73"
STYLES: dict[str, dict[str, Any]] = {
    "subtracted": {"color": BLUE, "marker": "o", "markersize": 4},
    "raw": {"color": VERMILION, "marker": "s", "markersize": 4, "linestyle": "--"},
}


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


def new_figure(view: RunView, title: str, width: float, height: float) -> RunFigure:
    figure = RunFigure(figsize=(width, height), layout="constrained")
    figure.suptitle(title, fontsize=11)
    stamp(figure, view)
    return figure


def stamp(figure: Figure, view: RunView) -> None:
    letters = int(17 * figure.get_figwidth())
    text = textwrap.fill(view.origin(), letters, max_lines=3)
    # A remark is the user's text, in which a dollar sign starts no formula.
    figure.supxlabel(text, fontsize=8, parse_math=False, usetex=False)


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
