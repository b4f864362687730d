"""The Time Tagger's table in a bench file."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from ..tag_device import TagDeviceSettings
from ..timetags.tags import DETECTORS, EXPOSURE_A

Channel = Annotated[int, Field(ge=-999, le=999)]
"""An input's number for its rising edges, or minus that for its falling edges."""
Level = Annotated[int, Field(ge=-2500, le=2500)]
DeadTime = Annotated[int, Field(ge=0, le=100_000)]


class SwabianSettings(TagDeviceSettings):
    """A Time Tagger with an input for each detector and each marker line."""

    alice_channel: Channel = 1
    bob_channel: Channel = 2
    marker_channels: tuple[Channel, ...] = (3, 4, 5, 6)
    alice_level_mv: Level = 500
    bob_level_mv: Level = 500
    marker_level_mv: Level = 500
    alice_off_channel: Channel | None = None
    bob_off_channel: Channel | None = None
    alice_off_level_mv: Level | None = None
    bob_off_level_mv: Level | None = None
    dead_time_ns: DeadTime = 0
    marker_holdoff_ns: DeadTime = 0
    buffer_tags: int = Field(4_000_000, ge=1000, le=100_000_000)

    @property
    def channels(self) -> dict[int, int]:
        """The input of each channel of `Tags`."""
        detectors = self.alice_channel, self.bob_channel, *self.off_channels
        markers = dict(enumerate(self.marker_channels, EXPOSURE_A))
        return dict(zip(DETECTORS, detectors, strict=False)) | markers

    @model_validator(mode="after")
    def _inputs_are_apart(self) -> Self:
        if len(self.marker_channels) not in (0, 4):
            raise ValueError("marker_channels takes four inputs, or none")
        inputs = {abs(channel) for channel in self.channels.values()}
        if 0 in inputs:
            raise ValueError("the Time Tagger's inputs count from 1")
        if len(inputs) < len(self.channels):
            raise ValueError("each detector and marker needs an input of its own")
        return self
