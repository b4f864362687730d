"""Decode the T2 records of a HydraHarp, MultiHarp, TimeHarp 260 or PicoHarp 330."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError

Ticks = NDArray[np.int64]

SYNC = -1
_FIRST_VERSIONS_WRAP = 33_552_000


@dataclass(frozen=True)
class Photons:
    """Some consecutive photons. No later one is earlier than the tick `floor`."""

    times: Ticks
    channels: NDArray[np.int8]
    floor: int


def decode(
    chunks: Iterable[NDArray[np.uint32]], first_version: bool = False
) -> Iterator[Photons]:
    """Yield the photons in each chunk of records. Markers are left out.

    The first HydraHarps wrap their clock once for each record, after fewer ticks.
    """
    from . import kernels

    floor, wrap = 0, _FIRST_VERSIONS_WRAP * first_version
    for words in chunks:
        times, channels, floor, undefined = kernels.decode(words, floor, wrap)
        if undefined:
            raise InputError("the time tags are damaged: a record has no meaning")
        yield Photons(times, channels, floor)
