"""The fixed vocabulary of the documents."""

from typing import Literal

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

FORMAT, NEWEST_FORMAT = 4, 5
"""A run has the newer format only if a reader of format 4 would overstate its bound."""
KEY = "ebitscan"
"""The start document's entry that marks a run as ours and holds its header."""

TABLE_PLAN = "table"
"""The header's plan for count tables in discrete bases. Such a run has no masks."""

SIDES = ("a", "b")
NAMES = {"a": "Alice", "b": "Bob"}

CountKind = Literal["raw", "subtracted"]
COUNT_KINDS: tuple[CountKind, CountKind] = ("raw", "subtracted")

MONITOR = "monitor"
"""The phase of rows that only watch the source's brightness."""

ALPHA, BETA, GAMMA = 0.002, 2.0, 0.15
"""The paper's settings of the quad-tree."""
