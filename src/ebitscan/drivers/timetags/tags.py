"""The time tags of the detectors and two boards, whatever the make of tagger."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from . import t2

ALICE, BOB = 0, 1
EXPOSURE_A, EXPOSURE_B, INDEX_A, INDEX_B = 2, 3, 4, 5
"""Marker lines 1 to 4."""
ALICE_OFF, BOB_OFF = 6, 7
"""The detectors at the DMDs' off ports, if there are any."""
DETECTORS = ALICE, BOB, ALICE_OFF, BOB_OFF


@dataclass(frozen=True)
class Tags:
    """One chunk of a recording, in picoseconds since its start.

    Tags may be slightly out of order, but none in a later chunk is earlier than
    `floor`. So a chunk without tags still tells how far time has advanced.
    """

    times: NDArray[np.int64]
    channels: NDArray[np.int8]
    floor: int

    @property
    def nbytes(self) -> int:
        return self.times.nbytes + self.channels.nbytes


def from_t2(
    chunks: Iterable[NDArray[np.uint32]], detectors: Sequence[int], unit_ps: int = 1
) -> Iterator[Tags]:
    """Yield the tags in each chunk of T2 records.

    `detectors` are the inputs of two or four `DETECTORS`, counted from 0, or `t2.SYNC`.
    Other inputs are left out. A record with several marker bits gives several tags.
    """
    names = dict(zip(detectors, DETECTORS, strict=False))
    for chunk in t2.decode_named(chunks, names, EXPOSURE_A, unit_ps):
        yield Tags(*chunk)
