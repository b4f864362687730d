"""Exchange commands with a DLPC350 controller over USB HID."""

import struct
import time
from collections.abc import Sequence
from contextlib import ExitStack
from enum import IntEnum
from typing import Any, Protocol

from ...errors import InstrumentError
from ..lifecycle import claim, missing_extra
from .settings import DmdSettings

_VENDOR, _PRODUCT = 0x0451, 0x6401
_REPORT_BYTES = 64
_READ, _REPLY_WANTED, _ERROR = 0x80, 0x40, 0x20
_ATTEMPTS, _MOST_STALE = 2, 64


class Command(IntEnum):
    """The DLPC350 commands in use."""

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

    @property
    def label(self) -> str:
        """How an error names this command."""
        return f"command {self.value:04X} ({self.name.lower().replace('_', ' ')})"


class HidDevice(Protocol):
    """The part of ``hid.device`` in use."""

    def open_path(self, path: bytes, /) -> None: ...

    def write(self, report: bytes, /) -> int: ...

    def read(self, max_length: int, timeout_ms: int, /) -> Sequence[int]: ...

    def close(self) -> None: ...


class HidTransport(Protocol):
    """The part of hidapi's ``hid`` module in use."""

    def enumerate(self, vendor: int, product: int, /) -> list[dict[str, Any]]: ...

    def device(self) -> HidDevice: ...


class UsbLink:
    """An open board. Every command waits for its own reply."""

    def __init__(self, name: str, device: HidDevice, timeout: float) -> None:
        self.name = name
        self._device = device
        self._timeout = timeout
        self._sequence = 0
        self._echoes: bool | None = None
        """Whether replies carry their command's number. The first reply tells."""

    def write(self, command: Command, *data: int) -> None:
        """Send `data` and wait for the acknowledgement."""
        self._exchange(_REPLY_WANTED, command, bytes(data))

    def read(self, command: Command) -> bytes:
        """Return the board's answer to `command`."""
        answer = self._exchange(_READ | _REPLY_WANTED, command, b"")
        if not answer:
            raise InstrumentError(f"{self.name}: empty reply to {command.label}.")
        return answer

    def _exchange(self, flags: int, command: Command, data: bytes) -> bytes:
        # Repeating is harmless: at worst it fills a second, unused pattern entry.
        for _ in range(_ATTEMPTS):
            self._sequence = self._sequence % 255 + 1
            header = struct.pack(
                "<xBBHH", flags, self._sequence, 2 + len(data), command
            )
            try:
                report = (header + data).ljust(1 + _REPORT_BYTES, b"\0")
                # Without that number, a late reply would pass for the next one.
                for _ in range(0 if self._echoes else _MOST_STALE):
                    if not self._device.read(_REPORT_BYTES, 1):
                        break
                if self._device.write(report) < 0:
                    raise OSError("write error")
                reply = self._await_reply()
            except (OSError, ValueError) as error:
                raise InstrumentError(
                    f"{self.name}: USB failed at {command.label}: {error}. Check the "
                    "board's power and USB cable."
                ) from error
            if reply is None:
                continue
            if reply[0] & _ERROR:
                raise InstrumentError(
                    f"{self.name}: the board refused {command.label}."
                )
            return reply[4 : 4 + int.from_bytes(reply[2:4], "little")]
        raise InstrumentError(
            f"{self.name}: no reply to {command.label}. Close TI's GUI if it is open; "
            "otherwise switch the board off and on."
        )

    def _await_reply(self) -> bytes | None:
        deadline = time.perf_counter() + self._timeout
        left = self._timeout
        while left > 0:
            # hidapi takes a timeout of 0 to mean for ever.
            reply = bytes(self._device.read(_REPORT_BYTES, max(1, int(left * 1000))))
            if len(reply) >= 4 and self._echoes is None:
                self._echoes = reply[1] != 0
            if len(reply) >= 4 and (reply[1] == self._sequence or not self._echoes):
                return reply
            left = deadline - time.perf_counter()
        return None


def connect(
    name: str,
    table: str,
    settings: DmdSettings,
    hid: HidTransport | None,
    undo: ExitStack,
) -> UsbLink:
    """Open the board that `settings` names, and push its release on `undo`."""
    hid = hid or _hidapi(name)
    path = _find(name, table, settings.board, hid)
    board = f"board {path.decode(errors='replace')}"
    undo.enter_context(claim(("HID", path), name, board, f"Correct {table}.board."))
    device = hid.device()
    try:
        device.open_path(path)
    except OSError as error:
        raise InstrumentError(
            f"{name}: cannot open USB {board} ({error}). Close TI's GUI and any other "
            "program that uses it; on Linux, add a udev rule for USB device 0451:6401."
        ) from error
    undo.callback(device.close)
    return UsbLink(name, device, settings.reply_timeout_seconds)


def _hidapi(name: str) -> HidTransport:
    try:
        import hid
    except ImportError as error:
        raise missing_extra(name, "hidapi") from error
    if not hasattr(hid, "device"):
        raise InstrumentError(
            f"{name}: the package 'hid' hides hidapi. Uninstall both, then "
            "pip install hidapi."
        )
    return hid


def _find(name: str, table: str, board: int | str, hid: HidTransport) -> bytes:
    paths = sorted(
        {
            entry["path"]
            for entry in hid.enumerate(_VENDOR, _PRODUCT)
            if entry["interface_number"] == 0
            or (entry["interface_number"] == -1 and entry["usage_page"] == 0xFF00)
        }
    )
    found = []
    for number, path in enumerate(paths):
        text = path.decode(errors="replace")
        if board in (number, text):
            return path
        found.append(f"{number} = '{text}'")
    # Ranks close up when a board is unplugged, so the missing one may be the other.
    which = "both boards'" if found and isinstance(board, int) else "its"
    raise InstrumentError(
        f"{name}: board {board!r} is not on USB (found: {', '.join(found) or 'none'}). "
        f"Check {which} power and USB cable, and {table}.board."
    )
