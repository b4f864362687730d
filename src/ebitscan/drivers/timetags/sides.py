"""Sort a recording's tags by side, and hold those that are still needed."""

import numpy as np

from ...core.errors import InputError
from .correlation import MAX_HELD
from .t2 import Ticks
from .tags import ALICE, BOB, Tags

NEVER = 1 << 61
"""Later than any tag: 26 days."""


class Sides:
    """The times of two `detectors` in order, with `delay` taken from Bob's.

    Each side begins with one tag that only tells when it was last busy. At first that
    is the start of the recording, since nothing is known of the time before.
    """

    def __init__(
        self, delay: int = 0, detectors: tuple[int, int] = (ALICE, BOB)
    ) -> None:
        self._delays, self._detectors = (0, delay), detectors
        self._buffers = [np.array([-shift, NEVER, NEVER]) for shift in self._delays]
        self._sizes = [1, 1]
        self._markers = np.empty(0, np.int64)
        self.floor = 0

    def __getitem__(self, side: int) -> Ticks:
        """One side's times, and then `NEVER` twice."""
        return self._buffers[side][: self._sizes[side] + 2]

    def add(self, tags: Tags) -> Tags:
        """Take the photons, and return the markers."""
        from .live_kernels import inversions, split

        times = np.ascontiguousarray(tags.times, np.int64)
        channels = np.ascontiguousarray(tags.channels, np.int8)
        alice, bob = (self._room(side, len(times) + 2) for side in (0, 1))
        if len(self._markers) < len(times):
            self._markers = np.empty(2 * len(times), np.int64)
        *counts, marked = split(
            times, channels, self._detectors, alice, bob, self._markers, self._delays[1]
        )
        for side, new in enumerate((alice, bob)):
            new[counts[side]] = new[counts[side] + 1] = NEVER
            self._sizes[side] += counts[side]
            disordered = inversions(self[side])
            earliest = new[: counts[side] + 1].min() if disordered else new[0]
            if earliest + self._delays[side] < self.floor:
                raise InputError("the time tags are damaged: their time runs backwards")
            if disordered:
                self[side].sort(kind="stable")
        self.floor = max(self.floor, int(tags.floor))
        markers = self._markers[:marked]
        return Tags(times[markers], channels[markers], self.floor)

    def forget(self, before: int) -> None:
        """Of each side's tags before this time, keep only the last."""
        for side in (0, 1):
            times = self[side]
            rest = times[max(int(times.searchsorted(before)) - 1, 0) :]
            times[: len(rest)] = rest
            self._sizes[side] = len(rest) - 2
        if sum(self._sizes) > MAX_HELD:
            raise InputError(
                f"more than {MAX_HELD:,} time tags wait to be paired: the histogram "
                "is too long, or the tags are damaged"
            )

    def _room(self, side: int, more: int) -> Ticks:
        size = self._sizes[side]
        if len(self._buffers[side]) < size + more:
            larger = np.empty(2 * (size + more), np.int64)
            larger[:size] = self._buffers[side][:size]
            self._buffers[side] = larger
        return self._buffers[side][size:]
