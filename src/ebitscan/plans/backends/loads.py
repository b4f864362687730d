"""Lay out the rows of a burst, with their pilots, as the boards' entries."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...core.records import Request
from ...drivers.burst_protocols import BurstLimits
from ..devices.dmd import BoardLoad
from .pilots import Image, place_pilots

_OPENING, _CLOSING = (0, 0, 1, 1, 0), (1, 0)
"""Whose mask is open in the first and last pilots. On each side, a dark one follows
an open one and another follows a dark one. Slow mirrors make those two differ."""


@dataclass(frozen=True, eq=False)
class Load:
    """What both boards hold. Pairs are by side."""

    distribution: str
    boards: tuple[BoardLoad, BoardLoad]
    images: tuple[list[Image], ...]
    lit_side: NDArray[np.int_]
    """By entry, the side whose mask is open in a pilot; -1 for a row."""
    indexed: NDArray[np.bool_]

    @property
    def is_pilot(self) -> NDArray[np.bool_]:
        return self.lit_side >= 0

    def entries_of(self, requests: Sequence[Request]) -> list[int] | None:
        """Return an entry for each request, if this load serves them without waste."""
        rows = np.flatnonzero(~self.is_pilot).tolist()
        if requests[0].distribution != self.distribution or len(rows) > 2 * len(
            requests
        ):
            return None
        free = defaultdict(list)
        for entry in reversed(rows):
            a, b = (board.masks[board.slots[entry]] for board in self.boards)
            free[a, b].append(entry)
        try:
            return [free[request.mask_a, request.mask_b].pop() for request in requests]
        except IndexError:
            return None


def most_rows(limits: BurstLimits) -> int:
    """Return how many rows fit into one load, whatever their masks."""
    images = -(-limits.entries // limits.masks_per_image)
    return limits.entries - 2 * images - len(_OPENING) - len(_CLOSING)


def lay_out(
    requests: Sequence[Request],
    everything: str,
    limits: BurstLimits,
    before: Load | None,
    rng: np.random.Generator,
) -> Load:
    """Return a load for `requests`, in which each mask is uploaded once."""
    masks, images, slots = [], [], []
    for side, wanted in enumerate(
        zip(*((r.mask_a, r.mask_b) for r in requests), strict=True)
    ):
        held, pilots = place_pilots(
            list(dict.fromkeys(wanted)),
            everything,
            limits.masks_per_image,
            before.images[side] if before else (),
            rng,
        )
        slot_of = {mask: slot for slot, mask in enumerate(held)}
        masks.append(held)
        images.append(pilots)
        slots.append([slot_of[mask] for mask in wanted])

    def pilot(image: int, lit: int) -> tuple[int, int, int]:
        a, b = (own[image % len(own)] for own in images)
        return (a.dark, b.opened, 1) if lit else (a.opened, b.dark, 0)

    entries = [(a, b, -1) for a, b in zip(*slots, strict=True)]
    for image in range(max(map(len, images))):
        for lit in (0, 1):
            entries.insert(rng.integers(len(entries) + 1), pilot(image, lit))
    entries[:0] = [pilot(0, lit) for lit in _OPENING]
    entries += [pilot(-1, lit) for lit in _CLOSING]
    slots_a, slots_b, lit_side = map(list, zip(*entries, strict=True))
    indexed = rng.random(len(entries)) < 0.3
    # Whatever is drawn, a shift by one entry must change the pattern.
    indexed[:2] = True, False
    return Load(
        requests[0].distribution,
        (BoardLoad(masks[0], slots_a), BoardLoad(masks[1], slots_b)),
        tuple(images),
        np.array(lit_side),
        indexed,
    )
