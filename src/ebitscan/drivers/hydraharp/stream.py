"""Count with time tags: one thread reads the records, and the caller decodes them."""

import ctypes
import threading
import time
from collections.abc import Iterable, Iterator
from queue import Empty, Full, Queue

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError, InstrumentError
from ...timetags import t2
from ...timetags.correlation import delay_histogram
from ...timetags.windows import Window
from ..protocols import Exposure
from .device import Device
from .hhlib import NAME
from .settings import HydraHarpSettings

Records = NDArray[np.uint32]

_RECORDS_AT_ONCE = 131_072
_MOST_WAITING = 256
"""Reads that may wait to be decoded: 128 MB. Then the device's buffer fills."""
_EMPTY_READS = 2
"""Over USB 3, the last few records come only once no whole block is left."""
_POLL_SECONDS = 0.05


def exposure_of(
    chunks: Iterable[Records],
    settings: HydraHarpSettings,
    seconds: float,
    first_bin: int,
    bins: int,
) -> Exposure:
    """Return the histogram and the exact singles of one measurement's records."""
    channels, singles = (t2.SYNC, settings.input_channel), np.zeros(2)

    def counted() -> Iterator[t2.Photons]:
        for photons in t2.decode(chunks):
            singles[:] += [np.count_nonzero(photons.channels == c) for c in channels]
            yield photons

    start = 1000 * settings.histogram_offset_ns + first_bin * settings.bin_ps
    span = Window(start, start + bins * settings.bin_ps)
    try:
        histogram = delay_histogram(counted(), channels, span, settings.bin_ps)
    except InputError as error:
        raise InstrumentError(f"{NAME}: HH_ReadFiFo: {error}.") from None
    return Exposure(histogram, *(singles / seconds).tolist())


class Reader:
    """Empties the device's buffer during one measurement, and yields the records."""

    def __init__(self, device: Device, seconds: float, interrupted: threading.Event):
        self._device, self._interrupted = device, interrupted
        self._deadline = time.perf_counter() + seconds
        self._waiting: Queue[Records | Exception | None] = Queue(_MOST_WAITING)
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._read, daemon=True)

    def __enter__(self) -> "Reader":
        self._thread.start()
        return self

    def __exit__(self, *error: object) -> None:
        self._stop.set()
        self._thread.join()

    def __iter__(self) -> Iterator[Records]:
        while not self._interrupted.is_set():
            try:
                item = self._waiting.get(timeout=_POLL_SECONDS)
            except Empty:
                continue
            if item is None:
                return
            if isinstance(item, Exception):
                raise item
            yield item
        raise InstrumentError(f"{NAME}: acquire was interrupted.")

    def _read(self) -> None:
        library, number = self._device
        buffer, empty_reads = (ctypes.c_uint * _RECORDS_AT_ONCE)(), 0
        try:
            while empty_reads < _EMPTY_READS and not self._stop.is_set():
                count = library.integer("ReadFiFo", number, buffer, _RECORDS_AT_ONCE)
                if count:
                    self._hand_over(np.ctypeslib.as_array(buffer)[:count].copy())
                    empty_reads = 0
                elif library.integer("CTCStatus", number):
                    empty_reads += 1
                    continue
                if time.perf_counter() > self._deadline:
                    raise InstrumentError(
                        f"{NAME}: records still come long after the dwell. Dim the "
                        "source, or raise lab.hydraharp.timeout_seconds."
                    )
            self._hand_over(None)
        except Exception as error:
            self._hand_over(error)

    def _hand_over(self, item: Records | Exception | None) -> None:
        while not self._stop.is_set():
            try:
                return self._waiting.put(item, timeout=_POLL_SECONDS)
            except Full:
                continue
