"""The loops over single records. Numba compiles them, so import this module late."""

from typing import Any

import numpy as np
from numba import njit

UNUSED = -2


@njit(nogil=True)
def decode(
    words: Any,
    floor: int,
    fixed_wrap: int,
    unit: int,
    names: Any,
    first_marker: int,
    times: Any,
    channels: Any,
) -> Any:
    """Write the tags. Return how many, the new floor, and any undefined records.

    A record is 1 special bit, 6 bits of channel and 25 bits of time. It may hold four
    markers. If there is no room for those, the count is -1.
    """
    # Unsigned indices spare the test for a negative one.
    one, size = np.uint64(1), np.uint64(len(words))
    index, count, undefined = np.uint64(0), np.uint64(0), 0
    while True:
        # Photons have a loop of their own, which is short enough to stay in registers.
        while index < size:
            word = np.int64(words[index])
            name = names[np.uint64(word >> 25)]
            if name == UNUSED:
                break
            times[count] = floor + (word & 0x01FFFFFF) * unit
            channels[count] = name
            index += one
            count += one
        if index == size:
            return np.int64(count), floor, undefined
        kind, tag = np.int64(words[index] >> 25), np.int64(words[index] & 0x01FFFFFF)
        index += one
        if kind == 127:
            floor += unit * (fixed_wrap if fixed_wrap else max(int(tag), 1) << 25)
        elif kind >= 80:
            undefined += 1
        elif kind > 64 and first_marker:
            if np.int64(count + size - index) + 4 > len(times):
                return -1, floor, undefined
            for line in range(4):
                times[count], channels[count] = floor + tag * unit, first_marker + line
                count += np.uint64(kind >> line & 1)


@njit(nogil=True)
def on_channel(times: Any, channels: Any, channel: int) -> Any:
    """Return the times of one channel, sorted."""
    chosen, count = np.empty(len(times) + 1, np.int64), 0
    for index in range(len(times)):
        chosen[count] = times[index]
        count += channels[index] == channel
    chosen = chosen[:count]
    return np.sort(chosen) if (chosen[1:] < chosen[:-1]).any() else chosen


@njit(nogil=True)
def add_delays(histogram: Any, starts: Any, stops: Any, least: int, step: int) -> None:
    """Count each delay from a start to a stop, in bins of `step` from `least` on."""
    first, beyond = 0, least + len(histogram) * step
    for start in starts:
        while first < len(stops) and stops[first] - start < least:
            first += 1
        index = first
        while index < len(stops) and stops[index] - start < beyond:
            histogram[(stops[index] - start - least) // step] += 1
            index += 1
