"""Count coincidences and singles with a HydraHarp 400."""

import ctypes
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

import numpy as np

from ...errors import InstrumentError
from ..lifecycle import RealInstrument
from ..protocols import Exposure
from ..registry import Make
from .device import Device, connect
from .hhlib import NAME
from .settings import HydraHarpSettings
from .stream import Reader, exposure_of

_LONGEST_MS = 360_000_000
_POLL_SECONDS = 0.001

# The meters run freely, so a reading covers a gate that began up to two gates ago.
_GATES_UNTIL_FRESH = 2.05

# SYNC_LOST is left out: Alice's detector may well be silent behind a dark mask.
_FATAL_FLAGS = {
    0x01: "a histogram bin overflowed. Shorten the dwell or dim the source",
    0x02: "its buffer ran full, and time tags were lost. Dim the source",
    0x08: "the reference clock was lost. Check its cable",
    0x10: "a hardware error. Switch the HydraHarp off and on",
}


class HydraHarp400(RealInstrument[Device]):
    """A `Correlator` with Alice's detector on sync and Bob's on an input."""

    def __init__(self, settings: HydraHarpSettings) -> None:
        super().__init__(NAME)
        self._settings = settings
        self._interrupted = threading.Event()

    @property
    def bin_ps(self) -> float:
        return float(self._settings.bin_ps)

    @property
    def bins(self) -> int:
        return self._settings.bins

    def _connect(self, undo: ExitStack) -> Device:
        if self._settings.time_tags:
            # Compile the decoder now, and not while records are waiting.
            exposure_of([np.zeros(1, np.uint32)], self._settings, 1.0, 0, 1)
        return connect(self._settings, undo)

    def close(self) -> None:
        """End any running acquisition, and release the device."""
        self.interrupt()
        super().close()

    def interrupt(self) -> None:
        """From another thread: make a running `acquire` end early with an error."""
        self._interrupted.set()

    def acquire(self, milliseconds: int, first_bin: int, bins: int) -> Exposure:
        """Clear, count for `milliseconds`, and return that part of the histogram.

        Without time tags, the call lasts at least two gates of the rate meters, so
        that the singles rates owe nothing to the masks shown before.
        """
        self._check_request(milliseconds, first_bin, bins)
        count = self._count_tags if self._settings.time_tags else self._count_bins
        with self._use("acquire") as device:
            self._interrupted.clear()
            exposure = count(device, int(milliseconds), first_bin, bins)
            self._check_complete(device, milliseconds)
        return exposure

    def _count_bins(
        self, device: Device, milliseconds: int, first_bin: int, bins: int
    ) -> Exposure:
        library, number = device
        library.call("ClearHistMem", number)
        with _measuring(device, milliseconds):
            singles_a, singles_b = self._watch(device, milliseconds / 1000)
        counts = (ctypes.c_uint * self.bins)()
        library.call("GetHistogram", number, counts, self._settings.input_channel, 0)
        wanted = np.ctypeslib.as_array(counts)[first_bin : first_bin + bins]
        return Exposure(wanted.astype(np.int64), singles_a, singles_b)

    def _count_tags(
        self, device: Device, milliseconds: int, first_bin: int, bins: int
    ) -> Exposure:
        settings, seconds = self._settings, milliseconds / 1000
        patience = seconds + settings.timeout_seconds
        with (
            _measuring(device, milliseconds),
            Reader(device, patience, self._interrupted) as records,
        ):
            exposure = exposure_of(records, settings, seconds, first_bin, bins)
            # Stopping may clear the flag of a full buffer.
            _check_flags(device)
        return exposure

    def _check_request(self, milliseconds: int, first_bin: int, bins: int) -> None:
        if not 1 <= milliseconds <= _LONGEST_MS or milliseconds % 1:
            raise InstrumentError(
                f"{NAME}: HH_StartMeas takes whole milliseconds from 1 to "
                f"{_LONGEST_MS}, not {milliseconds}."
            )
        if not 0 <= first_bin < first_bin + bins <= self.bins:
            raise InstrumentError(
                f"{NAME}: acquire was asked for {bins} bins from bin {first_bin}, of "
                f"a histogram of {self.bins}. Move the peak with "
                "lab.hydraharp.sync_offset_ps, or raise lab.hydraharp.bins."
            )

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

    def _check_complete(self, device: Device, milliseconds: int) -> None:
        library, number = device
        _check_flags(device)
        counted = library.real("GetElapsedMeasTime", number)
        if not abs(counted - milliseconds) <= self._settings.elapsed_tolerance_ms:
            raise InstrumentError(
                f"{NAME}: HH_GetElapsedMeasTime gives {counted:g} ms for a dwell of "
                f"{milliseconds} ms, so the counts were discarded. If this is only "
                "rounding, raise lab.hydraharp.elapsed_tolerance_ms."
            )


@contextmanager
def _measuring(device: Device, milliseconds: int) -> Iterator[None]:
    library, number = device
    try:
        library.call("StartMeas", number, milliseconds)
        yield
    except BaseException:
        with suppress(InstrumentError):
            library.call("StopMeas", number)
        raise
    library.call("StopMeas", number)


def _check_flags(device: Device) -> None:
    flags = device.library.integer("GetFlags", device.number)
    for flag, meaning in _FATAL_FLAGS.items():
        if flags & flag:
            raise InstrumentError(f"{NAME}: HH_GetFlags reports: {meaning}.")


MAKE = Make(
    "correlator",
    lambda side, settings, pixels: HydraHarp400(settings),
    HydraHarpSettings,
)
