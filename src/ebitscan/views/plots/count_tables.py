"""Pictures of tables of counts."""

import math

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import LogNorm, PowerNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from ..results.tables import TablesFrame
from .run_figure import NARROW

MAX_SIDE = 256


def count_table_figure(table: NDArray[np.float64]) -> Figure:
    """A logarithmic map of a table that is not all zero. Empty cells are black."""
    rows, columns = table.shape
    # Blocks are summed, since resampling could drop a ridge that is one cell wide.
    steps = [math.ceil(length / MAX_SIDE) for length in table.shape]
    for axis, step in enumerate(steps):
        table = np.add.reduceat(table, np.arange(0, table.shape[axis], step), axis)
    shown = np.ma.masked_equal(table, 0)
    figure = Figure(figsize=(NARROW, 3.2), layout="constrained")
    axes = figure.subplots()
    image = axes.imshow(
        shown.T,
        cmap=colormaps["viridis"].with_extremes(bad="black"),
        norm=LogNorm(min(shown.min(), shown.max() / 10), shown.max()),
        origin="lower",
        extent=(-0.5, rows - 0.5, -0.5, columns - 0.5),
        aspect="auto",
        interpolation="nearest",
    )
    axes.set(xlabel="A's outcome", ylabel="B's outcome")
    for ruler in (axes.xaxis, axes.yaxis):
        ruler.set_major_locator(MaxNLocator(6, integer=True))
    block = "" if steps == [1, 1] else f" per {steps[0]} x {steps[1]} cells"
    figure.colorbar(image, label=f"Counts{block}")
    return figure


def draw_tables(canvas: Figure, frame: TablesFrame) -> None:
    """Draw a table scan's tables side by side, each scaled to its own fullest cell."""
    canvas.clear()
    shown = len(frame.means)
    rows = round(math.sqrt(shown / 1.6))
    grid = canvas.add_gridspec(
        rows, math.ceil(shown / rows), left=0.06, right=0.98, bottom=0.12, hspace=0.4
    )
    colours = colormaps["viridis"].with_extremes(bad="lightgrey")
    for basis, table in enumerate(frame.means):
        axes = canvas.add_subplot(grid[basis])
        most = float(np.nan_to_num(table).max())
        # The square root keeps rare mismatches in sight.
        norm = PowerNorm(0.5, 0, most or 1)
        axes.imshow(table.T, colours, norm, origin="lower", interpolation="nearest")
        digits = 0 if most > 10 else 1
        axes.set_title(f"basis {basis}: up to {most:,.{digits}f}", size=10)
        axes.set(xticks=[0, len(table) - 1], yticks=[0, len(table) - 1])
    some = f" The first {shown} of {frame.bases} bases." * (shown < frame.bases)
    canvas.supxlabel(
        "Mean coincidences in one count, with Alice's outcome across and Bob's up. "
        f"Grey is not yet measured.{some}",
        size=10,
    )
    canvas.suptitle(frame.title, size=14)
