"""A chart of the certified dimension against the number of bases."""

from collections.abc import Mapping, Sequence

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from .run_figure import NARROW, STYLES

LABELS = {"raw": "Raw counts", "subtracted": "Accidentals subtracted"}


def dimension_figure(
    bases: Sequence[int], dimensions: Mapping[str, Sequence[int]], outcomes: int
) -> Figure:
    """`dimensions` has a series for "raw", and perhaps one for "subtracted"."""
    figure = Figure(figsize=(NARROW, 3.2), layout="constrained")
    axes = figure.subplots()
    axes.axhline(
        outcomes, color="grey", linestyle=":", label=f"All {outcomes} outcomes"
    )
    for name, series in dimensions.items():
        axes.plot(bases, series, label=LABELS[name], **STYLES[name])
    axes.set(
        xlabel="Number of bases",
        ylabel="Certified Schmidt number",
        xlim=(1.5, max(bases) + 0.5),
        ylim=(0, 1.08 * outcomes),
    )
    for ruler in (axes.xaxis, axes.yaxis):
        ruler.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.legend(loc="best", frameon=False)
    return figure
