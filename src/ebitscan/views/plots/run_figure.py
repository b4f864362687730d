"""A figure that stays out of pyplot, and says where its data come from."""

import io
import math
import textwrap
from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from ..results.view import SCOUT, RunView
from .choice import Choice

# Okabe and Ito's colours. Markers and dashes differ too, for print in grey.
BLUE, VERMILION, ORANGE, GREEN = "#0072b2", "#d55e00", "#e69f00", "#009e73"
COLOURS = BLUE, ORANGE, GREEN, VERMILION
STYLES: dict[str, dict[str, Any]] = {
    "subtracted": {"color": BLUE, "marker": "o", "markersize": 4},
    "raw": {"color": VERMILION, "marker": "s", "markersize": 4, "linestyle": "--"},
}
NARROW = 3.9
"""Inches. On a phone 375 px wide, such a figure's 10 pt letters are 12 px high."""
_LETTERS_PER_INCH = 12.4

Panels = Sequence[Axes]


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


def new_panels(
    view: RunView,
    choice: Choice,
    title: str,
    size: tuple[float, float],
    count: int = 1,
    columns: int = 1,
    **grid: Any,
) -> Panels:
    """The user's axes, or those of a new figure, with the title and the stamp.

    `size` is in inches. Its width gives way to `NARROW` in a narrow figure.
    """
    title = (
        choice.title if isinstance(choice.title, str) else title * bool(choice.title)
    )
    is_stamped = bool(choice.title) if choice.stamp is None else choice.stamp
    if choice.ax is not None:
        panels = choice.given_axes(count)
        if title:
            title = _wrapped(title, 1.3 * inches(panels[0]))
            panels[0].set_title(title, fontsize="small")
        if is_stamped:
            _mark(panels[0], view.origin().partition(",")[0])
    else:
        usual = NARROW if choice.is_narrow else size[0]
        width = choice.width or usual
        figure = RunFigure((width, size[1] * width / usual), layout="constrained")
        if title:
            figure.suptitle(_wrapped(title, width), fontsize="medium")
        if is_stamped:
            stamp(figure, view, choice.is_narrow)
        rows = math.ceil(count / columns)
        panels = list(figure.subplots(rows, columns, squeeze=False, **grid).flat)
        while len(panels) > count:
            panels.pop().remove()
    if view.simulated and not is_stamped and choice.stamp is None:
        _mark(panels[0], "Simulated")
    return panels


def inches(axes: Axes) -> float:
    """A panel's width, before any layout."""
    return float(axes.bbox.width / axes.figure.dpi)


def _wrapped(title: str, width: float) -> str:
    letters = max(int(_LETTERS_PER_INCH * width), 16)
    return "\n".join(textwrap.fill(line, letters) for line in title.splitlines())


def _mark(axes: Axes, text: str) -> None:
    axes.annotate(
        text,
        (1, 0),
        (-3, 3),
        xycoords="axes fraction",
        textcoords="offset points",
        ha="right",
        va="bottom",
        fontsize="x-small",
        color="black",
        bbox={"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1},
        in_layout=False,
        zorder=6,
    )


def colour_bar(
    panels: Panels, choice: Choice, image: AxesImage, label: str, extend: str = "min"
) -> None:
    """One for all panels. On the user's axes it is a part of the last of them."""
    place: dict[str, Any]
    if choice.ax is not None:
        place = {"cax": panels[-1].inset_axes((1.04, 0, 0.05, 1))}
        label = _wrapped(label, inches(panels[-1]))
    elif choice.is_narrow and len(panels) > 1:
        place = {"ax": panels, "location": "bottom"}
    else:
        place = {"ax": panels, "shrink": 0.8}
    panels[-1].figure.colorbar(image, label=label, extend=extend, **place)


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
    is_all = len(scouted) == len(view.distributions)
    which = "" if names or is_all else f"{', '.join(sorted(scouted))}: "
    return f"{title}\n({which}{SCOUT}; the bound comes from other masks)"
