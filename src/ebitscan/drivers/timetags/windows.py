"""Windows of delay, fitted to the bins or ticks of a recording."""

from dataclasses import dataclass

from ...core.errors import InputError


@dataclass(frozen=True)
class Window:
    """The delays from tick `start` up to, but not including, tick `stop`."""

    start: int
    stop: int

    @classmethod
    def around(cls, centre: float, width: float, tick: float) -> "Window":
        """The nearest window of whole ticks. All three are in seconds."""
        ticks = round(width / tick)
        if ticks < 1:
            raise InputError(
                f"a window of {width * 1e12:g} ps is narrower than the recording's "
                f"resolution of {tick * 1e12:g} ps"
            )
        start = round(centre / tick - ticks / 2)
        return cls(start, start + ticks)

    @property
    def width(self) -> int:
        return self.stop - self.start


def peak_and_background(
    delay: float, width: float, offset: float, background_width: float, tick: float
) -> tuple[Window, Window]:
    """The coincidence window at `delay`, and the background one `offset` from it."""
    peak = Window.around(delay, width, tick)
    background = Window.around(delay + offset, background_width, tick)
    if background.start < peak.stop and peak.start < background.stop:
        raise InputError(
            "the background window overlaps the coincidence window; move it further "
            "with --background-offset"
        )
    return peak, background
