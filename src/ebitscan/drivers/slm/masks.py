"""Show masks on a square of a phase SLM."""

import time
from contextlib import ExitStack
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...core.errors import InputError, InstrumentError
from ..lifecycle import RealInstrument
from ..protocols import Axis
from ..registry import Make
from .hologram import CLOSED
from .panel import Panel, shared_panel, wait_part_of_a_frame
from .settings import SlmSettings


class SlmMasks(RealInstrument[Panel]):
    """The `MirrorArray` of `arm`. `slm` is the user's own slmsuite object, if any."""

    def __init__(
        self, arm: str, settings: SlmSettings, pixels: int, slm: Any = None
    ) -> None:
        super().__init__(f"SLM {arm.upper()}")
        self._table, self._settings, self._slm = f"lab.dmd_{arm}", settings, slm
        if settings.vendor == "own" and slm is None:
            raise InputError(
                f'[{self._table}] has vendor = "own", so give your slmsuite object as '
                f'load_bench(..., instruments={{"dmd_{arm}": slm}})'
            )
        self.pixels, self.hologram = pixels, settings.hologram(pixels)
        self.pitch_um = settings.pitch_um * self.hologram.binning
        self.least_wait = settings.least_wait

    def recentring(self, axis: Axis, offset: float) -> str | None:
        """Return the setting that moves the masks by this share of their length."""
        settings, key = self._settings, "origin_column" if axis == "x" else "origin_row"
        now, size = getattr(settings, key), settings.size_px
        sign = -1 if getattr(settings, f"flip_{axis}") else 1
        origin = max(round(now + sign * offset * size), 0)
        is_worth_it = abs(origin - now) >= size / 64
        return f"{self._table}.{key} = {origin}" if is_worth_it else None

    def _connect(self, undo: ExitStack) -> Panel:
        panel = undo.enter_context(shared_panel(self.name, self._settings, self._slm))
        panel.draw(self.name, CLOSED)
        undo.callback(panel.draw, self.name, CLOSED)
        return panel

    def show(self, mask: NDArray[np.bool_], axis: Axis, settle: float) -> None:
        """Draw `mask` along `axis`, then wait `settle` seconds, or `least_wait`."""
        mask = np.asarray(mask, dtype=bool)
        if mask.shape != (self.pixels,) or axis not in ("x", "y"):
            raise InstrumentError(
                f"{self.name}: show takes a mask of {self.pixels} pixels along x or y, "
                f"not one of shape {mask.shape} along {axis!r}."
            )
        if getattr(self._settings, f"flip_{axis}"):
            mask = mask[::-1]
        with self._use("show") as panel:
            written = panel.draw(self.name, self.hologram.phase(mask, axis))
            settled = written + max(settle, self.least_wait)
            time.sleep(max(0.0, settled - time.perf_counter()))
            wait_part_of_a_frame(self._settings.frame_hz)

    def check(self) -> None:
        """Fail if other code has drawn on the panel since the last mask."""
        with self._use("check") as panel:
            if not panel.is_unchanged():
                raise InstrumentError(
                    f"{self.name}: something else drew on the panel during the count."
                )


MAKE = Make("mirrors", SlmMasks, SlmSettings)
