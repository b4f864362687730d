"""An Elliptec selector's table in a bench file."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from ..registry import Settings, Timeout


def _hex_digit(address: object) -> str:
    digit = f"{address:X}" if type(address) is int else str(address).strip().upper()
    if len(digit) != 1 or digit not in "0123456789ABCDEF":
        raise ValueError('an Elliptec address is 0 to 15, or "0" to "F"')
    return digit


Address = Annotated[str, BeforeValidator(_hex_digit)]
End = Literal["forward", "backward"]


class SliderSettings(Settings):
    """An ELL6 beam block: its end of travel for each basis, and when closed."""

    address: Address = "1"
    position: End = "backward"
    momentum: End = "forward"
    closed: End = "forward"


def _block_per_path(imaging: str, fourier: str) -> tuple[SliderSettings, ...]:
    return (
        SliderSettings(address=imaging),
        SliderSettings(address=fourier, position="forward", momentum="backward"),
    )


class BasisSettings(Settings):
    """One arm's half-wave plate and beam blocks, with the defaults of Alice's."""

    port: str = ""
    plate_address: Address = "0"
    position_degrees: float = Field(0.0, ge=-360, le=360)
    momentum_degrees: float = Field(45.0, ge=-360, le=360)
    tolerance_degrees: float = Field(0.1, ge=0.005, le=2)
    sliders: tuple[SliderSettings, ...] = Field(
        _block_per_path("1", "2"), min_length=1, max_length=4
    )
    attempts: int = Field(3, ge=1, le=10)
    reply_timeout_seconds: Timeout = 2.0
    move_timeout_seconds: Timeout = 6.0

    @property
    def addresses(self) -> list[str]:
        """The address of every module of this arm."""
        return [self.plate_address, *(slider.address for slider in self.sliders)]

    @model_validator(mode="after")
    def _can_select(self) -> Self:
        if len(set(self.addresses)) < len(self.addresses):
            raise ValueError("the plate and each slider need an address of their own")
        # Measuring one basis twice would look like strong entanglement.
        turn = (self.momentum_degrees - self.position_degrees) % 90
        if min(turn, 90 - turn) < 5:
            raise ValueError(
                "position_degrees and momentum_degrees give the same polarisation, "
                "since a half-wave plate repeats every 90 degrees; set them 45 apart"
            )
        return self

    def check_apart(self, other: "BasisSettings") -> None:
        """Raise ValueError if the other arm uses one of this arm's modules."""
        shared = set(self.addresses) & set(other.addresses)
        if shared and self.port == other.port:
            raise ValueError(
                f"basis_a and basis_b both use address {min(shared)} on one port; "
                "give each module its own address, or each arm its own port"
            )


class SecondBasisSettings(BasisSettings):
    """The same, with the defaults of Bob's."""

    plate_address: Address = "3"
    sliders: tuple[SliderSettings, ...] = Field(
        _block_per_path("4", "5"), min_length=1, max_length=4
    )
