"""Count coincidences and singles with a HydraHarp 400."""

import ctypes
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import numpy as np

from ...core.errors import InstrumentError
from ..picoquant_device import (
    Device,
    Fifo,
    check_elapsed,
    check_flags,
    measuring,
    require_markers,
)
from ..protocols import Exposure
from ..registry import Make
from ..tag_device import TagDevice
from ..tag_reader import Reader
from ..timetags.tags import Tags, from_t2
from .device import connect
from .hhlib import NAME
from .settings import HydraHarpSettings

_POLL_SECONDS = 0.001
_RECORDS_AT_ONCE = 131_072
_FINAL_READS = 6
"""Over USB 3, the last few records come only once no whole block is left."""

# The meters run freely, so a reading covers a gate that began up to two gates ago.
_GATES_UNTIL_FRESH = 2.05


class HydraHarp400(TagDevice[Device, HydraHarpSettings]):
    """A `Correlator` with Alice's detector on sync and Bob's on an input.

    With time tags it is a `Tagger` too.
    """

    def __init__(self, settings: HydraHarpSettings) -> None:
        super().__init__(NAME, settings)

    @property
    def histogram_offset_ps(self) -> int:
        return 1000 * self._settings.histogram_offset_ns

    @property
    def time_tags(self) -> bool:
        return self._settings.time_tags

    def _set_up(self, undo: ExitStack) -> Device:
        return connect(self._settings, undo)

    def acquire(self, milliseconds: int, first_bin: int, bins: int) -> Exposure:
        """Clear, count for `milliseconds`, and return that part of the histogram.

        Without time tags, the call lasts at least two gates of the rate meters, so
        that the singles rates owe nothing to the masks shown before.
        """
        if self.time_tags:
            return super().acquire(milliseconds, first_bin, bins)
        self._check_dwell(milliseconds)
        self._check_bins(first_bin, bins)
        with self._use("acquire") as device:
            self._interrupted.clear()
            exposure = self._count_bins(device, int(milliseconds), first_bin, bins)
            check_flags(device)
            check_elapsed(device, milliseconds, self._settings.elapsed_tolerance_ms)
        return exposure

    def _check_markers(self) -> None:
        with self._use("count_burst") as device:
            require_markers(device)

    @contextmanager
    def _stream(self, seconds: float) -> Iterator[Iterator[Tags]]:
        settings, milliseconds = self._settings, round(1000 * seconds)
        if not settings.time_tags:
            raise self._error("this count needs lab.hydraharp.time_tags = true")
        patience = seconds + settings.timeout_seconds
        with self._use("acquire") as device:
            buffer = (ctypes.c_uint * _RECORDS_AT_ONCE)()
            fifo = Fifo(device, buffer, _FINAL_READS, _RECORDS_AT_ONCE)
            with (
                measuring(device, milliseconds),
                Reader(NAME, fifo.read, patience, self._interrupted) as records,
            ):
                yield from_t2(records, settings.detectors)
            if records.ended:
                check_elapsed(device, milliseconds, settings.elapsed_tolerance_ms)

    def _count_bins(
        self, device: Device, milliseconds: int, first_bin: int, bins: int
    ) -> Exposure:
        library, number = device
        library.call("ClearHistMem", number)
        with measuring(device, milliseconds):
            singles_a, singles_b = self._watch(device, milliseconds / 1000)
        counts = (ctypes.c_uint * self.bins)()
        library.call("GetHistogram", number, counts, self._settings.input_channel, 0)
        wanted = np.ctypeslib.as_array(counts)[first_bin : first_bin + bins]
        return Exposure(wanted.astype(np.int64), singles_a, singles_b)

    def _watch(self, device: Device, dwell: float) -> tuple[float, float]:
        """Wait for the end of the dwell; return the mean of the fresh rate readings."""
        library, number = device
        gate = self._settings.rate_gate_seconds
        started = time.perf_counter()
        next_reading = _GATES_UNTIL_FRESH * gate
        readings = []
        while True:
            elapsed = time.perf_counter() - started
            done = library.integer("CTCStatus", number)
            if elapsed >= next_reading:
                readings.append(self._rates(device))
                next_reading = elapsed + gate
            if done and readings:
                alice, bob = np.mean(readings, axis=0)
                return float(alice), float(bob)
            if not done and elapsed > dwell + self._settings.timeout_seconds:
                raise InstrumentError(
                    f"{NAME}: HH_CTCStatus still says running {elapsed:.1f} s into a "
                    f"dwell of {dwell:g} s. Switch the HydraHarp off and on."
                )
            wake = next_reading if done else min(next_reading, dwell)
            if self._interrupted.wait(max(wake - elapsed, _POLL_SECONDS)):
                raise InstrumentError(f"{NAME}: acquire was interrupted.")

    def _rates(self, device: Device) -> tuple[int, int]:
        library, number = device
        return (
            library.integer("GetSyncRate", number),
            library.integer("GetCountRate", number, self._settings.input_channel),
        )


MAKE = Make(
    "correlator",
    lambda side, settings, pixels: HydraHarp400(settings),
    HydraHarpSettings,
)
