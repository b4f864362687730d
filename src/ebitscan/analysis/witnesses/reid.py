"""The EPR-Reid product of a position table and a momentum table, as an estimate.

No finite sample limits a variance, since pairs too rare to be seen can carry any.
"""

import math
from collections.abc import Sequence

import numpy as np

from ...core.records import Floats


def reid_product(tables: Sequence[Floats], pixel_product: float) -> float:
    """The product of A's two inferred widths. Below 1/2 it indicates steering."""
    # Spreading A's outcome evenly over its pixel adds 1/12 to the variance.
    variances = (_inferred_variance(table) + 1 / 12 for table in tables)
    return pixel_product * math.sqrt(math.prod(variances))


def _inferred_variance(table: Floats) -> float:
    """The mean square of ``a`` about the best straight line in ``b``, in pixels."""
    shares = table / table.sum()
    rows, columns = shares.sum(axis=1), shares.sum(axis=0)
    a, b = (np.arange(p.size) - np.arange(p.size) @ p for p in (rows, columns))
    spread_b = columns @ b**2
    explained = (a @ shares @ b) ** 2 / spread_b if spread_b > 1e-12 else 0.0
    return max(float(rows @ a**2 - explained), 0.0)
