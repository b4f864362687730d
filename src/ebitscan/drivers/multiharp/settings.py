"""The MultiHarp's table in a bench file."""

from typing import Literal

from pydantic import Field

from ..registry import Pause
from ..tag_device import TagDeviceSettings

Edge = Literal["rising", "falling"]


class MultiHarpSettings(TagDeviceSettings):
    """A MultiHarp with Alice's detector on sync and Bob's on an input."""

    library: str = ""
    input_channel: int = Field(0, ge=0, le=63)
    sync_level_mv: int = Field(-50, ge=-1200, le=1200)
    sync_edge: Edge = "falling"
    input_level_mv: int = Field(-50, ge=-1200, le=1200)
    input_edge: Edge = "falling"
    marker_edge: Edge = "rising"
    dead_time_ns: int = Field(0, ge=0, le=160)
    external_reference: bool = False
    warm_up_seconds: Pause = 0.2
    elapsed_tolerance_ms: float = Field(0.1, ge=0, le=2)
    final_reads: int = Field(6, ge=1, le=1000)
