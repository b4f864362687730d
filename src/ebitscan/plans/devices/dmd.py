"""A micromirror array."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray
from ophyd import Component
from ophyd.status import Status

from ...core import masks
from ...core.errors import InputError
from ...drivers.burst_protocols import BurstLimits, BurstMirrors
from ...drivers.frames import draw
from ...drivers.protocols import Axis, MirrorArray
from ...drivers.timetags.programme import Programme
from .base import FINISHED, UNKNOWN, InstrumentDevice, Movement, Setting, status_of


@dataclass(frozen=True, eq=False)
class BoardLoad:
    """The masks of a burst on one board. Entry ``k`` shows ``masks[slots[k]]``."""

    masks: Sequence[str]
    slots: Sequence[int]


class Dmd(InstrumentDevice):
    """Shows a one-dimensional binary mask along `axis`.

    Set it to a mask's text, such as ``"0:256"``, or to an array of zeros and ones.
    Bluesky's scans cannot compare NumPy arrays, so give them text or lists.
    """

    mask = Component(Movement, move="set", value="", kind="hinted")
    axis = Component(Movement, move="turn", value="x")
    settle_time = Component(
        Setting, value=0.1, low=0, high=10, units="s", kind="config"
    )

    def __init__(self, driver: MirrorArray, **kwargs: Any):
        self.driver = driver
        super().__init__(driver, **kwargs)

    @property
    def position(self) -> str:
        """The mask that the mirrors last confirmed."""
        return self.mask.get()

    def locate(self) -> dict[str, str]:
        """Return the mask to restore later, or "unknown" before the first."""
        known = self.position if self._known_state else UNKNOWN
        return {"setpoint": known, "readback": known}

    def close(self) -> None:
        """Release the DMD. A real one goes dark."""
        if not self._instant:
            self.mask.publish("")
        super().close()

    def set(self, mask: str | ArrayLike) -> Status:
        """Start to show a mask.

        Parameters
        ----------
        mask : str or array_like
            Its text, or a zero or one for each pixel.

        Returns
        -------
        ophyd.Status
            Done once the mirrors have settled.
        """
        if isinstance(mask, str) and mask == UNKNOWN:
            return FINISHED
        text, axis = self._as_text(mask), self.axis.get()
        return status_of(lambda: self.show(text, axis), self._instant)

    def turn(self, axis: Axis) -> Status:
        """Start to show the present mask along `axis`."""
        if axis not in ("x", "y"):
            raise InputError(f"{self.name}: the axis is 'x' or 'y', not {axis!r}")
        if self._known_state is None and not self.position:
            self.axis.publish(axis)
            return FINISHED
        return status_of(lambda: self.show(self.position, axis), self._instant)

    def show(self, text: str, axis: Axis) -> None:
        """Draw a mask, and return once the mirrors have settled."""
        mask = masks.decode(text, self.driver.pixels)
        settle = self.settle_time.get()
        self._move("show", (text, axis), lambda: self.driver.show(mask, axis, settle))
        self.mask.publish(text)
        if axis != self.axis.get():
            self.axis.publish(axis)

    def check(self) -> None:
        """Fail unless the driver finds its mask still up, if it can tell."""
        if check := getattr(self.driver, "check", None):
            self._move("check", self._known_state, check)

    def shows(self, text: str, axis: Axis) -> bool:
        """Return whether this mask is known to be up."""
        return self._known_state == (text, axis)

    @property
    def burst_limits(self) -> BurstLimits | None:
        """What the board can do in a burst; None if it has no bursts."""
        return getattr(self.driver, "limits", None)

    def holds(self, load: BoardLoad) -> bool:
        """Return whether these masks are known to be loaded."""
        return self._known_state is load

    def arm(self, load: BoardLoad, axis: Axis, programme: Programme) -> None:
        """Get ready for a burst, and upload its masks unless they are loaded."""
        if self.holds(load):
            return self._move("arm", load, lambda: self._board.arm(programme))
        shown = [masks.decode(text, self.driver.pixels) for text in load.masks]
        self._move(
            "load", load, lambda: self._board.load(shown, axis, load.slots, programme)
        )
        self.mask.publish("")
        if axis != self.axis.get():
            self.axis.publish(axis)
        return None

    def start_burst(self) -> None:
        """Begin to step through the loaded masks."""
        self._move("start", self._known_state, self._board.start)

    def stop_burst(self) -> None:
        """End a burst, and fail if the board reports a fault."""
        self._move("stop", self._known_state, self._board.stop)

    def forget(self) -> None:
        """Trust nothing that the board holds, so that it is sent again."""
        self._known_state = None

    @property
    def _board(self) -> BurstMirrors:
        return cast(BurstMirrors, self.driver)

    def frame(self) -> NDArray[np.bool_]:
        """Return the 1024 rows of 512 mirrors as they were last drawn."""
        return draw(masks.decode(self.position, self.driver.pixels), self.axis.get())

    def _as_text(self, mask: str | ArrayLike) -> str:
        pixels = self.driver.pixels
        values = masks.decode(mask, pixels) if isinstance(mask, str) else mask
        if np.shape(values) != (pixels,) or not np.isin(values, (0, 1)).all():
            raise InputError(
                f"{self.name}: a mask is {pixels} zeros and ones, or text such as "
                f"'0:{pixels // 2}'"
            )
        return masks.encode(values)
