"""Decode the T2 records of a HydraHarp, MultiHarp, TimeHarp 260 or PicoHarp 330."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...core.errors import InputError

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
    every = {channel: channel for channel in range(SYNC, 64)}
    for chunk in decode_named(chunks, every, first_version=first_version):
        yield Photons(*chunk)


def decode_named(
    chunks: Iterable[NDArray[np.uint32]],
    names: Mapping[int, int],
    first_marker: int = 0,
    unit: int = 1,
    first_version: bool = False,
) -> Iterator[tuple[Ticks, NDArray[np.int8], int]]:
    """Yield each chunk's times, channels and floor, with a tick counted as `unit`.

    Inputs become the channels that `names` gives, or are left out. The marker lines
    become the four channels from `first_marker`, or are left out if that is 0.
    """
    from . import kernels

    table = np.full(128, kernels.UNUSED, np.int8)
    for channel, name in names.items():
        # The sync is the special channel 0, so its records begin with 64.
        table[64 if channel == SYNC else channel] = name
    floor, wrap = 0, _FIRST_VERSIONS_WRAP * first_version
    for words in chunks:
        for room in (len(words) + 1024, 4 * len(words)):
            times, channels = np.empty(room, np.int64), np.empty(room, np.int8)
            count, later, undefined = kernels.decode(
                words, floor, wrap, int(unit), table, first_marker, times, channels
            )
            if count >= 0:
                break
        floor = later
        if undefined:
            raise InputError("the time tags are damaged: a record has no meaning")
        yield times[:count], channels[:count], floor
