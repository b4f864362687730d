"""One arm's choice between position and momentum."""

from typing import Any, get_args

from ophyd import Component
from ophyd.status import Status

from ...core.errors import InputError
from ...drivers import protocols
from ...drivers.protocols import Basis
from .base import FINISHED, UNKNOWN, InstrumentDevice, Movement, status_of


class BasisSelector(InstrumentDevice):
    """Set it to ``"position"`` or ``"momentum"``. It reads the last confirmed move."""

    basis = Component(Movement, move="set", value=UNKNOWN, kind="hinted")

    def __init__(self, driver: protocols.BasisSelector, **kwargs: Any):
        super().__init__(driver, **kwargs)
        self.driver = driver
        self.basis.name = self.name

    @property
    def position(self) -> str:
        """The last confirmed basis, or ``"unknown"``."""
        return self.basis.get()

    def set(self, basis: Basis) -> Status:
        """Start a move.

        Parameters
        ----------
        basis : {"position", "momentum"}
            Where to go.

        Returns
        -------
        ophyd.Status
            Done once the move is confirmed.
        """
        if str(basis) == UNKNOWN:
            return FINISHED
        if basis not in get_args(Basis):
            raise InputError(
                f"{self.name}: the basis is 'position' or 'momentum', not {basis!r}"
            )
        return status_of(lambda: self.select(basis), self._instant)

    def select(self, basis: Basis) -> None:
        """Move, and return once the move is confirmed."""
        self.basis.publish(UNKNOWN)
        self._move("select", basis, lambda: self.driver.select(basis))
        self.basis.publish(basis)

    def close(self) -> None:
        """Release the selector. A real one blocks both paths, and is in no basis."""
        if not self._instant:
            self.basis.publish(UNKNOWN)
        super().close()

    def is_at(self, basis: Basis) -> bool:
        """Return whether this basis is known to be selected."""
        return self._known_state == basis
