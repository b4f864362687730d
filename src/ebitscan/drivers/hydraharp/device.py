"""Find a HydraHarp and set it up, for histograms or for time tags."""

import ctypes
import time
from contextlib import ExitStack
from typing import NamedTuple

from ...errors import InstrumentError
from ..lifecycle import claim
from .hhlib import NAME, NO_DEVICE, HHLib, HHLibError
from .settings import HydraHarpSettings

_DEVICE_INDICES = range(8)
_HISTOGRAM_MODE, _T2_MODE = 0, 2
_HAS_TIME_TAGS, _HAS_MARKERS = 0x02, 0x04
_FULL_BIN = 2**32 - 1

# SYNC_LOST is left out: Alice's detector may well be silent behind a dark mask.
_FATAL_FLAGS = {
    0x01: "a histogram bin overflowed. Shorten the dwell or dim the source",
    0x02: "its buffer ran full, and time tags were lost. Dim the source",
    0x08: "the reference clock was lost. Check its cable",
    0x10: "a hardware error. Switch the HydraHarp off and on",
}


class Device(NamedTuple):
    """An open HydraHarp."""

    library: HHLib
    number: int


def connect(settings: HydraHarpSettings, undo: ExitStack) -> Device:
    """Open and set up the device, and push its release on `undo`."""
    library = HHLib(settings.library)
    # A second search from this process would close the device under its first user.
    undo.enter_context(claim(("HHLib", settings.library), NAME, "HHLib", ""))
    device = Device(library, _open(library, settings.serial))
    undo.callback(library.call, "CloseDevice", device.number)
    mode = _T2_MODE if settings.time_tags else _HISTOGRAM_MODE
    library.call("Initialize", device.number, mode, int(settings.external_reference))
    library.call("Calibrate", device.number)
    _set_channels(device, settings)
    if not settings.time_tags:
        _set_histogram(device, settings)
    elif not library.integer("GetFeatures", device.number) & _HAS_TIME_TAGS:
        raise InstrumentError(
            f"{NAME}: HH_GetFeatures says that this device has no time tags. Set "
            "lab.hydraharp.time_tags = false."
        )
    elif has_markers(device):
        _set_markers(device, settings)
    time.sleep(settings.warm_up_seconds)
    return device


def has_markers(device: Device) -> bool:
    return bool(device.library.integer("GetFeatures", device.number) & _HAS_MARKERS)


def check_flags(device: Device) -> None:
    flags = device.library.integer("GetFlags", device.number)
    for flag, meaning in _FATAL_FLAGS.items():
        if flags & flag:
            raise InstrumentError(f"{NAME}: HH_GetFlags reports: {meaning}.")


def _open(library: HHLib, wanted: str) -> int:
    others, refusal = [], None
    for number in _DEVICE_INDICES:
        try:
            serial = library.text("OpenDevice", number)
        except HHLibError as error:
            if error.code != NO_DEVICE:
                refusal = refusal or error
            continue
        if wanted in ("", serial):
            return number
        others.append(serial)
        library.call("CloseDevice", number)
    if refusal:
        raise refusal
    if others:
        raise InstrumentError(
            f"{NAME}: HH_OpenDevice finds serial {', '.join(others)}, but not "
            f"{wanted}. Correct lab.hydraharp.serial."
        )
    raise InstrumentError(
        f"{NAME}: HH_OpenDevice finds no device. Switch it on and check its USB "
        "cable; on Linux, install PicoQuant's udev rule."
    )


def _set_channels(device: Device, settings: HydraHarpSettings) -> None:
    library, number = device
    bob = settings.input_channel
    inputs = library.integer("GetNumOfInputChannels", number)
    if bob >= inputs:
        raise InstrumentError(
            f"{NAME}: HH_GetNumOfInputChannels gives {inputs}, so "
            f"lab.hydraharp.input_channel must be from 0 to {inputs - 1}, not {bob}."
        )
    # Any other divider would throw Alice's photons away.
    library.call("SetSyncDiv", number, 1)
    library.call(
        "SetSyncCFD", number, settings.sync_level_mv, settings.sync_zero_cross_mv
    )
    library.call("SetSyncChannelOffset", number, settings.sync_offset_ps)
    library.call(
        "SetInputCFD",
        number,
        bob,
        settings.input_level_mv,
        settings.input_zero_cross_mv,
    )
    library.call("SetInputChannelOffset", number, bob, settings.input_offset_ps)
    for channel in range(inputs):
        library.call("SetInputChannelEnable", number, channel, int(channel == bob))


def _set_markers(device: Device, settings: HydraHarpSettings) -> None:
    library, number = device
    library.call("SetMarkerEdges", number, *[int(settings.marker_edge == "rising")] * 4)
    library.call("SetMarkerEnable", number, 1, 1, 1, 1)
    # With any hold-off, one board's marker might hide the other's.
    library.call("SetMarkerHoldoffTime", number, 0)


def _set_histogram(device: Device, settings: HydraHarpSettings) -> None:
    library, number = device
    length_code = (settings.bins // 1024).bit_length() - 1
    bins = library.integer("SetHistoLen", number, length_code)
    if bins != settings.bins:
        raise InstrumentError(
            f"{NAME}: HH_SetHistoLen gives {bins} bins, not {settings.bins}."
        )
    library.call("SetBinning", number, settings.bin_ps.bit_length() - 1)
    library.call("SetOffset", number, settings.histogram_offset_ns)
    bin_ps = library.real("GetResolution", number)
    if bin_ps != settings.bin_ps:
        raise InstrumentError(
            f"{NAME}: HH_GetResolution gives bins of {bin_ps:g} ps, not "
            f"{settings.bin_ps} ps. The driver needs a base resolution of 1 ps."
        )
    library.call("SetStopOverflow", number, 1, ctypes.c_uint(_FULL_BIN))
