"""The same light on fewer pixels, which is much quicker to compute.

Every second or fourth pixel describes a wide ridge just as well, and the middle of the
mirrors a narrow beam.
"""

import math
from dataclasses import replace

import numpy as np

from ...core.records import Floats
from ...core.witness.entropy import conditional_entropy, entropy
from .physics import Physics

BITS_OFF = 0.15
"""Tables whose mutual information differs by less need masks of the same kind."""
_LIGHT_LOST = 0.005
"""The share of a beam that may lie beyond the pixels that are kept."""


def thinning(table: Floats, kept: int) -> slice | None:
    """Return `kept` evenly spaced pixels that describe `table`, if there are any."""
    pixels = len(table)
    beams = np.array([table.sum(axis=side) for side in (0, 1)]) / table.sum()
    for step in (2**power for power in range((pixels // kept).bit_length())):
        first = (pixels - (kept - 1) * step) // 2
        picks = slice(first, first + (kept - 1) * step + 1, step)
        margin = (pixels - kept * step) // 2
        if beams[:, margin : pixels - margin].sum(axis=1).min() > 1 - _LIGHT_LOST:
            return picks if _is_faithful(table[picks, picks], table, step) else None
    return None


def _is_faithful(part: Floats, table: Floats, step: int) -> bool:
    """Return whether the pixels that are kept still resolve the ridge."""
    if abs(part.sum() * step**2 / table.sum() - 1) > BITS_OFF:
        return False
    error = conditional_entropy(part) + math.log2(step) - conditional_entropy(table)
    return abs(error) < BITS_OFF


def shared_bits(table: Floats) -> float:
    """Return the mutual information, in bits."""
    return entropy(table.sum(axis=1) / table.sum()) - conditional_entropy(table)


def thinned(physics: Physics, name: str, table: Floats, picks: slice) -> Physics:
    """Return a bench without cones, on which `name` is `table` at `picks`."""
    part, flaws = table[picks, picks], physics.flaws
    tables = {name: part * table.sum() / part.sum()}
    coupling = {
        side: curve[picks] for side, curve in flaws.coupling.get(name, {}).items()
    }
    orders = flaws.orders and flaws.orders._replace(edge=0.0)
    return Physics(
        replace(physics.source, tables=tables, states={}),
        replace(flaws, cones={}, orders=orders, coupling={name: coupling}),
        seed=0,
    )
