"""Delays between two channels of a recording, in bounded memory.

Every pair of photons counts, not just the first stop after each start, so that
unrelated channels give a flat histogram.
"""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ...core.errors import InputError
from .t2 import SYNC, Photons, Ticks
from .windows import Window

MAX_HELD = 1 << 23


def count_photons(stream: Iterable[Photons]) -> dict[int, int]:
    """The number of photons on each channel that has any."""
    totals = np.zeros(64 - SYNC, dtype=np.int64)
    for photons in stream:
        totals += np.bincount(photons.channels - SYNC, minlength=totals.size)
    return {int(i) + SYNC: int(totals[i]) for i in np.flatnonzero(totals)}


def count_pairs(
    stream: Iterable[Photons], channels: tuple[int, int], windows: Sequence[Window]
) -> list[int]:
    """For each window, the pairs whose stop follows their start by such a delay."""
    totals = [0] * len(windows)
    for starts, stops in _blocks(stream, channels, windows):
        for i, window in enumerate(windows):
            first, last = _partners(starts, stops, window)
            totals[i] += int((last - first).sum())
    return totals


def delay_histogram(
    stream: Iterable[Photons], channels: tuple[int, int], span: Window, step: int
) -> Ticks:
    """The pairs in each whole bin of `step` ticks, from the start of `span`."""
    from .kernels import add_delays

    histogram = np.zeros(span.width // step, dtype=np.int64)
    for starts, stops in _blocks(stream, channels, [span]):
        add_delays(histogram, starts, stops, span.start, step)
    return histogram


def _partners(starts: Ticks, stops: Ticks, window: Window) -> tuple[Ticks, Ticks]:
    return stops.searchsorted(starts + window.start), stops.searchsorted(
        starts + window.stop
    )


def _blocks(
    stream: Iterable[Photons], channels: tuple[int, int], windows: Sequence[Window]
) -> Iterator[tuple[Ticks, Ticks]]:
    """Sorted starts and stops, such that each pair within reach meets exactly once."""
    from .kernels import on_channel

    reach = max(max(-window.start, window.stop) for window in windows)
    held_starts = held_stops = np.empty(0, dtype=np.int64)
    for photons in stream:
        starts, stops = (
            on_channel(photons.times, photons.channels, channel) for channel in channels
        )
        yield held_starts, stops
        held_starts, held_stops = (
            np.sort(np.concatenate(both), kind="stable")
            for both in ((held_starts, starts), (held_stops, stops))
        )
        yield starts, held_stops
        held_starts = held_starts[held_starts >= photons.floor - reach]
        held_stops = held_stops[held_stops >= photons.floor - reach]
        if held_starts.size + held_stops.size > MAX_HELD:
            raise InputError(
                f"more than {MAX_HELD:,} photons lie within one delay of each other: "
                "the delay is too long, or the file is damaged"
            )
