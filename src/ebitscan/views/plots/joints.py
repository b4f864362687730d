"""The distributions as best known, and cuts across their ridges."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.image import AxesImage

from ...core.records import CountKind, Floats
from ...core.records.layout import is_momentum
from ..results.joint import quantile, ridge_width
from ..results.view import CAVEATS, COUNTS, NothingToDraw, RunView
from .choice import Choice
from .run_figure import COLOURS, NARROW, Panels, colour_bar, new_panels, say
from .trees import (
    NAMES,
    draw_marginals,
    draw_table,
    name_map,
    probability,
    shared_colours,
)
from .units import PIXELS, Scale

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


def _probability(view: RunView, *names: str) -> str:
    return probability(*(view.joints[name].source for name in names))


def _draw(axes: Axes, scale: Scale, tables: dict[str, Floats]) -> AxesImage:
    table = tables[scale.name]
    image = draw_table(axes, scale, table, shared_colours(tables.values()))
    draw_marginals(axes, scale, table)
    return image


def distributions(view: RunView, choice: Choice) -> Panels:
    tables, scales = _tables(view, choice.kind), choice.scales(view)
    title = f"Joint distributions and marginals, {COUNTS[choice.kind]}"
    title += _caveat(view, *tables)
    size = 7.2, choice.height_of_maps(len(scales), 5.2, 6.6)
    panels = new_panels(view, choice, title, size, len(scales), 2)
    for axes, scale in zip(panels, scales.values(), strict=True):
        if scale.name in tables:
            image = _draw(axes, scale, tables)
        else:
            say(axes, "not measured")
        name_map(axes, choice, scale)
    colour_bar(panels, choice, image, f"{_probability(view, *tables)} per pixel pair")
    return panels


def distribution(view: RunView, choice: Choice) -> Panels:
    """One panel of `distributions`, with the same colours."""
    tables, name = _tables(view, choice.kind), choice.distribution
    if name not in tables:
        raise NothingToDraw(f"{name} has not been measured")
    scale = choice.scales(view)[name]
    title = f"{NAMES[name]}, {COUNTS[choice.kind]}{_caveat(view, name)}"
    panels = new_panels(view, choice, title, (NARROW, 3.5))
    image = _draw(panels[0], scale, tables)
    colour_bar(panels, choice, image, f"{_probability(view, name)} per pixel pair")
    return panels


def ridges(view: RunView, choice: Choice) -> Panels:
    tables = {k: t for k, t in _tables(view, choice.kind).items() if t.any()}
    scales, pixels = choice.scales(view), view.calibration.pixels
    title = f"Across the ridges, {COUNTS[choice.kind]}{_caveat(view, *tables)}"
    (axes,) = new_panels(view, choice, title, (6.4, 3.8))
    # Positions are read off the lower axis, and momenta off the upper one.
    lower, upper = scales[view.distributions[0]], scales[view.distributions[-1]]
    ratio = upper.step / lower.step
    for name, colour, dashes in zip(scales, COLOURS, _DASHES, strict=False):
        if name in tables:
            middle = int(quantile(tables[name].sum(axis=0), 0.5) - 1e-9)
            cut = tables[name][:, middle] / tables[name][:, middle].sum()
            edges = (np.arange(pixels + 1) - quantile(cut, 0.5)) * scales[name].step
            edges /= ratio if is_momentum(name) else 1
            axes.stairs(cut, edges, color=colour, ls=dashes, lw=1.5, label=name)
    widest = max(map(ridge_width, tables.values()))
    reach = min(_WIDTHS_SHOWN * widest + 1, pixels / 2) * lower.step
    axes.set_xlim(-reach, reach)
    axes.set_ylabel(f"{_probability(view, *tables)} per pixel,\ngiven Bob's pixel")
    if lower.unit == PIXELS:
        axes.set_xlabel("Alice's offset from the ridge (pixels)")
    else:
        axes.set_xlabel(f"Alice's offset in position ({lower.unit})")
        both_ways = partial(np.multiply, ratio), partial(np.multiply, 1 / ratio)
        top = axes.secondary_xaxis("top", both_ways)
        top.set_xlabel(f"Offset in momentum ({upper.unit})")
    axes.legend(loc="upper right", fontsize="small")
    axes.grid(alpha=0.3)
    return [axes]
