"""Entropies of tables, in bits."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import entr


def entropy(shares: ArrayLike) -> float:
    """The Shannon entropy of shares that sum to one."""
    return float(entr(np.asarray(shares, dtype=float)).sum()) / math.log(2)


def flag_entropy(share: float) -> float:
    """The most entropy of a flag that is raised with at most this probability."""
    return entropy([min(share, 0.5), max(1 - share, 0.5)])


def conditional_entropy(table: ArrayLike) -> float:
    """``H(A|B)`` of a table indexed ``[a, b]``, normalised by its own total."""
    shares = np.asarray(table, dtype=float)
    shares = shares / shares.sum()
    return entropy(shares) - entropy(shares.sum(axis=0))


def axis_ceiling(pixel_product: float) -> float:
    """``log2(2 pi / (dx dk))``: what one axis would give with no entropy at all."""
    return math.log2(2 * math.pi / pixel_product)


def holds_a_beam(pixels: int, pixel_product: float) -> bool:
    """Whether any beam can fall on the grid in both position and momentum.

    If none can, the witness is positive for every table, that of a product state too.
    """
    return pixels**2 * pixel_product >= 2 * math.pi


def correlation(table: ArrayLike) -> float:
    """Return the correlation coefficient of a table's row and column numbers."""
    shares = np.asarray(table, dtype=float) / np.sum(table)
    a, b = (
        np.arange(len(m)) - np.arange(len(m)) @ m
        for m in (shares.sum(1), shares.sum(0))
    )
    spread = math.sqrt((a**2 @ shares.sum(1)) * (b**2 @ shares.sum(0)))
    return float(a @ shares @ b) / spread if spread > 1e-12 else 0.0
