"""The loops that measure live time. Numba compiles them, so import this module late.

Which side has the next tag cannot be predicted, so no branch depends on it. Indices
are unsigned, which spares the test for a negative one. Each side's times are sorted,
begin with an earlier tag that is not counted, and end with one that is never reached.
"""

from typing import Any

import numpy as np
from numba import njit

_ONE = np.uint64(1)


@njit(nogil=True)
def split(
    times: Any, channels: Any, alice: Any, bob: Any, markers: Any, delay: int
) -> Any:
    """Write each side's times and the markers' indices, and return how many."""
    i = j = k = np.uint64(0)
    for index in range(len(times)):
        time, channel = times[index], channels[index]
        alice[i], bob[j] = time, time - delay
        i += np.uint64(channel == 0)
        j += np.uint64(channel == 1)
        if channel > 1:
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
    guard: int,
    least: int,
    step: int,
    all_singles: bool,
    histograms: Any,
    left: Any,
    spent: Any,
    sides: Any,
) -> None:
    """Add each gate, a row of start, stop and entry, to that entry's sums.

    `left` is the live time still wanted, and `spent` the time that the rest took.
    """
    for gate in range(len(gates)):
        start, stop, entry = gates[gate, 0], gates[gate, 1], gates[gate, 2]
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
    while True:
        a, b = alice[i], bob[j]
        time = min(a, b, stop)
        live += max(time - ready, 0)
        if live >= wanted:
            return wanted, time - (live - wanted)
        if time == stop:
            return live, stop
        ready = max(ready, time + guard)
        hers = np.uint64(a <= b)
        near = np.uint64(b - a < beyond) | np.uint64(bob[j - _ONE] - a >= least)
        if hers & near and a - alice[i - _ONE] >= guard:
            k = j
            while k > _ONE and bob[k - _ONE] - a >= least:
                k -= _ONE
            while bob[k] - a < beyond:
                if bob[k] - bob[k - _ONE] >= guard:
                    histogram[(bob[k] - a - least) // step] += 1
                k += _ONE
        i += hers
        j += _ONE - hers
