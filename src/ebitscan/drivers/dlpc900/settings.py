"""A DLPC900's table in a bench file."""

from typing import Literal

from pydantic import Field, field_validator

from ..lightcrafter.settings import NumberOrName
from ..registry import Pause, Settings, Timeout

CHIP_COLUMNS = 1920
CHIP_ROWS = 1080
MIRROR_UM = 7.56


class Dlpc900Settings(Settings):
    """A DLPC900, with the defaults of Alice's; see docs/reference/dlpc900.md."""

    board: NumberOrName = 0
    mirrors_per_pixel: int | None = Field(None, ge=1, le=CHIP_ROWS)
    origin_column: int | None = Field(None, ge=0, lt=CHIP_COLUMNS)
    origin_row: int | None = Field(None, ge=0, lt=CHIP_ROWS)
    swap_axes: bool = False
    flip_x: bool = False
    flip_y: bool = False
    invert: bool = False

    least_exposure_us: int = Field(105, ge=20, le=10_000)
    # A follower needs 105 us to go dark. The rest allows for the boards' two clocks.
    dark_us: int = Field(125, ge=105, le=100_000)
    trigger_delay_us: int = Field(105, ge=104, le=10_000)
    lag_us: int = Field(105, ge=0, le=20_000)
    settle_us: int = Field(20, ge=0, le=10_000)
    upload_seconds: Pause = 0.01
    entry_seconds: Pause = 0.002

    plane_order: tuple[int, int, int] = (16, 8, 0)
    end_rows: bool = True
    images_first: bool = False
    repeat_counts: Literal["masks", "passes"] = "masks"
    rearm: Literal["changes", "entries", "images"] = "changes"
    park: bool = True
    check_abort: bool = False

    standby_seconds: Pause = 2.0
    reply_timeout_seconds: Timeout = 2.0
    state_timeout_seconds: Timeout = 5.0

    @field_validator("plane_order")
    @classmethod
    def _holds_every_plane(cls, order: tuple[int, int, int]) -> tuple[int, int, int]:
        if sorted(order) != [0, 8, 16]:
            raise ValueError("give 0, 8 and 16, in the order of a pixel's three bytes")
        return order

    def check_apart(self, other: "Dlpc900Settings") -> None:
        """Raise ValueError if the other arm's DMD is the same one, or unlike it."""
        if self.board == other.board:
            raise ValueError("dmd_a and dmd_b have the same board; give each its own")
        # The certificate takes one pitch, and a burst one lag, for both sides.
        for key in ("mirrors_per_pixel", "lag_us"):
            if getattr(self, key) != getattr(other, key):
                raise ValueError(f"dmd_a and dmd_b must have the same {key}")


class SecondDlpc900Settings(Dlpc900Settings):
    """The same, with the defaults of Bob's."""

    board: NumberOrName = 1
