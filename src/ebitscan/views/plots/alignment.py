"""The picture that follows an alignment."""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..results import alignment as words
from ..results.alignment import AlignmentFrame, Figures
from .run_figure import BLUE, COLOURS, say

_MARKERS = "os^D"


def draw_alignment(canvas: Figure, frame: AlignmentFrame) -> None:
    canvas.clear()
    now = frame.history[-1]
    # Fixed margins: a layout engine would double the time per frame.
    top = canvas.add_gridspec(
        1, 4, left=0.07, right=0.98, bottom=0.6, top=0.86, wspace=0.4
    )
    for place, (name, own) in enumerate(now["distributions"].items()):
        axes = canvas.add_subplot(top[place])
        _draw_ridge(axes, name, own, now["pixels"], COLOURS[place])
    low = canvas.add_gridspec(
        2, 1, left=0.64, right=0.98, bottom=0.08, top=0.47, hspace=0.12
    )
    ridges = canvas.add_subplot(low[0])
    _draw_widths(ridges, frame)
    _draw_bound(canvas.add_subplot(low[1], sharex=ridges), frame)
    rows = "\n".join(words.table(now))
    canvas.text(0.015, 0.47, rows, family="monospace", fontsize=9, va="top")
    bound = textwrap.fill(words.allowance(now), 78)
    canvas.text(0.015, 0.02, f"{bound}\n{words.heading(now)}", fontsize=10)
    advice = "Ended. " * (not frame.running) + words.next_step(now)
    canvas.suptitle(textwrap.fill(advice, 95), fontsize=14)


def _draw_ridge(
    axes: Axes, name: str, own: Figures | None, pixels: int, colour: str
) -> None:
    """Outline the pairs at two sigmas, on the mirrors of both sides."""
    axes.set(xlim=(0, pixels), ylim=(0, pixels), aspect="equal")
    axes.set(xlabel="Bob's pixel", ylabel="Alice's pixel")
    axes.set_title(name, fontsize=11)
    ticks = [0, pixels // 2, pixels]
    axes.set(xticks=ticks, yticks=ticks)
    axes.grid(color="0.85")
    axes.set_axisbelow(True)
    if not (own and own["centre"]):
        say(axes, "no light" if own else "not measured")
        return
    turn = np.linspace(0, 2 * np.pi, 100)
    bob = 2 * own["sigma"]["b"] * np.cos(turn)
    across = 2 * (own["ridge"] or own["sigma"]["a"]) * np.sin(turn)
    alice = (own["slope"] or 0) * bob + across
    middle = own["centre"]["b"], own["centre"]["a"]
    axes.fill(middle[0] + bob, middle[1] + alice, color=colour, fill=bool(own["ridge"]))
    axes.plot(*middle, "k+", markersize=10)


def _draw_widths(axes: Axes, frame: AlignmentFrame) -> None:
    for place, name in enumerate(frame.history[-1]["distributions"]):
        points = [
            (then["bench_seconds"], own["ridge"])
            for then in frame.history
            if then["measured"] == name
            and (own := then["distributions"][name])["settled"]
            and own["ridge"]
        ]
        times, widths = np.reshape(points, (-1, 2)).T
        marks = f"{_MARKERS[place]}-"
        axes.plot(times, widths, marks, color=COLOURS[place], markersize=4, label=name)
    axes.set(ylabel="Ridge (px)", ylim=(0, max(1.1 * axes.get_ylim()[1], 1)))
    axes.tick_params(labelbottom=False)
    axes.legend(ncols=4, fontsize=8, loc=(0, 1), frameon=False)


def _draw_bound(axes: Axes, frame: AlignmentFrame) -> None:
    times = [then["bench_seconds"] for then in frame.history]
    ebits = np.array([then["would_allow"]["ebits"] for then in frame.history], float)
    axes.plot(times, ebits, color=BLUE, marker=".")
    if best := frame.history[-1]["would_allow"]["best"]:
        axes.axhline(best, color="gray", linestyle="--", label="best so far")
        axes.legend(fontsize=8, loc="lower right", frameon=False)
    axes.set(xlabel="Bench time (s)", ylabel="Would allow\n(ebits)")
    axes.set(xlim=(times[0], times[-1] + 1), ylim=(0, 1.15 * (best or 1)))
