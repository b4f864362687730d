"""Which rows a bench with a detector at both ports of each DMD counts together.

Each of the four pairs of ports counts a row for a quarter of its dwell. A DMD shows the
complement of a mask to send that mask to its off port, so a row takes four exposures.
The same four also serve the rows with a complement on either side.
"""

from collections.abc import Iterable

from ..core.controls.counts import Masks
from ..core.masks import complement


def shown_for(masks: Masks, off: tuple[bool, bool], pixels: int) -> Masks:
    """Return what the DMDs show, to send `masks` to the ports that are `off` or on."""
    alice, bob = (
        complement(mask, pixels) if is_off else mask
        for mask, is_off in zip(masks, off, strict=True)
    )
    return alice, bob


def group_starts(rows: Iterable[Masks], pixels: int) -> list[int]:
    """Return the first row of each group of neighbours that share their exposures."""
    starts: list[int] = []
    free: set[Masks] = set()
    for index, masks in enumerate(rows):
        if masks not in free:
            starts.append(index)
            alice, bob = ((mask, complement(mask, pixels)) for mask in masks)
            free = {(a, b) for a in alice for b in bob}
        free.remove(masks)
    return starts
