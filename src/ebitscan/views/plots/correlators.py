"""The measured correlators of a ridge run, against the fit that its maps show."""

from typing import Any

import numpy as np

from ..results.view import COUNTS, NothingToDraw, RunView
from .choice import Choice
from .run_figure import BLUE, Panels, new_panels
from .trees import NAMES

_CROWDED = 150
"""With more points than this, each is drawn fainter."""


def correlators(view: RunView, choice: Choice) -> Panels:
    name = choice.distribution
    if not (joint := view.joints.get(name)):
        raise NothingToDraw(f"{name} has not been measured")
    if joint.source == "tree":
        raise NothingToDraw("a quad-tree measures its leaves directly, and has no fit")
    found = joint.correlators
    if found is None or not len(found.measured):
        raise NothingToDraw(f"{name} has too few correlators for a fit")
    count, residuals = len(found.measured), found.residuals
    title = f"{NAMES[name]}, {COUNTS['subtracted']}"
    size = 5.2, 3.9 if choice.is_narrow else 4.6
    points, rest = panels = new_panels(
        view, choice, title, size, 2, sharex=True, height_ratios=(5, 2)
    )
    look: dict[str, Any] = {"color": BLUE, "marker": "o", "markersize": 2.5}
    look |= {"linestyle": "", "alpha": 0.8 if count < _CROWDED else 0.4}
    ends = np.array([found.fitted.min(), found.fitted.max()])
    points.errorbar(found.fitted, found.measured, found.sigma, elinewidth=0.6, **look)
    points.plot(ends, ends, color="black", linewidth=0.8, zorder=3)
    points.text(
        0.03,
        0.96,
        f"{count:,} readings, used in the fit\n"
        f"$\\chi^2$ per reading: {np.mean(residuals**2):.2f}",
        transform=points.transAxes,
        va="top",
        fontsize="small",
    )
    low, high = points.get_ylim()
    points.set(ylim=(low, high + 0.2 * (high - low)), ylabel="Measured correlator")
    rest.plot(found.fitted, residuals, **look)
    rest.axhspan(-2, 2, color="0.9", zorder=0)
    rest.axhline(0, color="black", linewidth=0.8)
    reach = max(1.15 * np.abs(residuals).max(), 3)
    rest.set(xlim=points.get_xlim(), ylim=(-reach, reach))
    rest.set(xlabel=f"Fitted correlator of {name}", ylabel="Residual\n($\\sigma$)")
    return panels
