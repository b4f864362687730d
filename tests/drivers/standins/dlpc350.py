"""A strict stand-in for hidapi with LightCrafter 4500 boards behind it."""

import struct
import time
from collections import Counter, deque

STANDBY, VIDEO, SOURCE, LEDS = 0x0200, 0x071C, 0x1A00, 0x1A07
HARDWARE, MAIN, VALIDATE, MODE = 0x1A0A, 0x1A0C, 0x1A1A, 0x1A1B
PATTERN_SOURCE, TRIGGER, SEQUENCER, EXPOSURE = 0x1A22, 0x1A23, 0x1A24, 0x1A29
COUNT, OFFSET, MAILBOX, ENTRY = 0x1A31, 0x1A32, 0x1A33, 0x1A34
FLIP_LONG, FLIP_SHORT, INVERT = 0x1008, 0x1009, 0x1A30

_PATTERN_SETTINGS = {
    INVERT,
    PATTERN_SOURCE,
    TRIGGER,
    EXPOSURE,
    COUNT,
    OFFSET,
    MAILBOX,
    ENTRY,
}
_LENGTHS = {
    **dict.fromkeys(
        {STANDBY, SOURCE, LEDS, VALIDATE, MODE, SEQUENCER, FLIP_LONG, FLIP_SHORT}, 1
    ),
    **dict.fromkeys(_PATTERN_SETTINGS, 1),
    **{EXPOSURE: 8, COUNT: 4, ENTRY: 3},
}
_FRAME_US = 16_667


