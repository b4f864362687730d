"""What all makes of time tagger share."""

from abc import abstractmethod
from contextlib import ExitStack
from typing import Generic, Self, TypeVar

from pydantic import Field, model_validator

from .lifecycle import Link, RealInstrument
from .registry import Settings, Timeout
from .tagging import TagCounter, compile_kernels


class TagDeviceSettings(Settings):
    """The keys that every make has. A make may change their limits and defaults."""

    serial: str = Field("", max_length=64, coerce_numbers_to_str=True)
    # A whole number of every MultiHarp's ticks, which are 5, 10 or 80 ps.
    bin_ps: int = Field(80, ge=1, le=10**6)
    bins: int = Field(2048, ge=64, le=65536)
    sync_offset_ps: int = Field(-20_000, ge=-(10**7), le=10**8)
    timeout_seconds: Timeout = 2.0
    alice_off_channel: int | None = None
    bob_off_channel: int | None = None
    # Without a level of its own, an off port has that of its side's on port.
    alice_off_level_mv: int | None = None
    bob_off_level_mv: int | None = None

    @property
    def off_channels(self) -> tuple[int, ...]:
        """The inputs of Alice's and Bob's off-port detectors, or none."""
        both = self.alice_off_channel, self.bob_off_channel
        return tuple(channel for channel in both if channel is not None)

    @model_validator(mode="after")
    def _has_both_off_ports_or_none(self) -> Self:
        if len(self.off_channels) == 1:
            raise ValueError("give alice_off_channel and bob_off_channel, or neither")
        return self


Table = TypeVar("Table", bound=TagDeviceSettings)


class TagDevice(RealInstrument[Link], TagCounter, Generic[Link, Table]):
    """A `Tagger`, given `_set_up` and `_stream`."""

    def __init__(self, name: str, settings: Table) -> None:
        RealInstrument.__init__(self, name)
        TagCounter.__init__(self)
        self._settings = settings

    @property
    def bin_ps(self) -> float:
        return float(self._settings.bin_ps)

    @property
    def bins(self) -> int:
        return self._settings.bins

    @property
    def histogram_offset_ps(self) -> int:
        # Delaying Alice's tags, as a HydraHarp does, is the same as starting later.
        return self._settings.sync_offset_ps

    @property
    def both_ports(self) -> bool:
        return bool(self._settings.off_channels)

    @abstractmethod
    def _set_up(self, undo: ExitStack) -> Link:
        """Open and set up the device, and push its release on `undo`."""

    def _connect(self, undo: ExitStack) -> Link:
        link = self._set_up(undo)
        if self.time_tags:
            compile_kernels()
        return link

    def close(self) -> None:
        """End any running count, and release the device."""
        self.interrupt()
        super().close()
