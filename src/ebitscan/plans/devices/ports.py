"""The ports of the DMDs at which a bench counts."""

from collections.abc import Mapping
from typing import Any

from ...drivers.burst_protocols import PortPair

ALL_PAIRS = tuple((alice, bob) for alice in (False, True) for bob in (False, True))
"""Whether Alice's port is the off one, and whether Bob's is. The on ports are first."""


class Ports:
    """Each DMD has a detector at its on port, and perhaps one at its off port.

    Attributes
    ----------
    delay_ns
        By side, how much later the off port's pulses come than the on port's.
    counted
        The pairs of ports over which a row is summed. Each counts for an equal share of
        the dwell. A scan needs all that the bench has.
    """

    def __init__(
        self, are_both: bool = False, delay_ns: Mapping[Any, float] | None = None
    ) -> None:
        self.are_both, self.delay_ns = are_both, dict(delay_ns or {})
        self.counted = ALL_PAIRS if are_both else ALL_PAIRS[:1]

    def pairs(self) -> list[PortPair]:
        """Return all of the bench's pairs of detectors, counted or not."""
        a, b = (self.delay_ns.get(side, 0.0) for side in "ab")
        found = ALL_PAIRS if self.are_both else ALL_PAIRS[:1]
        return [PortPair(alice, bob, b * bob - a * alice) for alice, bob in found]