class Board:
    """A DLPC350 as it powers up: in video mode, with its LEDs on.

    Attributes
    ----------
    lose_reply
        ``lose_reply(command, is_read)`` says whether to act but not answer.
    late
        Whether a lost reply turns up just before the next one.
    ignore
        How many more times to acknowledge, but ignore, a ``(command, first byte)``.
    log, refused
        ``(command, data)`` of every request, and of those refused. Reads have None.
    """

    def __init__(self, path):
        self.path = path
        self.plugged = True
        self.held = False
        self.video = (912, 1140)
        self.hardware_status = 0x01
        self.standby = self.pattern_mode = self.running = self.validated = False
        self.leds = 0x08
        self.hertz, self.echoes = 60.0, True
        # Firmware may have left these on.
        self.registers = dict.fromkeys((FLIP_LONG, FLIP_SHORT, INVERT), b"\1")
        self.entries = {}
        self.lose_reply = lambda command, is_read: False
        self.late = False
        self.ignore = Counter()
        self.log, self.refused = [], []
        self.replies = deque()
        self._delayed = []
        self._offset = 0
        self._verdict = 0

    @property
    def plane(self):
        """The bit plane that the mirrors follow, or None if they follow none."""
        wanted = {SOURCE: b"\x08", PATTERN_SOURCE: b"\0", TRIGGER: b"\0"}
        wanted |= dict.fromkeys((FLIP_LONG, FLIP_SHORT, INVERT), b"\0")
        if not self.running or not wanted.items() <= self.registers.items():
            return None
        first, depth_and_leds, options = self.entries[0]
        exact = (first & 3, depth_and_leds, options) == (1, 1, 4)
        return first >> 2 if exact else None

    def receive(self, report):
        assert len(report) == 65 and report[0] == 0, "not a HID report"
        flags, sequence, length, command = struct.unpack_from("<BBHH", report, 1)
        is_read = bool(flags & 0x80)
        data = None if is_read else report[7 : 5 + length]
        self.log.append((command, data))
        answer = self._read(command) if is_read else self._write(command, data)
        if answer is None:
            self.refused.append((command, data))
            flags, answer = flags | 0x20, b""
        reply = struct.pack("<BBH", flags, sequence * self.echoes, len(answer)) + answer
        self.replies.extend(self._delayed)
        self._delayed = []
        if self.lose_reply(command, is_read):
            self._delayed = [reply] * self.late
        elif flags & 0x40:
            self.replies.append(reply)

    def _read(self, command):
        if command == VIDEO:
            locked = self.video and self.registers.get(SOURCE) == b"\x08"
            rate = round(100 * self.hertz)
            return struct.pack("<BHH9xH", 2, *self.video, rate) if locked else bytes(16)
        if command in (FLIP_LONG, FLIP_SHORT, INVERT):
            return self.registers[command]
        value = {
            STANDBY: self.standby,
            LEDS: self.leds,
            HARDWARE: self.hardware_status,
            MAIN: self.standby | self.running << 1,
            MODE: self.pattern_mode,
            SEQUENCER: 2 * self.running,
            VALIDATE: self._verdict,
        }.get(command)
        return None if value is None else bytes([value])

    def _write(self, command, data):
        if not self._allows(command, data):
            return None
        if self.ignore[command, data[0]]:
            self.ignore[command, data[0]] -= 1
        else:
            self._obey(command, data)
        return struct.pack("<H", command)

    def _allows(self, command, data):
        if len(data) != _LENGTHS.get(command):
            return False
        if command == STANDBY:
            return not (data[0] and self.pattern_mode)
        if self.standby:
            return False
        if command == SEQUENCER:
            return self.pattern_mode and (data[0] != 2 or self.validated)
        if command in (OFFSET, ENTRY) and self.registers.get(MAILBOX) != b"\2":
            return False
        if command in _PATTERN_SETTINGS or command == VALIDATE:
            return self.pattern_mode and not self.running
        return not (command == MODE and self.running and not data[0])

    def _obey(self, command, data):
        self.registers[command] = data
        if command in _PATTERN_SETTINGS:
            self.validated = False
        if command == STANDBY:
            self.standby = bool(data[0])
        elif command == LEDS:
            self.leds = data[0]
        elif command == MODE:
            self.pattern_mode, self.leds = bool(data[0]), 0x08
        elif command == OFFSET:
            self._offset = data[0]
        elif command == ENTRY:
            self.entries[self._offset] = data
            self._offset += 1
        elif command == VALIDATE:
            self._validate()
        elif command == SEQUENCER:
            self.running = data[0] == 2 and bool(self.video)

    def _validate(self):
        exposure, period = struct.unpack("<II", self.registers.get(EXPOSURE, bytes(8)))
        timed = 235 <= exposure <= period <= _FRAME_US
        listed = (
            self.registers.get(COUNT) == b"\0\1\0\0"
            and self.registers.get(MAILBOX) == b"\0"
            and self.entries.get(0, b"\xff")[0] >> 2 < 24
        )
        self.validated = timed and listed
        self._verdict = 0x08 | (not timed) | (not listed) << 1


class Handle:
    """As ``hid.device``."""

    def __init__(self, boards):
        self._boards = boards
        self._board = None

    def open_path(self, path):
        board = next((b for b in self._boards if b.path == path and b.plugged), None)
        if board is None or board.held:
            raise OSError("open failed")
        board.held = True
        self._board = board

    def write(self, report):
        if self._board is None:
            raise ValueError("not open")
        if not self._board.plugged:
            return -1
        self._board.receive(bytes(report))
        return len(report)

    def read(self, max_length, timeout_ms=0):
        assert timeout_ms > 0, "this read could wait for ever"
        if self._board.replies:
            return list(self._board.replies.popleft().ljust(64, b"\0")[:max_length])
        time.sleep(timeout_ms / 1000)
        return []

    def close(self):
        if self._board:
            self._board.held = False
        self._board = None


class StandInHid:
    """As the ``hid`` module. Each board has a second interface, which is useless."""

    def __init__(self, boards=2):
        self.boards = [Board(f"1-{n + 1}:1.0".encode()) for n in range(boards)]

    def enumerate(self, vendor, product):
        return [
            {"path": path, "interface_number": interface, "usage_page": 0xFF00}
            for board in reversed(self.boards)
            if board.plugged and (vendor, product) == (0x0451, 0x6401)
            for interface, path in enumerate([board.path, board.path[:-1] + b"1"])
        ]

    def device(self):
        return Handle(self.boards)
