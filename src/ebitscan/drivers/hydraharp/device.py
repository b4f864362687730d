"""Find a HydraHarp and set it up, for histograms or for time tags."""

import ctypes
import time
from contextlib import ExitStack

from ...core.errors import InstrumentError
from ..lifecycle import claim
from ..picoquant_device import (
    HAS_MARKERS,
    HAS_TIME_TAGS,
    T2_MODE,
    Device,
    enable_only,
    open_device,
    set_markers,
)
from .hhlib import NAME, HHLib
from .settings import HydraHarpSettings

_HISTOGRAM_MODE = 0
_FULL_BIN = 2**32 - 1


def connect(settings: HydraHarpSettings, undo: ExitStack) -> Device:
    """Open and set up the device, and push its release on `undo`."""
    library = HHLib(settings.library)
    # A second search from this process would close the device under its first user.
    undo.enter_context(claim(("HHLib", settings.library), NAME, "HHLib", ""))
    device = open_device(library, settings.serial, undo)
    mode = T2_MODE if settings.time_tags else _HISTOGRAM_MODE
    library.call("Initialize", device.number, mode, int(settings.external_reference))
    library.call("Calibrate", device.number)
    _set_channels(device, settings)
    if not settings.time_tags:
        _set_histogram(device, settings)
    elif not device.has(HAS_TIME_TAGS):
        raise InstrumentError(
            f"{NAME}: HH_GetFeatures says that this device has no time tags. Set "
            "lab.hydraharp.time_tags = false."
        )
    elif device.has(HAS_MARKERS):
        set_markers(device, settings.marker_edge == "rising")
    time.sleep(settings.warm_up_seconds)
    return device


def _set_channels(device: Device, settings: HydraHarpSettings) -> None:
    library, number = device
    enable_only(device, settings.inputs)
    # Any other divider would throw Alice's photons away.
    library.call("SetSyncDiv", number, 1)
    library.call(
        "SetSyncCFD", number, settings.sync_level_mv, settings.sync_zero_cross_mv
    )
    library.call("SetSyncChannelOffset", number, settings.sync_offset_ps)
    for _, channel, level, is_alices in settings.inputs:
        zero_cross, offset = (
            (settings.sync_zero_cross_mv, settings.sync_offset_ps)
            if is_alices
            else (settings.input_zero_cross_mv, settings.input_offset_ps)
        )
        library.call("SetInputCFD", number, channel, level, zero_cross)
        library.call("SetInputChannelOffset", number, channel, offset)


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
