"""The picture that follows a run."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...core.records import COUNT_KINDS, CountKind
from ..results.view import COUNTS, SCOUT, RunView
from .curves import draw_bounds
from .designs import by_weight, draw_masks
from .run_figure import say, stamp
from .trees import (
    NAMES,
    count_leaves,
    draw_leaves,
    draw_marginals,
    draw_table,
    label_grid,
    shared_colours,
)
from .units import Scale, scales

SIZE = (11.0, 6.6)


class Dashboard:
    """Draws one view after another on the same figure."""

    def __init__(self, canvas: Figure) -> None:
        self._canvas = canvas
        self._uid = ""
        self._bounds: dict[tuple[CountKind, float], float] = {}

    def draw(self, view: RunView) -> None:
        canvas, scale = self._canvas, scales(view)
        canvas.clear()
        # Fixed margins: a layout engine would double the time per frame.
        grid = canvas.add_gridspec(
            2, 4, left=0.07, right=0.98, bottom=0.13, top=0.88, wspace=0.42, hspace=0.4
        )
        leaves = view.leaves
        tables = {key: tree.table(view.favour) for key, tree in leaves.items() if tree}
        norm = shared_colours(tables.values())
        span = grid.ncols // len(view.distributions)
        for place, name in enumerate(view.distributions):
            axes = canvas.add_subplot(grid[0, place * span : (place + 1) * span])
            scout = f"\n({SCOUT})" if name in view.scouted else ""
            axes.set_title(NAMES[name] + scout, fontsize=10)
            if name in tables:
                draw_table(axes, scale[name], tables[name], norm)
                draw_marginals(axes, scale[name], tables[name])
            else:
                label_grid(axes, scale[name])
                say(axes, "not measured")
        name = view.distribution
        if name in view.scouted and name in view.designs:
            _draw_design(canvas.add_subplot(grid[1, :2]), view, name)
            bounds = canvas.add_subplot(grid[1, 2:])
        else:
            axes = canvas.add_subplot(grid[1, 0])
            label_grid(axes, scale[name])
            if tree := leaves[name]:
                draw_table(axes, scale[name], tables[name], norm)
                draw_leaves(axes, scale[name], tree.partition, 0.2)
                kind = "Scout" if name in view.scouted else "Tree"
                axes.set_title(f"{kind} of {name}, {count_leaves(tree)}", fontsize=10)
            bounds = canvas.add_subplot(grid[1, 1:])
        draw_bounds(bounds, view, {key: self._curve(view, key) for key in COUNT_KINDS})
        bounds.set_title(f"Lower bound at {view.level}", fontsize=10)
        state = view.phase if view.running else "done" if view.complete else "stopped"
        canvas.suptitle(f"{state.capitalize()} (maps: {COUNTS[view.favour]})")
        stamp(canvas, view)

    def _curve(self, view: RunView, kind: CountKind) -> list[float]:
        if view.uid != self._uid:
            self._uid, self._bounds = view.uid, {}
        if view.is_withheld(kind):
            return [0.0] * len(view.moments)
        curve = []
        for moment in view.moments[:-1]:
            key = kind, moment.bench_seconds
            if key not in self._bounds:
                self._bounds[key] = moment.certified(kind)
            curve.append(self._bounds[key])
        return [*curve, view.certified(kind)]


def _draw_design(axes: Axes, view: RunView, name: str) -> None:
    design, pixels = by_weight(view.designs[name], view.favour), view.calibration.pixels
    draw_masks(axes, design.mask_a, Scale(name, pixels))
    draw_masks(axes, design.mask_b, Scale(name, pixels), left=pixels)
    axes.axvline(pixels, color="gray")
    half = pixels // 2
    axes.set_xticks(range(0, 2 * pixels, half), ["0", str(half)] * 2)
    axes.set(xlim=(0, 2 * pixels), ylabel="Mask pair, by weight")
    axes.set_xlabel(f"Alice's {name}, then Bob's (pixels)")
    axes.set_title(f"Masks of the last sweep of {name} (white is open)", fontsize=10)
