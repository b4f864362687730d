"""The masks and weights that a sweep declared."""

import re

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ...core.masks import stack
from ...core.records import CountKind, Design, Floats
from ...core.witness.kraft import paint
from ..results.view import COUNTS, NothingToDraw, RunView
from .run_figure import BLUE, Choice, RunFigure, new_figure, say
from .trees import NAMES, label_grid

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


def draw_masks(axes: Axes, texts: list[str], pixels: int, left: int = 0) -> None:
    """One row for each mask, white where open; evenly thinned if many."""
    shown = texts[:: -(-len(texts) // _MOST_ROWS)]
    axes.imshow(
        stack(shown, pixels),
        cmap="gray",
        vmin=0,
        vmax=1,
        aspect="auto",
        origin="upper",
        extent=(left, left + pixels, len(texts) - 0.5, -0.5),
    )
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))


def masks(view: RunView, choice: Choice) -> RunFigure:
    kind, name, is_narrow = choice
    if name not in view.designs:
        raise NothingToDraw(f"{name} has no finished sweep")
    design, pixels = by_weight(view.designs[name], kind), view.calibration.pixels
    count = len(design.dwell)
    title = f"The last sweep of {name}: {count:,} mask pairs\n(white is open)"
    figure = new_figure(view, choice, title, 7.6, 4.8)
    if is_narrow:
        panels = figure.subplots(2, 2, sharey=True, height_ratios=(2, 1))
    else:
        panels = figure.subplots(1, 4, sharey=True, width_ratios=(5, 5, 2, 2))
    alice, bob, weight, dwell = panels.flat
    draw_masks(alice, design.mask_a, pixels)
    draw_masks(bob, design.mask_b, pixels)
    alice.set(xlabel=f"Alice's {name} (pixels)", ylabel="Mask pair, by weight")
    bob.set(xlabel=f"Bob's {name} (pixels)")
    for axes, values in ((weight, design.weights[kind]), (dwell, design.dwell)):
        axes.plot(values, np.arange(count), ".", color=BLUE, markersize=3)
    weight.set(xlabel=f"Weight (bits),\n{kind}")
    dwell.set(xlabel="Counting\ntime (s)", xlim=(0, 1.1 * design.dwell.max()))
    return figure


def cell_weights(view: RunView, design: Design, kind: CountKind, name: str) -> Floats:
    """``W[a, b]`` in bits, as it enters Kraft's inequality."""
    centre = design.centre[kind]
    bet = design.weights[kind] - centre * design.unit
    (grid,) = paint(design.mask_a, design.mask_b, [bet], view.calibration, name)
    return grid + centre


def weights(view: RunView, choice: Choice) -> RunFigure:
    kind, _, is_narrow = choice
    if not view.designs:
        raise NothingToDraw("no sweep has been finished")
    grids = {
        key: cell_weights(view, design, kind, key)
        for key, design in view.designs.items()
    }
    least = min(grid.min() for grid in grids.values())
    pixels = view.calibration.pixels
    title = f"The last sweeps' weights, {COUNTS[kind]}"
    figure = new_figure(view, choice, title, 7.2, 4.8 if is_narrow else 6.5)
    panels = figure.subplots(2, 2)
    for axes, key in zip(panels.flat, view.distributions, strict=True):
        axes.set_title(NAMES[key], fontsize=10)
        if key in grids:
            image = axes.imshow(
                grids[key].T,
                cmap="viridis_r",
                vmin=least,
                vmax=least + _BITS_SHOWN,
                origin="lower",
                extent=(0, pixels, 0, pixels),
                interpolation="nearest",
            )
        else:
            say(axes, "no finished sweep")
        label_grid(axes, key, pixels)
        if is_narrow:
            axes.set(xlabel="Alice (pixels)", ylabel="Bob (pixels)")
            axes.set(xticks=axes.get_xticks()[::2], yticks=axes.get_yticks()[::2])
            axes.label_outer()
    label = "Summed weight of a pixel pair (bits)"
    place, shrink = ("bottom", 1.0) if is_narrow else ("right", 0.6)
    figure.colorbar(
        image, ax=panels, label=label, location=place, shrink=shrink, extend="max"
    )
    return figure
