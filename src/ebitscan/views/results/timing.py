"""The histogram of delays, summed over the rows with all mirrors open."""

from typing import NamedTuple

import numpy as np

from ...core.controls import ControlCounts
from ...core.records import Floats


class Timing(NamedTuple):
    edges_ns: Floats
    counts: Floats
    windows: list[tuple[str, int, int]]
    """Each window's name, its first bin, and the bin after its last."""


def timing_of(controls: ControlCounts) -> Timing | None:
    """Return the histogram; None before any open row."""
    if not np.ndim(controls.histogram):
        return None
    windows = controls.calibration.windows
    bins, side = windows.bins, windows.background
    start = side + windows.gap
    return Timing(
        (windows.first_bin + np.arange(bins + 1)) * windows.bin_ps / 1000,
        np.asarray(controls.histogram, float),
        [
            ("background", 0, side),
            ("coincidence", start, start + windows.peak),
            ("background", bins - side, bins),
        ],
    )
