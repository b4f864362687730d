"""What a run measures: its distributions, their conjugate pairs and its detectors."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, Self

from ..errors import InputError
from .names import SIDES

Basis = Literal["position", "momentum"]
BASES: tuple[Basis, Basis] = ("position", "momentum")
AXES = ("x", "y")
_DETECTORS = {side: {"side": side} for side in SIDES}
"""By name. A row holds each one's singles as ``singles_NAME``."""
_AT_BOTH_PORTS = {
    f"{side}_{port}": {"side": side, "port": port}
    for side in SIDES
    for port in ("on", "off")
}


@dataclass(frozen=True)
class Layout:
    """A distribution of position is named for its axis; one of momentum adds a "k"."""

    axes: tuple[str, ...] = AXES
    both_ports: bool = False
    """If so, each row is a sum over the ports, and is judged like any other."""

    @cached_property
    def pairs(self) -> dict[str, tuple[str, str]]:
        """The conjugate distributions of each axis: position, then momentum."""
        return {axis: (axis, f"k{axis}") for axis in self.axes}

    @cached_property
    def distributions(self) -> tuple[str, ...]:
        """Those of position, then those of momentum."""
        return tuple(pair[basis] for basis in (0, 1) for pair in self.pairs.values())

    @cached_property
    def crossed(self) -> dict[str, tuple[str, str]]:
        """Alice's and Bob's distribution, where they differ in basis or in axis."""
        return {
            f"{a}/{b}": (a, b)
            for a in self.distributions
            for b in self.distributions
            if (axis_of(a) == axis_of(b)) != (is_momentum(a) == is_momentum(b))
        }

    def conjugate(self, name: str) -> str:
        return self.pairs[axis_of(name)][not is_momentum(name)]

    def crossed_with(self, name: str) -> list[str]:
        """Return the tables in which Bob measures `name`, and Alice switches."""
        return [table for table, (_, bob) in self.crossed.items() if bob == name]

    def to_header(self) -> dict[str, Any]:
        detectors = _AT_BOTH_PORTS if self.both_ports else _DETECTORS
        return {
            "distributions": list(self.distributions),
            "conjugate_pairs": {axis: list(pair) for axis, pair in self.pairs.items()},
            "detectors": {name: dict(entry) for name, entry in detectors.items()},
        }

    @classmethod
    def from_header(cls, header: Mapping[str, Any]) -> Self:
        """Refuse a run with anything that this version cannot judge."""
        axes = tuple(axis for axis in AXES if axis in header["conjugate_pairs"])
        layout = cls(axes, header["detectors"] == _AT_BOTH_PORTS)
        for key, known in layout.to_header().items():
            if not known or header[key] != known:
                raise InputError(f"this ebitscan cannot judge the {key} {header[key]}")
        return layout


def parse_axes(given: object, known: tuple[str, ...] = AXES) -> tuple[str, ...]:
    """Return the axes of "x", "xy", "x,y" or a list, or for None all `known` ones."""
    if given is None:
        return known
    names = given if isinstance(given, list | tuple) else [given]
    letters = re.sub(r"[\s,]", "", "".join(map(str, names))).lower()
    if letters not in ("x", "y", "xy", "yx"):
        raise InputError(f"the axes are 'x', 'y' or 'xy', not {given!r:.40}")
    if missing := set(letters) - set(known):
        raise InputError(
            f"this bench has no {min(missing)} axis: optics.axes names only {known[0]}"
        )
    return tuple(sorted(letters))


def axis_of(name: str) -> str:
    return name.removeprefix("k")


def is_momentum(name: str) -> bool:
    return name.startswith("k")


def basis_of(name: str) -> Basis:
    return BASES[is_momentum(name)]
