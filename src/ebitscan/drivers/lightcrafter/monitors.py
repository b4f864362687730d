"""Choose the monitor that is a DMD."""

from typing import NamedTuple

from ...core.errors import InstrumentError
from .settings import FRAME_COLUMNS, FRAME_ROWS

_SIZE = f"{FRAME_COLUMNS} x {FRAME_ROWS}"


class Monitor(NamedTuple):
    """A monitor's name and its place on the desktop."""

    name: str
    x: int
    y: int
    width: int
    height: int

    def overlaps(self, other: "Monitor") -> bool:
        """Whether the two show some of the same pixels."""
        return (
            self.x < other.x + other.width
            and other.x < self.x + self.width
            and self.y < other.y + other.height
            and other.y < self.y + self.height
        )


def choose(name: str, table: str, wanted: int | str, found: list[Monitor]) -> Monitor:
    """Return the monitor called `wanted`, or the DMD-sized one of that rank.

    Ranks count from the left, and leave out the user's own screens.
    """
    dmds = sorted(
        (m for m in found if (m.width, m.height) == (FRAME_COLUMNS, FRAME_ROWS)),
        key=lambda m: (m.x, m.y),
    )
    for rank, monitor in enumerate(dmds):
        if wanted not in (rank, monitor.name):
            continue
        for other in found:
            if other is not monitor and other.overlaps(monitor):
                raise InstrumentError(
                    f"{name}: monitor '{monitor.name}' mirrors or overlaps "
                    f"'{other.name}'. Extend the desktop so that they lie side by side."
                )
        return monitor
    listing = ", ".join(f"'{m.name}' at {m.width} x {m.height}" for m in found)
    raise InstrumentError(
        f"{name}: there is no monitor {wanted!r} at {_SIZE} (found: "
        f"{listing or 'none'}). Extend the desktop onto the DMD at exactly {_SIZE} "
        f"with 100% scaling, and check {table}.monitor."
    )
