"""The drivers' protocols, over the simulated physics."""

import numpy as np
from numpy.typing import NDArray

from ..protocols import Axis, Basis, Exposure
from ..slm.settings import HologramSettings
from .physics import Physics


class _SimInstrument:
    def __init__(self, physics: Physics) -> None:
        self._physics = physics

    def open(self) -> None:
        """There is nothing to connect to."""

    def close(self) -> None:
        """There is nothing to release."""


class SimMirrorArray(_SimInstrument):
    def __init__(self, physics: Physics, side: str) -> None:
        super().__init__(physics)
        self._side = side
        self.pixels = physics.pixels

    def show(self, mask: NDArray[np.bool_], axis: Axis, settle: float) -> None:
        self._physics.show(self._side, mask, axis)
        self._physics.clock.start_move(settle)


class SimSlm(SimMirrorArray):
    """It draws no frames. The physics knows the orders of its hologram."""

    def __init__(self, physics: Physics, side: str, settings: HologramSettings) -> None:
        super().__init__(physics, side)
        self.hologram = settings.hologram(self.pixels)
        self.pitch_um = settings.pitch_um * self.hologram.binning
        self.least_wait = settings.least_wait

    def show(self, mask: NDArray[np.bool_], axis: Axis, settle: float) -> None:
        super().show(mask, axis, max(settle, self.least_wait))


class SimBasisSelector(_SimInstrument):
    def __init__(self, physics: Physics, side: str, seconds: float) -> None:
        super().__init__(physics)
        self._side, self._seconds = side, seconds

    def select(self, basis: Basis) -> None:
        self._physics.bases[self._side] = basis
        self._physics.clock.start_move(self._seconds)


class SimCorrelator(_SimInstrument):
    bins = 1024

    def __init__(self, physics: Physics, bin_ps: float) -> None:
        super().__init__(physics)
        self.bin_ps, self.start_stop = bin_ps, physics.flaws.start_stop

    def acquire(self, milliseconds: int, first_bin: int, bins: int) -> Exposure:
        return self._physics.expose(
            milliseconds / 1000, self.bin_ps / 1000, first_bin, bins
        )

    def simulate_ahead(self, distribution: str, mask_a: str, mask_b: str) -> None:
        """Do the slow part of simulating a row ahead. It changes no result."""
        self._physics.prepare(distribution, mask_a, mask_b)

    def interrupt(self) -> None:
        """A simulated exposure is over before anyone could interrupt it."""
