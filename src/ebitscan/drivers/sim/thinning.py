"""The same light on fewer pixels, which is much quicker to compute.

Every second or fourth pixel describes a wide ridge just as well, and the middle of the
mirrors a narrow beam. The entropies then fall by exactly the logarithm of the step.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from ...core.records import Floats
from ...core.witness.entropy import conditional_entropy
from ..protocols import Basis
from .physics import Physics
from .wave_optics import Field

_LIGHT_LOST, _ENTROPY_ERROR = 0.002, 0.02
"""The share of the light, and the bits, by which a thinned table may be off."""


def thinning(tables: Iterable[Floats], kept: int) -> slice | None:
    """Return `kept` evenly spaced pixels that describe `tables`, if there are any."""
    tables = list(tables)
    pixels = len(tables[0])
    for step in (2**power for power in range((pixels // kept).bit_length())):
        first = (pixels - (kept - 1) * step) // 2
        picks = slice(first, first + (kept - 1) * step + 1, step)
        if all(_is_faithful(table, picks) for table in tables):
            return picks
    return None


def _is_faithful(table: Floats, picks: slice) -> bool:
    part = table[picks, picks]
    if abs(part.sum() * picks.step**2 / table.sum() - 1) > _LIGHT_LOST:
        return False
    error = (
        conditional_entropy(part) + math.log2(picks.step) - conditional_entropy(table)
    )
    return abs(error) < _ENTROPY_ERROR


def thinned(physics: Physics, names: Iterable[str], picks: slice) -> Physics:
    """Return the physics of the distributions `names`, on the pixels `picks`."""
    source, flaws, step = physics.source, physics.flaws, picks.step
    tables = {name: source.tables[name][picks, picks] for name in names}
    states: Any = {
        axis: _ThinnedState(physics, axis, picks) for axis in physics.source.states
    }
    cones = {
        side: replace(
            cone,
            acceptance=cone.acceptance * step,
            offset=cone.offset * step,
            softness=cone.softness * step,
            curvature=cone.curvature * step**2,
        )
        for side, cone in flaws.cones.items()
    }
    coupling = {
        name: {side: curve[picks] for side, curve in sides.items()}
        for name, sides in flaws.coupling.items()
    }
    return Physics(
        replace(
            source, tables={n: t / t.sum() for n, t in tables.items()}, states=states
        ),
        replace(flaws, cones=cones, coupling=coupling),
        seed=0,
    )


class _ThinnedState:
    """Gives the fields of a state, for both photons in one basis."""

    def __init__(self, physics: Physics, axis: str, picks: slice) -> None:
        self._light, self._axis, self._picks = physics.light, axis, picks

    def field(self, alice: Basis, bob: Basis, table: Floats) -> Field:
        name, picks = "k" * (alice == "momentum") + self._axis, self._picks
        amplitude, tilts = self._light.field(name, name)
        return Field(
            np.ascontiguousarray(amplitude[picks, picks]),
            None if tilts is None else tilts * picks.step**2,
        )
