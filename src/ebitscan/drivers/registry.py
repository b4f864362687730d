"""The makes of instrument that a bench file can name."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib.metadata import entry_points
from pkgutil import resolve_name
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from ..core.errors import InputError

Timeout = Annotated[float, Field(gt=0, le=120)]
Pause = Annotated[float, Field(ge=0, le=10)]

GROUP = "ebitscan.drivers"
STOCK = {
    "dlpc900": "ebitscan.drivers.dlpc900.mirrors:MAKE",
    "elliptec": "ebitscan.drivers.elliptec.selector:MAKE",
    "hydraharp400": "ebitscan.drivers.hydraharp.correlator:MAKE",
    "lightcrafter4500": "ebitscan.drivers.lightcrafter.mirrors:MAKE",
    "multiharp": "ebitscan.drivers.multiharp.correlator:MAKE",
    "slm": "ebitscan.drivers.slm.masks:MAKE",
    "swabian": "ebitscan.drivers.swabian.correlator:MAKE",
}


class Settings(BaseModel):
    """An instrument's table in a bench file. Subclass it with a field for each key."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


@dataclass(frozen=True)
class Make:
    """How to build one make of instrument.

    Attributes
    ----------
    role : {"mirrors", "correlator", "basis"}
        Which instruments of a bench it can be.
    build : callable
        ``build(side, settings, pixels)`` returns the driver, and touches no hardware.
        The side is ``"a"`` or ``"b"``, or empty for a correlator.
    settings : type
        The subclass of `Settings` that checks its table.
    settings_b : type, optional
        The same for Bob's side, if its defaults differ.
    """

    role: Literal["mirrors", "correlator", "basis"]
    build: Callable[[str, Any, int], Any]
    settings: type[Settings] = Settings
    settings_b: type[Settings] | None = None


def find_make(name: str) -> Make:
    """Import one make, and no other."""
    # Reading every package's entry points is slow, so stock makes skip it.
    points = () if name in STOCK else entry_points(group=GROUP)
    places = {point.name.lower(): point.value for point in points} | STOCK
    if name not in places:
        raise InputError(
            f"there is no make {name!r}; there are {', '.join(sorted(places))}"
        )
    try:
        make = resolve_name(places[name])
    except Exception as error:
        raise InputError(f"the make {name!r} cannot be loaded: {error!r}") from None
    if not isinstance(make, Make):
        raise InputError(f"the entry point of {name!r} is no ebitscan.drivers.Make")
    return make
