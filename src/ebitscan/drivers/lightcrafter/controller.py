"""Keep a DLPC350 in 1-bit pattern mode, where each pixel is one mirror.

Video mode would resample and dither. The state is checked with every mask, and again
before a row is kept. Three things are assumed, and unverified: a waking board may not
answer, a reply may lack its number, and USB paths survive replugging. Little harm comes
if they are wrong, since the ``monitor`` setting decides where masks go.
"""

import struct
import time
from contextlib import suppress

from ...core.errors import InstrumentError
from ..clock import wait_until
from .settings import FRAME_COLUMNS, FRAME_ROWS, DmdSettings
from .usb import Command, UsbLink

_VIDEO_MODE, _PATTERN_MODE = 0, 1
_STOP, _START = 0, 2
_PARALLEL_PORT_24_BIT = 0x08
_PARKED, _RUNNING, _FROZEN = 0x01, 0x02, 0x04
_VALIDATING, _BAD_PERIOD, _BAD_PLANE = 0x80, 0x01, 0x02
_HARDWARE_FAULTS = {
    0x04: "a DMD reset-controller error",
    0x40: "a sequencer abort",
    0x80: "a sequencer error",
}
_FORCED_SWAP = 0x08
_PERIOD_TOLERANCE = 0.01
_RESTART = "Switch the board off and on."


