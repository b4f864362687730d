"""Read a HydraHarp's T2 records during one measurement."""

import ctypes

import numpy as np
from numpy.typing import NDArray

from .device import Device, check_flags

_RECORDS_AT_ONCE = 131_072
_EMPTY_READS = 2
"""Over USB 3, the last few records come only once no whole block is left."""


class Fifo:
    """The device's buffer of records."""

    def __init__(self, device: Device) -> None:
        self._device, self._empty_reads = device, 0
        self._buffer = (ctypes.c_uint * _RECORDS_AT_ONCE)()

    def read(self) -> NDArray[np.uint32] | None:
        """Return the next records, or None once the measurement has no more."""
        library, number = self._device
        check_flags(self._device)
        count = library.integer("ReadFiFo", number, self._buffer, _RECORDS_AT_ONCE)
        if count:
            self._empty_reads = 0
        elif library.integer("CTCStatus", number):
            self._empty_reads += 1
        if self._empty_reads > _EMPTY_READS:
            return None
        return np.ctypeslib.as_array(self._buffer)[:count].copy()
