"""Draw a one-dimensional mask on a DMD's mirrors."""

import numpy as np
from numpy.typing import NDArray

from .protocols import Axis

WIDTH_UM = 512 * 10.8
ACTIVE_COLUMNS = 512
ACTIVE_ROWS = 1024
"""Rows are half as far apart as columns, so the active area is a square."""


def draw(mask: NDArray[np.bool_], axis: Axis) -> NDArray[np.bool_]:
    """Return the active area, indexed ``[row, column]``, striped by `mask`."""
    mirrors = ACTIVE_COLUMNS if axis == "x" else ACTIVE_ROWS
    if mirrors % len(mask):
        raise ValueError(f"{len(mask)} pixels do not divide {mirrors} mirrors")
    line = np.repeat(mask, mirrors // len(mask))
    stripes = line[np.newaxis, :] if axis == "x" else line[:, np.newaxis]
    return np.broadcast_to(stripes, (ACTIVE_ROWS, ACTIVE_COLUMNS))
