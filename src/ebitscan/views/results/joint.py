"""One joint distribution as best known, and its widths."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple, Self

import numpy as np
from scipy.special import ndtr

from ...core.records import COUNT_KINDS, CountKind, Floats
from ...core.witness.leaves import Leaves

Source = Literal["tree", "fit", "scout"]


class Correlators(NamedTuple):
    """Those that a fit used, as shares of the open rate, accidentals subtracted."""

    measured: Floats
    sigma: Floats
    """From the counts behind each one's masks."""
    fitted: Floats

    @property
    def residuals(self) -> Floats:
        """In standard deviations."""
        return (self.measured - self.fitted) / self.sigma


@dataclass(frozen=True)
class Joint:
    """Tables ``[a, b]`` that sum to 1, or are all zero without counts."""

    tables: Mapping[CountKind, Floats]
    source: Source
    """It is "scout" while a ridge run has too few rows for a fit."""
    misfit: float | None = None
    """A fit's chi squared for each reading."""
    correlators: Correlators | None = None

    @classmethod
    def of_leaves(cls, leaves: Leaves, source: Source) -> Self:
        return cls({kind: leaves.table(kind) for kind in COUNT_KINDS}, source)


def quantile(shares: Floats, level: float) -> float:
    """Return the place, in pixels, below which `level` of the light falls."""
    below = np.cumsum(shares) / shares.sum()
    pixel = int(np.searchsorted(below, level))
    return float(pixel + 1 - (below[pixel] - level) * shares.sum() / shares[pixel])


def width(shares: Floats) -> float:
    """Return half the range of the middle 68%, in pixels: sigma, for a Gaussian.

    Noise in a tree's large, dark leaves would swamp a standard deviation.
    """
    return (quantile(shares, ndtr(1)) - quantile(shares, ndtr(-1))) / 2


def ridge_width(table: Floats) -> float:
    """Return the width of Alice's pixel given Bob's, as a median over the pairs."""
    lit = table.T[table.any(axis=0)]
    widths = np.array([width(column) for column in lit])
    order = np.argsort(widths)
    return float(widths[order][int(quantile(lit.sum(axis=1)[order], 0.5) - 1e-9)])
