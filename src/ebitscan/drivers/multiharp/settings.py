"""The MultiHarp's table in a bench file."""

from typing import Literal

from pydantic import Field

from ..picoquant_device import PicoQuantSettings
from ..registry import Pause

Edge = Literal["rising", "falling"]


class MultiHarpSettings(PicoQuantSettings):
    """A MultiHarp with Alice's detector on sync and Bob's on an input."""

    library: str = ""
    input_channel: int = Field(0, ge=0, le=63)
    sync_level_mv: int = Field(-50, ge=-1200, le=1200)
    sync_edge: Edge = "falling"
    input_level_mv: int = Field(-50, ge=-1200, le=1200)
    input_edge: Edge = "falling"
    alice_off_channel: int | None = Field(None, ge=0, le=63)
    bob_off_channel: int | None = Field(None, ge=0, le=63)
    alice_off_level_mv: int | None = Field(None, ge=-1200, le=1200)
    bob_off_level_mv: int | None = Field(None, ge=-1200, le=1200)
    marker_edge: Edge = "rising"
    dead_time_ns: int = Field(0, ge=0, le=160)
    external_reference: bool = False
    warm_up_seconds: Pause = 0.2
    elapsed_tolerance_ms: float = Field(0.1, ge=0, le=2)
    final_reads: int = Field(6, ge=1, le=1000)
