"""Every figure of a run, by name."""

from collections.abc import Callable
from typing import NamedTuple

from ..errors import InputError
from ..records import CountKind
from ..results.view import NothingToDraw, RunView
from . import curves, designs, trees
from .run_figure import RunFigure


class Entry(NamedTuple):
    draw: Callable[[RunView, CountKind, str], RunFigure]
    """Takes the view, which counts to use, and which distribution, as it needs them."""
    title: str
    caption: str


GALLERY = {
    "certificate": Entry(
        curves.certificate,
        "The certificate against time",
        "The lower bound holds at all times at once, so the run could have been "
        "stopped at any of them. Markers show the times at which it is drawn.",
    ),
    "time": Entry(
        curves.time,
        "The estimate against time",
        "Bars are two propagated standard deviations either way. They cover counting "
        "noise and leave out bias, so the estimate is no lower bound.",
    ),
    "errors": Entry(
        curves.errors,
        "The estimate against time per leaf",
        "The last point is the measurement. For the others, counts are dropped at "
        "random, as if each leaf had been given less time. Monte Carlo errors come "
        f"from drawing every count again, {curves.TRIALS} times.",
    ),
    "masks": Entry(
        designs.masks,
        "The declared masks",
        "Each row is one pair of masks, with the weight and the dwell that were fixed "
        "for it before it was measured.",
    ),
    "weights": Entry(
        designs.weights,
        "The declared weights",
        "The weights of all mask pairs that pass a pair of pixels, summed. Their mean "
        "over the photon pairs bounds the conditional entropy. They are a bet on where "
        "the pairs lie, and no measured distribution.",
    ),
    "distributions": Entry(
        trees.distributions,
        "The four distributions",
        "Each leaf's rate is spread evenly over it. The white curves are Alice's and "
        "Bob's marginals, on a linear scale.",
    ),
    "refinement": Entry(
        trees.refinement,
        "The tree as it refines",
        "Bright leaves are split into four. Each panel gives its bench time.",
    ),
    "partition": Entry(
        trees.partition,
        "The partition",
        "Each square is one leaf, measured with one pair of masks. The right panel "
        "enlarges the orange box.",
    ),
    "leaf_sizes": Entry(
        trees.leaf_sizes,
        "Leaf sizes",
        "The number of leaves of each area, in each distribution.",
    ),
    "resolution": Entry(
        curves.resolution,
        "Leaves and estimate against resolution",
        "Leaves finer than each maximum resolution are merged. The grey lines count "
        "the mask pairs of scans that go pixel by pixel.",
    ),
}


def draw(view: RunView, name: str, kind: CountKind, distribution: str) -> RunFigure:
    if name not in GALLERY:
        raise InputError(f"the plots are {', '.join(GALLERY)}; not {name!r}")
    try:
        return GALLERY[name].draw(view, kind, distribution)
    except NothingToDraw as reason:
        raise NothingToDraw(f"this run has no {name!r} plot: {reason}") from None
