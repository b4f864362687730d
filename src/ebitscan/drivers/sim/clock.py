"""Time that passes only when a simulated instrument spends it."""


class VirtualClock:
    """Counts whole microseconds, so that a long run gathers no rounding error."""

    virtual = True

    def __init__(self) -> None:
        self._now = 0
        self._moves_end = 0

    def now(self) -> float:
        return self._now / 1e6

    def state(self) -> list[int]:
        """The present and the end of the moves, in microseconds."""
        return [self._now, self._moves_end]

    def restore(self, state: list[int]) -> None:
        self._now, self._moves_end = map(int, state)

    def start_move(self, seconds: float) -> None:
        """Begin a move. Moves run side by side until the next exposure."""
        self._moves_end = max(self._moves_end, self._now + round(seconds * 1e6))

    def spend(self, seconds: float) -> None:
        """Wait for the moves, then let `seconds` pass."""
        self._now = max(self._now, self._moves_end) + round(seconds * 1e6)