class Controller:
    """The board behind `usb`; `table` is where the bench file sets it up."""

    def __init__(self, usb: UsbLink, table: str, settings: DmdSettings) -> None:
        self._usb = usb
        self._table = table
        self._settings = settings

    def wake(self) -> None:
        """From any state, go to video mode on the HDMI port with the LEDs off."""
        try:
            self._usb.write(Command.STANDBY, 0)
        except InstrumentError:
            # A waking board may not answer, so its state is asked for instead.
            time.sleep(self._settings.standby_seconds)
        self._expect(Command.STANDBY, 0x01, 0, "the board does not wake")
        self._expect(Command.HARDWARE_STATUS, 0x01, 0x01, "the board does not start")
        self._leds_off()
        self._set_mode(_VIDEO_MODE)
        self._usb.write(Command.INPUT_SOURCE, _PARALLEL_PORT_24_BIT)

    def start_patterns(self) -> None:
        """Show one bit plane of every video frame for the whole of that frame."""
        if self._settings.check_video:
            self._check_video(self._settings.state_timeout_seconds)
        self._set_mode(_PATTERN_MODE)
        self._stop()
        for command in (
            Command.FLIP_LONG_AXIS,
            Command.FLIP_SHORT_AXIS,
            Command.INVERT,
        ):
            self._usb.write(command, 0)
            self._expect(command, 0x01, 0, "the board still flips or inverts its masks")
        self._program()
        self._validate()
        self._start()
        self.check()

    def check(self) -> None:
        """Fail unless the mirrors follow the video and the LEDs are off."""
        if self._byte(Command.DISPLAY_MODE) & 1 != _PATTERN_MODE:
            raise self._error(
                Command.DISPLAY_MODE,
                "the board is in video mode, which blurs masks. Close TI's GUI and "
                "start again.",
            )
        hardware = self._byte(Command.HARDWARE_STATUS)
        for bit, fault in _HARDWARE_FAULTS.items():
            if hardware & bit:
                raise self._error(Command.HARDWARE_STATUS, f"{fault}. {_RESTART}")
        if hardware & _FORCED_SWAP and self._settings.check_forced_swap:
            raise self._error(
                Command.HARDWARE_STATUS,
                "a forced swap: a frame came before its pattern had ended. Check "
                f"{self._table}.period_us against the refresh rate.",
            )
        if self._settings.check_video:
            self._check_video(0.0)
        if not self._running():
            raise self._error(
                Command.MAIN_STATUS,
                "the mirrors no longer follow the video. Check the HDMI cable and "
                "that the screen has not been blanked.",
            )
        if self._byte(Command.LEDS) & 0x0F:
            raise self._error(
                Command.LEDS, "the LEDs are on, which can harm the detectors."
            )

    def standby(self) -> None:
        """Park the mirrors, by way of video mode as TI's own software does."""
        # Standby is worth trying even if the way there fails.
        with suppress(InstrumentError):
            self._set_mode(_VIDEO_MODE)
        self._usb.write(Command.STANDBY, 1)
        time.sleep(self._settings.standby_seconds)

    def _set_mode(self, mode: int) -> None:
        if self._byte(Command.DISPLAY_MODE) & 1 == mode:
            return
        if mode == _VIDEO_MODE:
            self._stop()
        self._usb.write(Command.DISPLAY_MODE, mode)
        stuck = "video" if mode == _PATTERN_MODE else "pattern"
        self._expect(Command.DISPLAY_MODE, 1, mode, f"the board stays in {stuck} mode")
        # A change of mode may hand the LEDs back to the sequencer.
        self._leds_off()

    def _leds_off(self) -> None:
        self._usb.write(Command.LEDS, 0)
        self._expect(Command.LEDS, 0x0F, 0, "the LEDs stay on")

    def _stop(self) -> None:
        self._usb.write(Command.SEQUENCER, _STOP)
        self._expect(Command.SEQUENCER, 3, _STOP, "the sequencer does not stop")

    def _check_video(self, timeout: float) -> None:
        hertz = 0.0

        def signal() -> str:
            nonlocal hertz
            status = self._usb.read(Command.VIDEO_STATUS).ljust(16, b"\0")
            lock, width, height, rate = struct.unpack_from("<BHH9xH", status)
            hertz = rate / 100
            return f"{width} x {height}" if lock & 3 == 2 else "no signal"

        wanted = f"{FRAME_COLUMNS} x {FRAME_ROWS}"
        if not wait_until(lambda: signal() == wanted, timeout, 0.1):
            raise self._error(
                Command.VIDEO_STATUS,
                f"the board receives {signal()} instead of {wanted}. Check its HDMI "
                "cable, and turn off scaling in the graphics driver.",
            )
        if (
            hertz
            and abs(self._settings.period_us * hertz / 1e6 - 1) > _PERIOD_TOLERANCE
        ):
            raise self._error(
                Command.VIDEO_STATUS,
                f"the video runs at {hertz:g} Hz, so a mask would not fill its frame. "
                f"Set {self._table}.period_us = {int(1e6 / hertz)}.",
            )

    def _program(self) -> None:
        write, settings = self._usb.write, self._settings
        write(Command.PATTERN_SOURCE, 0)  # the video port
        write(Command.PATTERN_COUNT, 0, 1, 0, 0)  # one entry, repeated
        write(Command.EXPOSURE, *struct.pack("<I", settings.period_us) * 2)
        write(Command.TRIGGER_MODE, 0)  # VSYNC
        write(Command.MAILBOX, 2)
        write(Command.MAILBOX_OFFSET, 0)
        # Triggered by VSYNC; one bit deep with no LED; swap buffers.
        write(Command.MAILBOX_DATA, 1 + 4 * settings.bit_plane, 0x01, 0x04)
        write(Command.MAILBOX, 0)

    def _validate(self) -> None:
        self._usb.write(Command.VALIDATE, 0)
        self._expect(Command.VALIDATE, _VALIDATING, 0, "validation does not end")
        verdict = self._byte(Command.VALIDATE)
        for bit, key in ((_BAD_PERIOD, "period_us"), (_BAD_PLANE, "bit_plane")):
            if verdict & bit:
                raise self._error(
                    Command.VALIDATE, f"the board rejects {self._table}.{key}."
                )

    def _start(self) -> None:
        # Some boards ignore the first start.
        for _ in range(2):
            self._usb.write(Command.SEQUENCER, _START)
            if wait_until(self._running, self._settings.state_timeout_seconds / 2, 0.1):
                return
        raise self._error(
            Command.SEQUENCER,
            "the pattern is valid, but the sequencer does not start. Check the HDMI "
            f"cable, and that {self._table}.period_us fits in one video frame.",
        )

    def _running(self) -> bool:
        status = self._byte(Command.MAIN_STATUS)
        return status & (_PARKED | _RUNNING | _FROZEN) == _RUNNING

    def _expect(self, command: Command, bits: int, value: int, problem: str) -> None:
        timeout = self._settings.state_timeout_seconds
        if not wait_until(lambda: self._byte(command) & bits == value, timeout, 0.1):
            raise self._error(command, f"{problem}. {_RESTART}")

    def _byte(self, command: Command) -> int:
        return self._usb.read(command)[0]

    def _error(self, command: Command, problem: str) -> InstrumentError:
        return InstrumentError(f"{self._usb.name}: {command.label}: {problem}")
