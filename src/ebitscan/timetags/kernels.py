"""The loops over single records. Numba compiles them, so import this module late."""

from typing import Any

import numpy as np
from numba import njit


@njit(nogil=True)
def decode(words: Any, floor: int, fixed_wrap: int) -> Any:
    """Return the photons' times and channels, the new floor, and any undefined records.

    A record is 1 special bit, 6 bits of channel and 25 bits of time.
    """
    times, channels = np.empty(len(words), np.int64), np.empty(len(words), np.int8)
    count = undefined = 0
    for word in words:
        kind, tag = np.int64(word >> 25), np.int64(word & 0x01FFFFFF)
        if kind <= 64:
            # The sync input is the special channel 0, and becomes -1.
            times[count], channels[count] = floor + tag, kind - 65 * (kind >> 6)
            count += 1
        elif kind == 127:
            floor += fixed_wrap if fixed_wrap else max(int(tag), 1) << 25
        elif kind >= 80:
            undefined += 1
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
