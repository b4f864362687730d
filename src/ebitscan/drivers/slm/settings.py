"""An SLM's table in a bench file."""

import math
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import Field, StrictFloat, StrictInt, StrictStr, model_validator

from ...core.errors import InputError
from ..registry import Settings
from .hologram import Hologram

_TIME_CONSTANTS = 5
"""Of the crystals' response, to wait for. Less can raise the bound."""
_CROSSTALKS_PER_PERIOD = 8
"""Below about 2 pi, cross-talk sharpens a mask instead of blurring it."""
_OF_THE_PANEL = ("pitch_um", "wavelength_nm", "frame_hz", "delay_s", "response_s")


class Vendor(NamedTuple):
    """A class in ``slmsuite.hardware.slms``, and what a bench file may pass to it."""

    name: str
    options: tuple[str, ...]
    knows_pitch: bool = False


VENDORS = {
    "hamamatsu": Vendor("hamamatsu:Hamamatsu", ("serial_number", "resolution")),
    "holoeye": Vendor("holoeye:Holoeye", ("preselect",), knows_pitch=True),
    "meadowlark": Vendor("meadowlark:Meadowlark", ("slm_number", "lut_path"), True),
    "santec": Vendor("santec:Santec", ("slm_number", "display_number")),
    "screen": Vendor("screenmirrored:ScreenMirrored", ("display_number", "bitdepth")),
    "simulated": Vendor("simulated:SimulatedSLM", ("resolution", "bitdepth")),
}
Option = StrictInt | StrictFloat | StrictStr | tuple[StrictInt, StrictInt]
Pixels = Annotated[StrictInt, Field(ge=0, le=16384)]


class HologramSettings(Settings):
    """What a real SLM and a simulated one have in common. Pixels are the panel's."""

    pitch_um: float = Field(gt=0, le=1000, strict=True)
    size_px: Pixels = Field(ge=2, description="the side of the masks' square")
    period_px: StrictInt = Field(ge=3, le=64)
    crosstalk_px: float = Field(
        ge=0.1, le=2, strict=True, description="the sigma of the phase's blur"
    )
    response_s: float = Field(
        ge=0, le=1, strict=True, description="the crystals' slowest 1/e time"
    )
    delay_s: float = Field(0.05, ge=0, le=1, strict=True)

    @model_validator(mode="after")
    def _grating_is_resolved(self) -> Self:
        if self.period_px < (least := _CROSSTALKS_PER_PERIOD * self.crosstalk_px):
            raise ValueError(
                "the grating is too fine for the panel's cross-talk, which could then "
                f"raise the bound. Raise period_px to {math.ceil(least)} or more"
            )
        return self

    @property
    def least_wait(self) -> float:
        """Seconds from a write until the last mask has faded."""
        return self.delay_s + _TIME_CONSTANTS * self.response_s

    def hologram(self, pixels: int) -> Hologram:
        """Return the hologram for masks of so many pixels."""
        if self.size_px % pixels:
            raise InputError(
                f"an SLM's size_px, {self.size_px}, must be a whole multiple of "
                f"optics.pixels, {pixels}"
            )
        return Hologram(self.size_px // pixels, self.period_px, self.crosstalk_px)


class SlmSettings(HologramSettings):
    """One photon's square on a real panel."""

    vendor: Literal[
        "hamamatsu", "holoeye", "meadowlark", "santec", "screen", "simulated", "own"
    ]
    options: dict[str, Option] = Field(default_factory=dict)
    wavelength_nm: float = Field(ge=200, le=12_000)
    frame_hz: float = Field(60.0, ge=10, le=1e5)
    origin_column: Pixels = 0
    origin_row: Pixels = 0
    flip_x: bool = False
    flip_y: bool = False

    @model_validator(mode="after")
    def _options_are_known(self) -> Self:
        vendor = VENDORS.get(self.vendor)
        known = [*vendor.options, "wav_design_um"] if vendor else ["name"]
        if unknown := self.options.keys() - set(known):
            raise ValueError(
                f"the vendor {self.vendor!r} has no option {min(unknown)!r}; it has "
                f"{', '.join(known)}"
            )
        return self

    @property
    def panel(self) -> tuple[object, ...]:
        """Two tables name one panel if this is the same."""
        return self.vendor, *sorted(self.options.items())

    @property
    def square(self) -> tuple[slice, slice]:
        """The rows and columns of the panel that show the masks."""
        top, left, size = self.origin_row, self.origin_column, self.size_px
        return slice(top, top + size), slice(left, left + size)

    def overlaps(self, other: "SlmSettings") -> bool:
        pairs = zip(self.square, other.square, strict=True)
        return all(a.start < b.stop and b.start < a.stop for a, b in pairs)

    def check_apart(self, other: "SlmSettings") -> None:
        """Raise ValueError unless the other arm can share this panel, if it does."""
        if self.vendor == other.vendor and self.options.keys() != other.options.keys():
            # An option that one side leaves at its default may name the same panel.
            raise ValueError("dmd_a and dmd_b must both give the same keys in options")
        if self.panel != other.panel:
            return
        if self.overlaps(other):
            raise ValueError(
                "dmd_a and dmd_b overlap on one SLM. Move one by its origin_column, "
                "or tell two panels apart by their options"
            )
        for key in _OF_THE_PANEL:
            if getattr(self, key) != getattr(other, key):
                raise ValueError(f"dmd_a and dmd_b share an SLM, but not its {key}")
