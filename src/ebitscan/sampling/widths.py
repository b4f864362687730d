"""One distribution in a few numbers: its beams, its ridge and its rates."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..core.records import SIDES, Floats


@dataclass(frozen=True)
class Widths:
    """The beams and the ridge of one distribution, in pixels.

    Attributes
    ----------
    centre, sigma
        By side, the beam's mean from the grid's first edge, and its standard deviation.
    ridge
        The standard deviation of Alice's pixel, once Bob's is known.
    slope
        How many pixels Alice's photon moves for each of Bob's.
    """

    centre: dict[str, float]
    sigma: dict[str, float]
    ridge: float
    slope: float

    @classmethod
    def of(cls, table: Floats) -> Self:
        """Return the moments of a table ``[a, b]``."""
        table = table / table.sum()
        middles = np.arange(len(table)) + 0.5
        beams = table.sum(axis=1), table.sum(axis=0)
        centres = [float(beam @ middles) for beam in beams]
        a, b = (middles - centre for centre in centres)
        own_a, own_b, shared = beams[0] @ a**2, beams[1] @ b**2, a @ table @ b
        slope = float(shared / own_b) if own_b else 0.0
        return cls(
            dict(zip(SIDES, centres, strict=True)),
            {"a": float(own_a**0.5), "b": float(own_b**0.5)},
            max(float(own_a - slope * shared), 0.0) ** 0.5,
            slope,
        )


@dataclass(frozen=True)
class Rates:
    """Counts per second with all mirrors open.

    Attributes
    ----------
    singles
        By side.
    pairs, accidentals
        The true and the chance coincidences in the coincidence window.
    """

    singles: dict[str, float]
    pairs: float
    accidentals: float
