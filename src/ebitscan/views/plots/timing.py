"""The histogram of delays between the two detectors."""

from ..results.timing import timing_of
from ..results.view import NothingToDraw, RunView
from .choice import Choice
from .run_figure import BLUE, ORANGE, Panels, new_panels

_WINDOWS = {"coincidence": (BLUE, ""), "background": (ORANGE, "//")}


def timing(view: RunView, choice: Choice) -> Panels:
    found = timing_of(view.certificate.controls)
    if found is None or not found.counts.any():
        raise NothingToDraw("no row with all mirrors open has any counts")
    title = "Timing histogram, all mirrors open"
    (axes,), edges = new_panels(view, choice, title, (6.4, 3.8)), found.edges_ns
    for name, start, stop in found.windows:
        colour, hatch = _WINDOWS[name]
        label = f"{name} window" + "s" * (name == "background")
        axes.axvspan(
            edges[start],
            edges[stop],
            facecolor=(colour, 0.25),
            edgecolor=(colour, 0.4),
            linewidth=0,
            hatch=hatch,
            label=None if stop == len(found.counts) else label,
        )
    axes.stairs(found.counts, edges, baseline=None, color="black")
    axes.set(yscale="log", xlim=edges[[0, -1]], xlabel="Delay (ns)")
    axes.set_ylabel(f"Counts per {view.calibration.windows.bin_ps:g} ps")
    least, most = max(found.counts.min(), 1) / 2, found.counts.max()
    # The top third is left to the legend.
    axes.set_ylim(least, max(most * (most / least) ** 0.55, 20 * least))
    axes.legend(loc="upper left", fontsize="small")
    return [axes]
