"""The real instruments of a bench, built from its ``[lab]`` table."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self, cast

from pydantic import (
    Field,
    ValidationInfo,
    field_serializer,
    field_validator,
    model_validator,
)

from ..core.errors import InputError
from .clock import WallClock
from .protocols import BasisSelector, Clock, Correlator, MirrorArray
from .registry import Make, Settings, find_make

_SLOTS = {
    "dmd_a": ("mirrors", "a", "lightcrafter4500"),
    "dmd_b": ("mirrors", "b", "lightcrafter4500"),
    "hydraharp": ("correlator", "", "hydraharp400"),
    "basis_a": ("basis", "a", "elliptec"),
    "basis_b": ("basis", "b", "elliptec"),
}
"""Each table's role, side and usual make."""


class Chosen(NamedTuple):
    """A make, and its checked settings."""

    name: str
    make: Make
    settings: Any


class LabSettings(Settings):
    """The ``[lab]`` table of a bench file; see docs/reference/instruments.md."""

    hydraharp: Any = Field(default={}, validate_default=True)
    dmd_a: Any = Field(default={}, validate_default=True)
    dmd_b: Any = Field(default={}, validate_default=True)
    basis_a: Any = Field(default={}, validate_default=True)
    basis_b: Any = Field(default={}, validate_default=True)

    @field_validator("*")
    @classmethod
    def _choose(cls, table: Any, info: ValidationInfo) -> Chosen:
        role, side, usual = _SLOTS[str(info.field_name)]
        if not isinstance(table, dict):
            raise ValueError("it must be a table")
        name = str(table.get("make", usual)).strip().lower()
        make = find_make(name)
        if make.role != role:
            raise ValueError(f"the make {name!r} is for {make.role}, not for {role}")
        model = (side == "b" and make.settings_b) or make.settings
        own = {key: value for key, value in table.items() if key != "make"}
        return Chosen(name, make, model.model_validate(own))

    @field_serializer("*")
    def _as_table(self, chosen: Chosen) -> dict[str, Any]:
        table = chosen.settings.model_dump(mode="json", exclude_none=True)
        return {"make": chosen.name, **table}

    @model_validator(mode="after")
    def _arms_are_apart(self) -> Self:
        for a, b in ((self.dmd_a, self.dmd_b), (self.basis_a, self.basis_b)):
            if a.name == b.name and hasattr(a.settings, "check_apart"):
                a.settings.check_apart(b.settings)
        return self


class LabInstruments(NamedTuple):
    """The drivers of a real bench, not yet opened."""

    clock: Clock
    dmd_a: MirrorArray
    dmd_b: MirrorArray
    correlator: Correlator
    basis_a: BasisSelector
    basis_b: BasisSelector


def build_instruments(
    lab: LabSettings, pixels: int, own: Mapping[str, Any] | None = None
) -> LabInstruments:
    """Build the drivers that `own` does not replace. This touches no hardware."""
    drivers = {"clock": WallClock(), **(own or {})}
    if unknown := drivers.keys() - set(LabInstruments._fields):
        names = ", ".join(LabInstruments._fields)
        raise InputError(
            f"there is no instrument {min(unknown)!r}: choose from {names}"
        )
    for table, (role, side, _) in _SLOTS.items():
        key, chosen = table if side else role, getattr(lab, table)
        if key not in drivers:
            drivers[key] = chosen.make.build(side, chosen.settings, pixels)
        elif hasattr(drivers[key], "set_phase"):
            # An object of slmsuite is no driver yet: the table says what to draw on it.
            if chosen.name != "slm":
                raise InputError(f'an slmsuite SLM needs make = "slm" in [lab.{table}]')
            if isinstance(drivers[key], type):
                raise InputError(f"{key} must be an open SLM, and not its class")
            build = cast(Any, chosen.make.build)
            drivers[key] = build(side, chosen.settings, pixels, drivers[key])
    return LabInstruments(**drivers)
