"""A LightCrafter's table in a bench file."""

from typing import Annotated

from pydantic import BeforeValidator, Field

from ..frames import ACTIVE_COLUMNS, ACTIVE_ROWS
from ..registry import Pause, Settings, Timeout

FRAME_COLUMNS = 912
FRAME_ROWS = 1140
_SPARE_COLUMNS = FRAME_COLUMNS - ACTIVE_COLUMNS
_SPARE_ROWS = FRAME_ROWS - ACTIVE_ROWS


def _number_or_name(choice: object) -> object:
    if isinstance(choice, str) and choice.strip().isdecimal():
        choice = int(choice)
    if (type(choice) is int and 0 <= choice <= 15) or (type(choice) is str and choice):
        return choice
    raise ValueError("give a number from 0 to 15, or a name in quotes")


NumberOrName = Annotated[int | str, BeforeValidator(_number_or_name)]


class DmdSettings(Settings):
    """A LightCrafter 4500, with the defaults of Alice's."""

    board: NumberOrName = 0
    monitor: NumberOrName = 0
    x_display: str = Field("", pattern=r"^(:[0-9]+)?$")
    origin_column: int = Field(_SPARE_COLUMNS // 2, ge=0, le=_SPARE_COLUMNS)
    origin_row: int = Field(_SPARE_ROWS // 2, ge=0, le=_SPARE_ROWS)
    flip_x: bool = False
    flip_y: bool = False
    invert: bool = False
    bit_plane: int = Field(7, ge=0, le=23)
    period_us: int = Field(16_666, ge=235, le=100_000)
    check_video: bool = True
    check_forced_swap: bool = True
    vsync: bool = True
    standby_seconds: Pause = 2.0
    reply_timeout_seconds: Timeout = 2.0
    state_timeout_seconds: Timeout = 5.0
    window_timeout_seconds: Timeout = 20.0
    frame_timeout_seconds: Timeout = 5.0

    def check_apart(self, other: "DmdSettings") -> None:
        """Raise ValueError if the other arm's DMD is the same one."""
        if self.board == other.board:
            raise ValueError("dmd_a and dmd_b have the same board; give each its own")
        if (self.x_display, self.monitor) == (other.x_display, other.monitor):
            raise ValueError("dmd_a and dmd_b have the same monitor; give each its own")


class SecondDmdSettings(DmdSettings):
    """The same, with the defaults of Bob's."""

    board: NumberOrName = 1
    monitor: NumberOrName = 1
