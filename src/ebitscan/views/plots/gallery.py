"""Every figure of a run, by name."""

from collections.abc import Callable

from ...core.errors import InputError
from ..results.view import NothingToDraw, RunView
from . import curves, designs, joints, timing, trees
from .run_figure import Choice, RunFigure

GALLERY: dict[str, Callable[[RunView, Choice], RunFigure]] = {
    "certificate": curves.certificate,
    "distributions": joints.distributions,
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
NEED_JOINTS = ("distributions", "ridges")


def draw(view: RunView, name: str, choice: Choice) -> RunFigure:
    if name not in GALLERY:
        raise InputError(f"the plots are {', '.join(GALLERY)}; not {name!r}")
    try:
        return GALLERY[name](view, choice)
    except NothingToDraw as reason:
        raise NothingToDraw(f"this run has no {name!r} plot: {reason}") from None
