"""The fixed vocabulary of the documents."""

from typing import Literal

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

FORMAT = 1
KEY = "ebitscan"
"""The start document's entry that marks a run as ours and holds its header."""

DISTRIBUTIONS = ("x", "y", "kx", "ky")
AXES = {"x": ("x", "kx"), "y": ("y", "ky")}
CONJUGATE = {"x": "kx", "y": "ky", "kx": "x", "ky": "y"}
SIDES = ("a", "b")
NAMES = {"a": "Alice", "b": "Bob"}

Figure = Literal["raw", "subtracted"]
FIGURES: tuple[Figure, Figure] = ("raw", "subtracted")

MONITOR = "monitor"
"""The phase of rows that only watch the source's brightness."""
