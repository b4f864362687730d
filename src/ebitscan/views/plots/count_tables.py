"""A picture of a table of counts."""

import math

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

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
