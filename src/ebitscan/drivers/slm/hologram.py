"""The phase pattern that acts as a mask. docs/how-to/slm.md says why it is exact."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.records import Floats
from ..protocols import Axis

CLOSED = math.pi
"""The phase of closed pixels. Fringing fields do least harm at the grating's mean."""
_ALLOWANCE = 0.035
"""The coupling tolerance for cross-talk as wide as a pixel of the mask. It costs more
than the most that tests/benchmarks/slm_effects.py finds cross-talk to add."""


class Hologram(NamedTuple):
    """A diagonal blazed grating on the open pixels. Lengths are in panel pixels."""

    binning: int
    """The width of one pixel of the mask."""
    period: int
    """The grating's, along x and along y alike."""
    crosstalk: float = 0.0
    """The standard deviation by which the panel blurs the phase."""

    @property
    def deflection(self) -> float:
        """How far apart the orders lie along each axis, in radians per mask pixel."""
        return 2 * math.pi * self.binning / self.period

    @property
    def coupling_tolerance(self) -> float:
        """What the bound allows for cross-talk, which changes the edges of a mask."""
        return _ALLOWANCE * math.sqrt(self.crosstalk / self.binning)

    def phase(self, mask: NDArray[np.bool_], axis: Axis) -> Floats:
        """Return the square that shows `mask`, in radians, as ``[row, column]``."""
        line = np.repeat(mask, self.binning)
        place = np.arange(len(line))
        steps = (np.arange(2 * len(line)) % self.period + 0.5) / self.period
        grating = 2 * math.pi * steps[np.add.outer(place, place)]
        return np.where(line if axis == "x" else line[:, np.newaxis], grating, CLOSED)
