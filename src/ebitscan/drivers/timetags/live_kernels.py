"""The loops that measure live time. Numba compiles them, so import this module late.

Which side has the next tag cannot be predicted, so no branch depends on it. Indices
are unsigned, which spares the test for a negative one. Each side's times are sorted,
begin with an earlier tag that is not counted, and end with two that are never reached.
"""

from typing import Any

import numpy as np
from numba import njit

from .tags import EXPOSURE_A

_ONE = np.uint64(1)


@njit(nogil=True)
def split(
    times: Any,
    channels: Any,
    detectors: tuple[int, int],
    alice: Any,
    bob: Any,
    markers: Any,
    delay: int,
) -> Any:
    """Write each side's times and the markers' indices, and return how many."""
    i = j = k = np.uint64(0)
    hers, his = np.int8(detectors[0]), np.int8(detectors[1])
    for index in range(len(times)):
        time, channel = times[index], channels[index]
        alice[i], bob[j] = time, time - delay
        i += np.uint64(channel == hers)
        j += np.uint64(channel == his)
        if np.uint8(channel - EXPOSURE_A) < np.uint8(4):
            markers[k] = index
            k += _ONE
    return i, j, k


@njit(nogil=True)
def inversions(times: Any) -> int:
    """Count the times that are earlier than the one before."""
    count, later = 0, times[1:]
    for index in range(len(later)):
        count += later[index] < times[index]
    return count


@njit(nogil=True)
def count_gates(
    alice: Any,
    bob: Any,
    gates: Any,
    horizon: int,
    guard: int,
    least: int,
    step: int,
    all_singles: bool,
    histograms: Any,
    left: Any,
    spent: Any,
    sides: Any,
) -> int:
    """Add each gate, a row of start, stop and entry, to that entry's sums.

    `left` is the live time still wanted, and `spent` the time that the rest took.
    What lies beyond `horizon` is left in the first gates: return how many those are.
    """
    unfinished = 0
    for gate in range(len(gates)):
        start, stop, entry = gates[gate, 0], gates[gate, 1], gates[gate, 2]
        if stop > horizon:
            gates[unfinished, 0] = max(start, horizon)
            gates[unfinished, 1], gates[unfinished, 2] = stop, entry
            unfinished, stop = unfinished + 1, horizon
        if stop <= start:
            continue
        i, j, end = _first(alice, start), _first(bob, start), start
        if left[entry] > 0:
            live, end = _count_pairs(
                alice, bob, i, j, start, stop, left[entry], guard, least, step,
                histograms[entry],
            )  # fmt: skip
            left[entry] -= live
            spent[entry] += end - start
        if all_singles:
            end = stop
        _count_singles(alice, i, start, end, guard, sides[0, entry])
        _count_singles(bob, j, start, end, guard, sides[1, entry])
    return unfinished


@njit(nogil=True)
def _first(times: Any, time: int) -> Any:
    """The index of the first tag at or after `time`."""
    low, size = 1, len(times) - 1
    while size > 1:
        half = size >> 1
        low += half * (times[low + half - 1] < time)
        size -= half
    return np.uint64(low)


@njit(nogil=True)
def _count_singles(
    times: Any, first: Any, start: int, stop: int, guard: int, sums: Any
) -> None:
    """Add the tags kept, the time ready, and the gaps in the guard's last tenth."""
    last, nearly = _first(times, stop) - _ONE, guard - guard // 10
    earlier, later = times[first - _ONE : last], times[first : last + _ONE]
    kept = nearly_kept = 0
    ready = max(stop - times[last] - guard, 0)
    ready -= max(start - times[first - _ONE] - guard, 0)
    for index in range(len(later)):
        gap = later[index] - earlier[index]
        kept += gap >= guard
        nearly_kept += gap >= nearly
        ready += max(gap - guard, 0)
    sums[0] += kept
    sums[1] += ready
    sums[2] += nearly_kept - kept


@njit(nogil=True)
def _count_pairs(
    alice: Any,
    bob: Any,
    i: Any,
    j: Any,
    start: int,
    stop: int,
    wanted: int,
    guard: int,
    least: int,
    step: int,
    histogram: Any,
) -> Any:
    """Count until `stop`, or until `wanted` was live. Return the live time and the end.

    A pair belongs to the gate of Alice's tag, even if Bob's lies just outside it. So
    a short gate loses no pairs at its ends.
    """
    beyond = least + len(histogram) * step
    live, ready = 0, max(start, max(alice[i - _ONE], bob[j - _ONE]) + guard)
    a, b = alice[i], bob[j]
    while True:
        time = min(a, b)
        if time >= stop or live + time - ready >= wanted:
            break
        live += max(time - ready, 0)
        ready = max(ready, time + guard)
        # Each is negative if true. Comparisons would be compiled to several branches.
        hers = a - b - 1
        near = (b - a - beyond) | (a + least - 1 - bob[j - _ONE])
        if hers & near < 0 and a - alice[i - _ONE] >= guard:
            k = j
            while k > _ONE and bob[k - _ONE] - a >= least:
                k -= _ONE
            while bob[k] - a < beyond:
                if bob[k] - bob[k - _ONE] >= guard:
                    histogram[np.uint64(bob[k] - a - least) // np.uint64(step)] += 1
                k += _ONE
        # Both are fetched, so that the next comparison need not wait for memory.
        next_a, next_b, took_a = alice[i + _ONE], bob[j + _ONE], a <= b
        a, b = (next_a if took_a else a), (b if took_a else next_b)
        i += np.uint64(took_a)
        j += np.uint64(not took_a)
    end = min(stop, ready + wanted - live)
    return live + max(end - ready, 0), end
