"""A whole stand-in lab, for the real drivers to run against.

::

    with standin_lab(tmp_path) as lab:
        def light(milliseconds, bins, bin_ps):
            on_a, on_b = lab.a.mirrors(), lab.b.mirrors()
            basis_a, basis_b = lab.a.basis(), lab.b.basis()
            ...
            return histogram, singles_a, singles_b

        lab.hydraharp.light = light
        instruments = lab.build(pixels=512)

Code that calls `build_instruments` itself needs ``lab.table`` (or ``lab.settings``)
and ``hid=lab.hid``, or else ``monkeypatch.setitem(sys.modules, "hid", lab.hid)``.
"""

from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass

import numpy as np

from ebitscan.drivers.lab import LabSettings, build_instruments
from ebitscan.drivers.lightcrafter.mirrors import LightCrafter
from ebitscan.errors import InstrumentError
from tests.drivers.standins.dlpc350 import Board, StandInHid
from tests.drivers.standins.elliptec import RotationMount, Slider, StandInBus
from tests.drivers.standins.hydraharp import StandInHydraHarp
from tests.drivers.standins.screen import StandInScreen

ACTIVE_AREA = np.s_[58:1082, 200:712]
"""Where the default settings put the masks, in `Arm.mirrors` or `Arm.pixels`."""


@dataclass
class Arm:
    """One arm, built as the default settings describe it."""

    screen: StandInScreen
    board: Board
    bus: StandInBus
    plate: RotationMount
    imaging_block: Slider
    fourier_block: Slider

    def pixels(self):
        """Return the window's pixels, as 0xRRGGBB indexed ``[row, column]``."""
        return self.screen.pixels()

    def mirrors(self):
        """Return which of the 1140 x 912 mirrors are on: none, unless set up right."""
        if self.board.plane is None:
            return np.zeros((1140, 912), dtype=bool)
        colour, bit = divmod(self.board.plane, 8)  # green, red, blue
        return self.pixels() & (1 << (8, 16, 0)[colour] + bit) != 0

    def transmission(self):
        """Return the share of the light that reaches the DMD by each path."""
        turned = float(np.sin(np.radians(2 * self.plate.degrees)) ** 2)
        return {
            "position": 0.0 if self.imaging_block.forward else 1 - turned,
            "momentum": 0.0 if self.fourier_block.forward else turned,
        }

    def basis(self):
        """Return the basis that gets nearly all of the light, or None."""
        return next(
            (b for b, share in self.transmission().items() if share > 0.99), None
        )


class StandInLab:
    """Arms `a` and `b`, a `hydraharp`, `hid`, and the ``[lab]`` `table` for them."""

    def __init__(self, folder, undo, screens, buses):
        self._undo = undo
        self.hydraharp = StandInHydraHarp(folder)
        self.hid = StandInHid()
        self.table = {"hydraharp": self.hydraharp.table}
        ports = [undo.enter_context(StandInBus({})) for _ in range(buses)]
        self.a = self._arm("a", screens[0], self.hid.boards[0], ports[0], "012")
        self.b = self._arm("b", screens[1], self.hid.boards[1], ports[-1], "345")

    def _arm(self, letter, screen, board, bus, addresses):
        modules = [RotationMount(), Slider(), Slider()]
        bus.modules.update(zip(addresses, modules, strict=True))
        self.table[f"basis_{letter}"] = {"port": bus.port}
        self.table[f"dmd_{letter}"] = {
            "x_display": screen.display,
            "monitor": 0,
            "standby_seconds": 0,
        }
        return Arm(screen, board, bus, *modules)

    @property
    def settings(self):
        return LabSettings.model_validate(self.table)

    def build(self, pixels=512):
        """Return the real drivers, unopened. They are closed when the lab ends."""
        instruments = drivers_with(self.hid, self.settings, pixels)
        for instrument in instruments[1:]:
            self._undo.callback(_close, instrument)
        return instruments


def drivers_with(hid, lab, pixels):
    """The real drivers, with a stand-in in place of hidapi."""
    dmds = {
        f"dmd_{side}": LightCrafter(
            side, getattr(lab, f"dmd_{side}").settings, pixels, hid
        )
        for side in "ab"
    }
    return build_instruments(lab, pixels, dmds)


def _close(instrument):
    with suppress(InstrumentError):
        instrument.close()


@contextmanager
def standin_lab(folder, *, buses=1, screens=None):
    """Start a lab in `folder`, with one serial bus or two, and end it afterwards.

    `screens`, a pair of `StandInScreen`, saves starting two X servers.
    """
    with ExitStack() as undo:
        screens = screens or [undo.enter_context(StandInScreen(folder)) for _ in "ab"]
        lab = StandInLab(folder, undo, screens, buses)
        try:
            yield lab
        finally:
            if lab.hydraharp.light_errors:
                raise lab.hydraharp.light_errors[0]
