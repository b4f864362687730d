"""What a user may ask of a plot."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ...core.errors import InputError
from ...core.records import CountKind
from ...core.values import number
from ..results.view import RunView
from .units import LENGTHS, PIXELS, Scale, scales

_WIDE = 5.0
"""Inches. A narrower figure stacks its panels."""
_NARROW_ROW, _WIDE_ROW = 1.3, 2.5
"""Inches that a row of maps adds to a figure."""


@dataclass(frozen=True)
class Choice:
    """The arguments of `Witness.plot`. Each figure takes what it needs."""

    kind: CountKind
    distribution: str = "x"
    ax: Any = None
    width: float | None = None
    units: str = PIXELS
    pixel_um: float | None = None
    title: bool | str = True
    stamp: bool | None = None

    def __post_init__(self) -> None:
        if self.units not in (known := (PIXELS, *LENGTHS)):
            raise InputError(f"the units are {', '.join(known)}; not {self.units!r}")
        if self.pixel_um is not None:
            number("pixel_um", self.pixel_um, 1e-6, 1e6)
            if self.units == PIXELS:
                raise InputError("pixel_um needs physical units, such as units='um'")
        if self.width is not None:
            number("the width in inches", self.width, 3, 20)
            if self.ax is not None:
                raise InputError("give ax or width: your axes have their own size")

    @property
    def is_narrow(self) -> bool:
        return self.width is not None and self.width < _WIDE

    def height_of_maps(self, count: int, narrow: float, wide: float) -> float:
        """Return the inches for `count` maps in two columns, from those for four."""
        inches, row = (narrow, _NARROW_ROW) if self.is_narrow else (wide, _WIDE_ROW)
        return inches if count > 2 else inches - row

    def scales(self, view: RunView) -> dict[str, Scale]:
        return scales(view, self.units, self.pixel_um)

    @property
    def axes(self) -> list[Any]:
        """What was given as `ax`, row by row."""
        given = self.ax.values() if isinstance(self.ax, dict) else [self.ax]
        return [] if self.ax is None else list(np.array(list(given), object).flat)

    def given_axes(self, count: int) -> list[Axes]:
        """The user's axes, checked for a plot of `count` panels."""
        panels = self.axes
        for axes in panels:
            if not isinstance(axes, Axes):
                raise InputError(f"ax takes Matplotlib Axes, not {type(axes).__name__}")
        if len(panels) != count:
            raise InputError(
                f"this plot has {count} panel{'s' * (count > 1)}, so ax must be "
                f"{count} Axes, not {len(panels)}"
            )
        if len(set(panels)) != count:
            raise InputError("ax holds the same Axes twice; each panel needs its own")
        return panels
