"""The masks and weights that a sweep declared."""

import re
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ...core.masks import stack
from ...core.records import CountKind, Design, Floats
from ...core.witness.kraft import paint
from ..results.view import COUNTS, NothingToDraw, RunView
from .choice import Choice
from .run_figure import BLUE, Panels, colour_bar, new_panels, say
from .trees import name_map
from .units import Scale

_MOST_ROWS = 1024
_BITS_SHOWN = 16


def by_weight(design: Design, kind: CountKind) -> Design:
    """The pairs in an order that shows their families; a sweep shuffles them."""

    def rank(pair: int) -> tuple[float, list[int], list[int]]:
        bob, alice = (
            [int(edge) for edge in re.findall("[0-9]+", texts[pair])]
            for texts in (design.mask_b, design.mask_a)
        )
        return round(design.weights[kind][pair], 6), bob[1:], alice[1:]

    order = sorted(range(len(design.dwell)), key=rank)
    return Design(
        [design.mask_a[pair] for pair in order],
        [design.mask_b[pair] for pair in order],
        design.dwell[order],
        design.unit[order],
        {key: values[order] for key, values in design.weights.items()},
        design.centre,
    )


def draw_masks(axes: Axes, texts: list[str], scale: Scale, left: int = 0) -> None:
    """One row for each mask, white where open; evenly thinned if many."""
    shown = texts[:: -(-len(texts) // _MOST_ROWS)]
    axes.imshow(
        stack(shown, scale.pixels),
        cmap="gray",
        vmin=0,
        vmax=1,
        aspect="auto",
        origin="upper",
        extent=(scale.at(left), scale.at(left + scale.pixels), len(texts) - 0.5, -0.5),
    )
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))


def masks(view: RunView, choice: Choice) -> Panels:
    kind, name = choice.kind, choice.distribution
    if name not in view.designs:
        raise NothingToDraw(f"{name} has no finished sweep")
    design, scale = by_weight(view.designs[name], kind), choice.scales(view)[name]
    count = len(design.dwell)
    title = f"The last sweep of {name}: {count:,} mask pairs\n(white is open)"
    grid: dict[str, Any] = {"columns": 4, "width_ratios": (5, 5, 2, 2)}
    if choice.is_narrow:
        grid = {"columns": 2, "height_ratios": (2, 1)}
    panels = new_panels(view, choice, title, (7.6, 4.8), 4, sharey=True, **grid)
    alice, bob, weight, dwell = panels
    gap = "\n" if choice.is_narrow else " "
    for axes, texts, owner in (
        (alice, design.mask_a, "Alice"),
        (bob, design.mask_b, "Bob"),
    ):
        draw_masks(axes, texts, scale)
        # A PDF or SVG file then keeps every pixel.
        axes.images[-1].set_interpolation("none")
        axes.set_xlabel(f"{owner}'s {name}{gap}({scale.unit})")
    alice.set_ylabel("Mask pair, by weight")
    for axes, values in ((weight, design.weights[kind]), (dwell, design.dwell)):
        axes.plot(values, np.arange(count), ".", color=BLUE, markersize=3)
        axes.set_ylim(alice.get_ylim())
    weight.set(xlabel=f"Weight (bits),\n{kind}")
    dwell.set(xlabel="Counting\ntime (s)", xlim=(0, 1.1 * design.dwell.max()))
    return panels


def cell_weights(view: RunView, design: Design, kind: CountKind, name: str) -> Floats:
    """``W[a, b]`` in bits, as it enters Kraft's inequality."""
    centre = design.centre[kind]
    bet = design.weights[kind] - centre * design.unit
    (grid,) = paint(design.mask_a, design.mask_b, [bet], view.calibration, name)
    return grid + centre


def weights(view: RunView, choice: Choice) -> Panels:
    kind, scales = choice.kind, choice.scales(view)
    if not view.designs:
        raise NothingToDraw("no sweep has been finished")
    grids = {
        key: cell_weights(view, design, kind, key)
        for key, design in view.designs.items()
    }
    least = min(grid.min() for grid in grids.values())
    title = f"The last sweeps' weights, {COUNTS[kind]}"
    size = 7.2, choice.height_of_maps(len(scales), 4.8, 6.5)
    panels = new_panels(view, choice, title, size, len(scales), 2)
    for axes, (key, scale) in zip(panels, scales.items(), strict=True):
        if key in grids:
            image = axes.imshow(
                grids[key].T,
                cmap="viridis_r",
                vmin=least,
                vmax=least + _BITS_SHOWN,
                origin="lower",
                extent=(*scale.limits, *scale.limits),
                interpolation="none",
            )
        else:
            say(axes, "no finished sweep")
        name_map(axes, choice, scale)
    colour_bar(panels, choice, image, "Summed weight of a pixel pair (bits)", "max")
    return panels
