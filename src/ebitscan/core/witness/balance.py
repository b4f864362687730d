"""Which designs keep their meaning when masks diffract light past the fibre.

A mask and its complement lose the same light, so their difference is exact. Any other
mask passes at most its share. See docs/explanation/cone.md.
"""

import numpy as np

from ..masks import complement, interval
from ..records import Design, Floats

_ROUNDING = 1e-9


def is_balanced(design: Design, pixels: int) -> bool:
    """Return whether a complement on either side reverses each weight and unit."""
    sums, exempt = _sums(design, pixels), ("", interval(0, pixels))
    for (alice, bob), values in sums.items():
        partners = {
            (complement(alice, pixels), bob): alice,
            (alice, complement(bob, pixels)): bob,
        }
        for partner, replaced in partners.items():
            excess = np.abs(values + sums.get(partner, 0.0)).max()
            if replaced not in exempt and excess > _ROUNDING:
                return False
    return True


def open_weights(design: Design, pixels: int) -> Floats | None:
    """Return the open rows' summed weights, if lost light can only lower the bound.

    That is so if no other row has a unit, or a weight above zero. Otherwise None.
    """
    sums = _sums(design, pixels)
    opened = sums.pop((interval(0, pixels),) * 2, None)
    others = np.reshape([*sums.values()], (-1, 1 + len(design.weights)))
    if opened is None or (others[:, 0] != 0).any() or (others > 0).any():
        return None
    return opened[1:]


def _sums(design: Design, pixels: int) -> dict[tuple[str, str], Floats]:
    """Return each pair's unit and weights, summed over the rows that show it."""
    values = np.column_stack((design.unit, *design.weights.values()))
    # One mask may be written in several ways. A complement is always written alike.
    masks = {*design.mask_a, *design.mask_b}
    spelt = {mask: complement(complement(mask, pixels), pixels) for mask in masks}
    sums: dict[tuple[str, str], Floats] = {}
    for alice, bob, row in zip(design.mask_a, design.mask_b, values, strict=True):
        pair = spelt[alice], spelt[bob]
        sums[pair] = sums[pair] + row if pair in sums else row
    return sums
