"""The HydraHarp's table in a bench file."""

from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from ..picoquant_device import PicoQuantSettings
from ..registry import Pause


class HydraHarpSettings(PicoQuantSettings):
    """A HydraHarp 400 with Alice's detector on sync and Bob's on an input."""

    time_tags: bool = False
    library: str = ""
    serial: str = Field("", max_length=8, coerce_numbers_to_str=True)
    input_channel: int = Field(0, ge=0, le=7)
    bin_ps: int = Field(128, ge=1, le=2**25)
    bins: int = Field(1024, ge=1024, le=65536)
    sync_level_mv: int = Field(50, ge=0, le=1000)
    sync_zero_cross_mv: int = Field(10, ge=0, le=40)
    sync_offset_ps: int = Field(-20_000, ge=-99_999, le=99_999)
    input_level_mv: int = Field(50, ge=0, le=1000)
    input_zero_cross_mv: int = Field(10, ge=0, le=40)
    input_offset_ps: int = Field(0, ge=-99_999, le=99_999)
    alice_off_channel: int | None = Field(None, ge=0, le=7)
    bob_off_channel: int | None = Field(None, ge=0, le=7)
    alice_off_level_mv: int | None = Field(None, ge=0, le=1000)
    bob_off_level_mv: int | None = Field(None, ge=0, le=1000)
    histogram_offset_ns: int = Field(0, ge=0, le=500_000)
    marker_edge: Literal["rising", "falling"] = "rising"
    external_reference: bool = False
    warm_up_seconds: Pause = 0.4
    rate_gate_seconds: float = Field(0.1, ge=0.001, le=1)
    elapsed_tolerance_ms: float = Field(0.1, ge=0, le=2)

    @field_validator("serial")
    @classmethod
    def _as_hhlib_gives_it(cls, serial: str) -> str:
        """The case shows a leading zero, which HHLib leaves out."""
        return serial.strip().lstrip("0")

    @field_validator("bin_ps", "bins")
    @classmethod
    def _power_of_two(cls, value: int) -> int:
        if value.bit_count() != 1:
            above = 2 ** value.bit_length()
            raise ValueError(
                f"the HydraHarp takes powers of two: use {above // 2} or {above}"
            )
        return value

    @model_validator(mode="after")
    def _off_ports_have_time_tags(self) -> Self:
        if self.off_channels and not self.time_tags:
            raise ValueError("detectors at the off ports need time_tags = true")
        return self
