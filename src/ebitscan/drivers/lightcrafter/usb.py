"""The DLPC350 controller's commands, and how to reach it."""

from contextlib import ExitStack

from .. import dlpc_usb
from ..dlpc_usb import HidTransport, UsbLink
from .settings import DmdSettings

__all__ = ["Command", "HidTransport", "UsbLink", "connect"]

_PRODUCT = 0x6401


class Command(dlpc_usb.Command):
    """The DLPC350 commands in use.

    Repeating one is harmless: at worst it fills a second, unused pattern entry.
    """

    STANDBY = 0x0200
    VIDEO_STATUS = 0x071C
    FLIP_LONG_AXIS = 0x1008
    FLIP_SHORT_AXIS = 0x1009
    INPUT_SOURCE = 0x1A00
    LEDS = 0x1A07
    HARDWARE_STATUS = 0x1A0A
    MAIN_STATUS = 0x1A0C
    VALIDATE = 0x1A1A
    DISPLAY_MODE = 0x1A1B
    PATTERN_SOURCE = 0x1A22
    TRIGGER_MODE = 0x1A23
    SEQUENCER = 0x1A24
    EXPOSURE = 0x1A29
    INVERT = 0x1A30
    PATTERN_COUNT = 0x1A31
    MAILBOX_OFFSET = 0x1A32
    MAILBOX = 0x1A33
    MAILBOX_DATA = 0x1A34


def connect(
    name: str,
    table: str,
    settings: DmdSettings,
    hid: HidTransport | None,
    undo: ExitStack,
) -> UsbLink:
    """Open the board that `settings` names, and push its release on `undo`."""
    return dlpc_usb.connect(name, table, _PRODUCT, settings, hid, undo)
