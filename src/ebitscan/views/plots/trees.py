"""Maps of the joint distributions, and of the quad-trees that they were measured on."""

import math
from collections.abc import Iterable

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import LogNorm
from matplotlib.image import AxesImage
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator

from ...core.durations import format_duration
from ...core.records import Floats
from ...core.witness.leaves import Leaves, Partition
from ..results.view import COUNTS, NothingToDraw, RunView
from .run_figure import COLOURS, ORANGE, Choice, RunFigure, new_figure, say, tree_title

NAMES = {
    "x": "Position x",
    "y": "Position y",
    "kx": "Momentum kx",
    "ky": "Momentum ky",
}
_DECADES = 4
_STAGES = 6
PROBABILITY = "Probability per pixel pair"


def label_grid(axes: Axes, name: str, pixels: int) -> None:
    axes.set(xlim=(0, pixels), ylim=(0, pixels), aspect="equal")
    axes.set(xlabel=f"Alice's {name} (pixels)", ylabel=f"Bob's {name} (pixels)")
    ticks = range(0, pixels + 1, max(pixels // 4, 1))
    axes.set(xticks=ticks, yticks=ticks)


def shared_scale(tables: Iterable[Floats]) -> LogNorm:
    top = max((table.max() for table in tables), default=0) or 1
    return LogNorm(top / 10**_DECADES, top)


def draw_table(axes: Axes, name: str, table: Floats, scale: LogNorm) -> AxesImage:
    colours = colormaps["viridis"]
    image = axes.imshow(
        table.T,
        cmap=colours.with_extremes(bad=colours(0.0)),
        norm=scale,
        origin="lower",
        extent=(0, len(table), 0, len(table)),
        interpolation="nearest",
    )
    label_grid(axes, name, len(table))
    if not table.any():
        say(axes, "no counts")
    return image


def draw_marginals(axes: Axes, table: Floats) -> None:
    edges = np.arange(len(table) + 1)
    for axis, orientation in ((1, "vertical"), (0, "horizontal")):
        marginal = table.sum(axis=axis)
        if marginal.any():
            heights = 0.18 * len(table) * marginal / marginal.max()
            axes.stairs(heights, edges, orientation=orientation, color="white")  # type: ignore[arg-type]


def draw_leaves(axes: Axes, partition: Partition, width: float) -> None:
    corners = np.array([(0, 0), (1, 0), (1, 1), (0, 1)])
    origins = np.column_stack((partition.a, partition.b))
    squares = origins[:, None] + partition.span[:, None, None] * corners
    axes.add_collection(
        PolyCollection(
            list(squares), facecolors="none", edgecolors="white", linewidths=width
        ),
        autolim=False,
    )


def count_leaves(leaves: Leaves) -> str:
    count = len(leaves.partition)
    return "1 leaf" if count == 1 else f"{count:,} leaves"


def _split_tree(view: RunView, name: str) -> Leaves:
    tree = view.tree(name)
    if len(tree.partition) == 1:
        raise NothingToDraw(f"the tree of {name} has not been split")
    return tree


def refinement(view: RunView, choice: Choice) -> RunFigure:
    kind, name, _ = choice
    _split_tree(view, name)
    by_size: dict[int, tuple[float, Leaves]] = {}
    for moment in view.moments:
        if (tree := moment.leaves[name]) and len(tree.partition) > 1:
            by_size.setdefault(len(tree.partition), (moment.bench_seconds, tree))
    stages = list(by_size.values())
    picks = np.linspace(len(stages) - 1, 0, min(_STAGES, len(stages)))[::-1]
    stages = [stages[round(pick)] for pick in picks]
    rows = math.ceil(len(stages) / 3)
    columns = math.ceil(len(stages) / rows)
    title = tree_title(view, f"The tree of {name} as it refines, {COUNTS[kind]}", name)
    figure = new_figure(view, choice, title, 7.6, 1.3 + 2.1 * rows)
    panels = figure.subplots(rows, columns, squeeze=False)
    tables = [tree.table(kind) for _, tree in stages]
    scale = shared_scale(tables)
    for axes, (seconds, tree), table in zip(panels.flat, stages, tables, strict=False):
        image = draw_table(axes, name, table, scale)
        draw_leaves(axes, tree.partition, 0.15)
        axes.set_title(f"{format_duration(seconds)}, {count_leaves(tree)}", fontsize=10)
        axes.label_outer()
    for axes in panels.flat[len(stages) :]:
        axes.set_axis_off()
    figure.colorbar(image, ax=panels, label=PROBABILITY, shrink=0.8, extend="min")
    return figure


def partition(view: RunView, choice: Choice) -> RunFigure:
    kind, name, is_narrow = choice
    tree = _split_tree(view, name)
    table, pixels = tree.table(kind), view.calibration.pixels
    title = f"The {count_leaves(tree)} of {name}, {COUNTS[kind]}"
    figure = new_figure(
        view, choice, tree_title(view, title, name), 7.6, 6.8 if is_narrow else 4.1
    )
    whole, zoom = panels = figure.subplots(*((2, 1) if is_narrow else (1, 2)))
    for axes, width in ((whole, 0.2), (zoom, 0.5)):
        image = draw_table(axes, name, table, shared_scale([table]))
        draw_leaves(axes, tree.partition, width)
    side = min(max(pixels // 10, 8 * int(tree.partition.span.min())), pixels // 2)
    a, b = _zoom_corner(table, side)
    whole.add_patch(Rectangle((a, b), side, side, fill=False, color=ORANGE, lw=1.5))
    zoom.set(xlim=(a, a + side), ylim=(b, b + side))
    zoom.spines[:].set(color=ORANGE, linewidth=2)
    for ruler in (zoom.xaxis, zoom.yaxis):
        ruler.set_major_locator(MaxNLocator(5, integer=True))
    place = "bottom" if is_narrow else "right"
    figure.colorbar(
        image, ax=panels, label=PROBABILITY, location=place, shrink=0.8, extend="min"
    )
    return figure


def _zoom_corner(table: Floats, side: int) -> list[int]:
    """Centre on the ridge at Alice's median, wherever the beam lies."""
    a = int(np.searchsorted(table.sum(axis=1).cumsum(), table.sum() / 2))
    middle = np.array([a, table[a].argmax()])
    return list(np.clip(middle - side // 2, 0, len(table) - side))


def leaf_sizes(view: RunView, choice: Choice) -> RunFigure:
    trees = view.trees()
    if all(len(tree.partition) == 1 for tree in trees.values()):
        raise NothingToDraw("no tree has been split")
    depths = {
        key: np.log2(tree.partition.span).astype(int) for key, tree in trees.items()
    }
    sizes = np.arange(max(depth.max() for depth in depths.values()) + 1)
    total = sum(map(len, depths.values()))
    figure = new_figure(
        view, choice, tree_title(view, f"Sizes of the {total:,} leaves"), 6.4, 3.8
    )
    axes = figure.subplots()
    looks = zip(COLOURS, ("", "", "///", "..."), strict=True)
    for place, (key, (colour, hatch)) in enumerate(zip(depths, looks, strict=False)):
        counts = np.bincount(depths[key], minlength=len(sizes))
        offset = 0.2 * (place - (len(depths) - 1) / 2)
        axes.bar(sizes + offset, counts, 0.2, color=colour, hatch=hatch, label=key)
    axes.set_xticks(sizes, [f"{4**size:,}" for size in sizes])
    axes.set(xlabel="Area of a leaf (square pixels)", ylabel="Number of leaves")
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend()
    return figure
