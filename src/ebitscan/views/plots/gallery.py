"""Every figure of a run, by name."""

from collections.abc import Callable
from typing import cast

from ...core.errors import InputError
from ..results.view import NothingToDraw, RunView
from . import correlators, curves, designs, entropies, joints, timing, trees
from .choice import Choice
from .run_figure import Panels, RunFigure

GALLERY: dict[str, Callable[[RunView, Choice], Panels]] = {
    "certificate": curves.certificate,
    "entropies": entropies.entropies,
    "distributions": joints.distributions,
    "distribution": joints.distribution,
    "correlators": correlators.correlators,
    "ridges": joints.ridges,
    "timing": timing.timing,
    "time": curves.time,
    "errors": curves.errors,
    "masks": designs.masks,
    "weights": designs.weights,
    "refinement": trees.refinement,
    "partition": trees.partition,
    "leaf_sizes": trees.leaf_sizes,
    "resolution": curves.resolution,
}
NEED_JOINTS = ("distributions", "distribution", "correlators", "ridges")


def draw(view: RunView, name: str, choice: Choice) -> RunFigure:
    if name not in GALLERY:
        raise InputError(f"the plots are {', '.join(GALLERY)}; not {name!r}")
    try:
        return figure_of(GALLERY[name](view, choice))
    except NothingToDraw as reason:
        raise NothingToDraw(f"this run has no {name!r} plot: {reason}") from None


def figure_of(panels: Panels) -> RunFigure:
    """The whole figure, even for axes in a subfigure. With `ax` it is the user's."""
    return cast(RunFigure, panels[0].figure.figure)
