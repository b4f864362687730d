"""What PicoQuant's devices do alike: being found, and recording in T2 mode."""

import ctypes
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import model_validator

from ..core.errors import InputError, InstrumentError
from .picoquant import NO_DEVICE, Library, LibraryError
from .tag_device import TagDeviceSettings
from .timetags.t2 import SYNC

T2_MODE = 2
HAS_TIME_TAGS, HAS_MARKERS = 0x02, 0x04

_DEVICE_INDICES = range(8)

# SYNC_LOST is left out: Alice's detector may well be silent behind a dark mask.
_FATAL_FLAGS = {
    0x01: "a histogram bin overflowed. Shorten the dwell or dim the source",
    0x02: "its buffer ran full, and time tags were lost. Dim the source",
    0x08: "the reference clock was lost. Check its cable",
    0x10: "a hardware error. Switch it off and on",
    0x40: "counts were dropped. Dim the source, or check the trigger levels for noise",
}


class Input(NamedTuple):
    """A detector's input, other than the sync."""

    key: str
    number: int
    level_mv: int
    is_alices: bool
    """If so, it is set up as the sync is."""


class PicoQuantSettings(TagDeviceSettings):
    """Alice's detector is on the sync, and every other one on an input."""

    input_channel: int
    sync_level_mv: int
    input_level_mv: int

    @property
    def inputs(self) -> list[Input]:
        """Bob's, and then any at Alice's and Bob's off ports."""
        inputs = [
            Input("input_channel", self.input_channel, self.input_level_mv, False)
        ]
        for name, number, level, usual in zip(
            ("alice", "bob"),
            self.off_channels,
            (self.alice_off_level_mv, self.bob_off_level_mv),
            (self.sync_level_mv, self.input_level_mv),
            strict=False,
        ):
            level = usual if level is None else level
            inputs.append(Input(f"{name}_off_channel", number, level, name == "alice"))
        return inputs

    @property
    def detectors(self) -> tuple[int, ...]:
        """As `from_t2` takes them."""
        return SYNC, self.input_channel, *self.off_channels

    @model_validator(mode="after")
    def _inputs_are_apart(self) -> Self:
        if len(set(self.detectors)) < len(self.detectors):
            raise ValueError(
                "input_channel, alice_off_channel and bob_off_channel must all differ"
            )
        return self


class Device(NamedTuple):
    """An open device."""

    library: Library
    number: int

    def call(self, function: str, *arguments: object) -> None:
        self.library.call(function, self.number, *arguments)

    def integer(self, function: str, *arguments: object) -> int:
        return self.library.integer(function, self.number, *arguments)

    def error(self, function: str, text: str) -> InstrumentError:
        return InstrumentError(f"{self.library.about(function)} {text}.")

    def has(self, feature: int) -> bool:
        return bool(self.integer("GetFeatures") & feature)


def open_device(library: Library, wanted: str, undo: ExitStack) -> Device:
    """Open the device with that serial, or the first, and push its release."""
    others, refusal = [], None
    for number in _DEVICE_INDICES:
        try:
            serial = library.text("OpenDevice", number)
        except LibraryError as error:
            if error.code != NO_DEVICE:
                refusal = refusal or error
            continue
        if wanted.strip().lstrip("0") in ("", serial.lstrip("0")):
            undo.callback(library.call, "CloseDevice", number)
            return Device(library, number)
        others.append(serial)
        library.call("CloseDevice", number)
    if refusal:
        raise refusal
    if others:
        raise InstrumentError(
            f"{library.about('OpenDevice')} finds serial {', '.join(others)}, but not "
            f"{wanted}. Correct lab.hydraharp.serial."
        )
    raise InstrumentError(
        f"{library.about('OpenDevice')} finds no device. Switch it on and check its "
        "USB cable; on Linux, install PicoQuant's udev rule."
    )


def enable_only(device: Device, used: Sequence[Input]) -> None:
    """Turn off every other input."""
    inputs = device.integer("GetNumOfInputChannels")
    for key, number, *_ in used:
        if number >= inputs:
            raise device.error(
                "GetNumOfInputChannels",
                f"gives {inputs}, so lab.hydraharp.{key} must be from 0 to "
                f"{inputs - 1}, not {number}",
            )
    numbers = {each.number for each in used}
    for number in range(inputs):
        device.call("SetInputChannelEnable", number, int(number in numbers))


def set_markers(device: Device, rising: bool) -> None:
    device.call("SetMarkerEdges", *[int(rising)] * 4)
    device.call("SetMarkerEnable", 1, 1, 1, 1)
    # With any hold-off, one line's marker might hide another's.
    device.call("SetMarkerHoldoffTime", 0)


def require_markers(device: Device) -> None:
    if not device.has(HAS_MARKERS):
        raise device.error(
            "GetFeatures",
            "says that this device has no marker inputs, which bursts need. Show one "
            "mask at a time",
        )


def check_flags(device: Device) -> None:
    flags = device.integer("GetFlags")
    for flag, meaning in _FATAL_FLAGS.items():
        if flags & flag:
            raise device.error("GetFlags", f"reports: {meaning}")


def check_elapsed(device: Device, milliseconds: int, tolerance_ms: float) -> None:
    counted = device.library.real("GetElapsedMeasTime", device.number)
    if not abs(counted - milliseconds) <= tolerance_ms:
        raise device.error(
            "GetElapsedMeasTime",
            f"gives {counted:g} ms for a dwell of {milliseconds} ms, so the counts "
            "were discarded. If this is only rounding, raise "
            "lab.hydraharp.elapsed_tolerance_ms",
        )


@contextmanager
def measuring(device: Device, milliseconds: int) -> Iterator[None]:
    """Run a measurement, and fail if it set a flag of loss. It is always stopped."""
    try:
        device.call("StartMeas", milliseconds)
        try:
            yield
        except InputError:
            # Lost records would explain tags or markers that make no sense.
            check_flags(device)
            raise
        # Stopping may clear the flags.
        check_flags(device)
    except BaseException:
        with suppress(InstrumentError):
            device.call("StopMeas")
        raise
    device.call("StopMeas")


class Fifo:
    """The device's records in one measurement, read through `buffer`.

    Once the measurement has finished, more may follow `final_reads` empty reads.
    `size` is the argument with which some libraries are told the buffer's length.
    """

    def __init__(
        self, device: Device, buffer: ctypes.Array, final_reads: int, *size: int
    ) -> None:
        self._device, self._buffer, self._size = device, buffer, size
        self._final_reads, self._empty_reads = final_reads, 0

    def read(self) -> NDArray[np.uint32] | None:
        """Return the next records, or None once the measurement has no more."""
        check_flags(self._device)
        count = self._device.integer("ReadFiFo", self._buffer, *self._size)
        if count:
            self._empty_reads = 0
        elif self._device.integer("CTCStatus"):
            self._empty_reads += 1
        if self._empty_reads > self._final_reads:
            return None
        return np.ctypeslib.as_array(self._buffer)[:count].copy()
