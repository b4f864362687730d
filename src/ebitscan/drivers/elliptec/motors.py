"""Move an ELL14 or an ELL6, and confirm where it stopped."""

from ...core.errors import InstrumentError
from .bus import BUSY, Bus, Reply
from .settings import BasisSettings, End

_OK = "00"
_STATUS = {
    "01": "communication timeout",
    "02": "mechanical timeout; check that nothing obstructs it",
    "03": "command not understood",
    "04": "value out of range",
    "05": "module isolated",
    "06": "module out of isolation",
    "07": "initialisation error; switch it off and on",
    "08": "too hot; let it cool",
    BUSY: "still busy",
    "0A": "sensor error; switch it off and on",
    "0B": "motor error; switch it off and on",
    "0C": "beyond its travel",
    "0D": "overcurrent; check the power supply",
}
_WORTH_REPEATING = (_OK, "01", "02", BUSY)


class Motor:
    """The module at `address`, which must be an ELL of number `model`."""

    model: int
    alike: tuple[int, ...] = ()
    """Other models that take the same commands."""

    def __init__(
        self, name: str, bus: Bus, address: str, settings: BasisSettings
    ) -> None:
        self._name = f"{name}, ELL{self.model} at address {address}"
        self._bus = bus
        self._address = address
        self._settings = settings
        identity = self._query("in", "IN")
        found = int(identity[:2], 16)
        if found not in (self.model, *self.alike):
            raise self._error("in", f"this is an ELL{found}. Correct the addresses")
        self._travel = int(identity[18:22], 16)
        self._pulses = int(identity[22:], 16)
        # Reading the status clears an error left from before.
        self._query("gs", "GS")

    def _position(self) -> int:
        return int.from_bytes(bytes.fromhex(self._query("gp", "PO")), signed=True)

    def _distance(self, position: int, target: int) -> int:
        return abs(position - target)

    def _reach(self, command: str, target: int, tolerance: float) -> None:
        """Repeat an absolute move until a separate reading shows it done."""
        position, reply = self._position(), None
        for _ in range(self._settings.attempts):
            if self._distance(position, target) <= tolerance:
                return
            reply = self._send(command, "PO", self._settings.move_timeout_seconds)
            position = self._position()
        if self._distance(position, target) > tolerance:
            raise self._error(
                command,
                f"it stopped at {position} instead of {target} "
                f"({_describe(reply)}). Check that it moves freely",
            )

    def _query(self, command: str, kind: str, timeout: float | None = None) -> str:
        reply = None
        for _ in range(self._settings.attempts):
            reply = self._send(
                command, kind, timeout or self._settings.reply_timeout_seconds
            )
            if reply and reply.kind == kind and reply != ("GS", BUSY):
                return reply.data
        raise self._error(
            command,
            f"{_describe(reply)} on {self._bus.port}. Check its power, ribbon cable "
            "and address (new modules all have address 0)",
        )

    def _send(self, command: str, kind: str, timeout: float) -> Reply | None:
        reply = self._bus.exchange(self._name, self._address, command, kind, timeout)
        if reply and reply.kind != kind and reply.data not in _WORTH_REPEATING:
            raise self._error(command, _describe(reply))
        return reply

    def _error(self, command: str, problem: str) -> InstrumentError:
        return InstrumentError(
            f"{self._name}: command '{self._address}{command}' failed: {problem}."
        )


def _describe(reply: Reply | None) -> str:
    if reply is None:
        return "no reply"
    if reply.kind != "GS" or reply.data == _OK:
        return "no fault reported"
    return f"status {reply.data}, {_STATUS.get(reply.data, 'unknown')}"


class RotationMount(Motor):
    """An ELL14."""

    model, alike = 14, (16, 18, 21)

    def home(self) -> None:
        """Find the index mark, from which angles count."""
        if not self._pulses:
            raise self._error(
                "in", "it reports 0 pulses per turn. Switch it off and on"
            )
        self._query("ho0", "PO", self._settings.move_timeout_seconds)

    def turn_to(self, degrees: float) -> None:
        """Go to an absolute angle."""
        per_degree = self._pulses / 360
        target = round(degrees * per_degree)
        tolerance = self._settings.tolerance_degrees * per_degree
        self._reach(f"ma{target & 0xFFFFFFFF:08X}", target, tolerance)

    def _distance(self, position: int, target: int) -> int:
        ahead = (position - target) % self._pulses
        return min(ahead, self._pulses - ahead)


class Slider(Motor):
    """An ELL6. It reports 0 pulses per millimetre, and positions in millimetres."""

    model = 6

    def slide_to(self, end: End) -> None:
        """Go to one end of the travel."""
        if end == "forward":
            self._reach("fw", self._travel, tolerance=0)
        else:
            self._reach("bw", 0, tolerance=0)
