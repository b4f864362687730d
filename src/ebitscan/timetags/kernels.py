"""The loops over single records. Numba compiles them, so import this module late."""

from typing import Any

import numpy as np
from numba import njit

UNUSED = -2


@njit(nogil=True)
def decode(
    words: Any, floor: int, fixed_wrap: int, unit: int, names: Any, first_marker: int
) -> Any:
    """Return the tags' times and channels, the new floor, and any undefined records.

    A record is 1 special bit, 6 bits of channel and 25 bits of time.
    """
    room = len(words)
    for index in range(len(words)):
        room += 3 * (64 < words[index] >> 25 < 80)
    times, channels = np.empty(room, np.int64), np.empty(room, np.int8)
    # An unsigned index spares the test for a negative one.
    count, undefined = np.uint64(0), 0
    for index in range(len(words)):
        kind, tag = np.uint64(words[index] >> 25), np.int64(words[index] & 0x01FFFFFF)
        if kind <= np.uint64(64):
            name = names[kind]
            times[count], channels[count] = floor + tag * unit, name
            count += np.uint64(name != UNUSED)
        elif kind == np.uint64(127):
            floor += unit * (fixed_wrap if fixed_wrap else max(int(tag), 1) << 25)
        elif kind >= np.uint64(80):
            undefined += 1
        elif first_marker:
            for line in range(4):
                times[count], channels[count] = floor + tag * unit, first_marker + line
                count += np.uint64(np.int64(kind) >> line & 1)
    return times[:count], channels[:count], floor, undefined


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
