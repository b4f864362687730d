"""The four distributions as best known, and cuts across their ridges."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.image import AxesImage

from ...core.records import CountKind, Floats
from ..results.joint import quantile, ridge_width
from ..results.view import CAVEATS, COUNTS, NothingToDraw, RunView
from .run_figure import COLOURS, NARROW, Choice, RunFigure, new_figure, say
from .trees import (
    NAMES,
    PROBABILITY,
    draw_marginals,
    draw_table,
    label_grid,
    shared_scale,
)

_DASHES = ("-", "--", "-.", ":")
_WIDTHS_SHOWN = 5


def _tables(view: RunView, kind: CountKind) -> dict[str, Floats]:
    if not view.joints:
        raise NothingToDraw("nothing has been measured")
    tables = {name: joint.tables[kind] for name, joint in view.joints.items()}
    if not any(table.any() for table in tables.values()):
        raise NothingToDraw("there are no coincidences")
    return tables


def _caveat(view: RunView, *names: str) -> str:
    """A line for each source that needs one, with the names if they differ."""
    sources = {name: view.joints[name].source for name in names}
    lines = ""
    for source, caveat in CAVEATS.items():
        own = [name for name in names if sources[name] == source]
        if own and caveat:
            which = "" if len(own) == len(names) else f"{', '.join(own)}: "
            lines += f"\n({which}{caveat})"
    return lines


def _draw(axes: Axes, name: str, tables: dict[str, Floats]) -> AxesImage:
    image = draw_table(axes, name, tables[name], shared_scale(tables.values()))
    draw_marginals(axes, tables[name])
    return image


def distributions(view: RunView, choice: Choice) -> RunFigure:
    tables = _tables(view, choice.kind)
    title = f"Joint distributions and marginals, {COUNTS[choice.kind]}"
    figure = new_figure(view, choice, title + _caveat(view, *tables), 7.2, 6.6)
    panels = figure.subplots(2, 2)
    for axes, name in zip(panels.flat, view.distributions, strict=True):
        axes.set_title(NAMES[name], fontsize=10)
        if name in tables:
            image = _draw(axes, name, tables)
        else:
            label_grid(axes, name, view.calibration.pixels)
            say(axes, "not measured")
    figure.colorbar(image, ax=panels, label=PROBABILITY, shrink=0.6, extend="min")
    return figure


def distribution(view: RunView, choice: Choice) -> RunFigure:
    """One panel of `distributions`, on the same scale."""
    tables, name = _tables(view, choice.kind), choice.distribution
    if name not in tables:
        raise NothingToDraw(f"{name} has not been measured")
    title = f"{NAMES[name]}, {COUNTS[choice.kind]}{_caveat(view, name)}"
    figure = new_figure(view, choice, title, NARROW, 3.5)
    image = _draw(figure.subplots(), name, tables)
    figure.colorbar(image, label=PROBABILITY, shrink=0.9, extend="min")
    return figure


def ridges(view: RunView, choice: Choice) -> RunFigure:
    tables = {k: t for k, t in _tables(view, choice.kind).items() if t.any()}
    title = f"Across the ridges, {COUNTS[choice.kind]}{_caveat(view, *tables)}"
    figure = new_figure(view, choice, title, 6.4, 3.8)
    axes, pixels = figure.subplots(), view.calibration.pixels
    for name, colour, dashes in zip(view.distributions, COLOURS, _DASHES, strict=True):
        if name in tables:
            middle = int(quantile(tables[name].sum(axis=0), 0.5) - 1e-9)
            cut = tables[name][:, middle] / tables[name][:, middle].sum()
            edges = np.arange(pixels + 1) - quantile(cut, 0.5)
            axes.stairs(cut, edges, color=colour, ls=dashes, lw=1.5, label=name)
    widest = max(map(ridge_width, tables.values()))
    reach = min(_WIDTHS_SHOWN * widest + 1, pixels / 2)
    axes.set(xlim=(-reach, reach), ylabel="Probability, given Bob's pixel")
    axes.set_xlabel("Alice's offset from the ridge (pixels)")
    axes.legend(loc="upper right")
    axes.grid(alpha=0.3)
    return figure
