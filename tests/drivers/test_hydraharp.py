import ctypes
import ctypes.util
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from ebitscan.drivers.clock import wait_until
from ebitscan.drivers.hydraharp.correlator import HydraHarp400
from ebitscan.drivers.hydraharp.settings import HydraHarpSettings
from ebitscan.errors import InstrumentError
from tests.drivers.standins.hydraharp import StandInHydraHarp

SET_UP = [
    *("GetLibraryVersion", "OpenDevice", "Initialize", "Calibrate"),
    *("GetNumOfInputChannels", "SetInputChannelEnable", "SetSyncDiv", "SetSyncCFD"),
    *("SetSyncChannelOffset", "SetInputCFD", "SetInputChannelOffset", "SetHistoLen"),
    *("SetBinning", "SetOffset", "GetResolution", "SetStopOverflow"),
]
POINT = [
    *("ClearHistMem", "StartMeas", "CTCStatus", "GetSyncRate", "GetCountRate"),
    *("GetFlags", "StopMeas", "GetHistogram", "GetElapsedMeasTime"),
]


@pytest.fixture
def standin(tmp_path):
    standin = StandInHydraHarp(tmp_path)
    standin.light = lambda ms, bins, bin_ps: (ms * np.arange(bins), 1000, 2000)
    return standin


@pytest.fixture
def connect(standin):
    made = []

    def connect(**changes):
        made.append(HydraHarp400(HydraHarpSettings(**standin.table | changes)))
        made[-1].open()
        return made[-1]

    yield connect
    for driver in made:
        driver.close()


def test_a_scan_initialises_once_and_clears_before_each_point(standin, connect):
    harp = connect()
    harp.open()
    for dwell in (3, 5, 2):
        exposure = harp.acquire(dwell, 100, 4)
        assert exposure.histogram.tolist() == [dwell * n for n in range(100, 104)]
        assert exposure.histogram.dtype == np.int64
        assert exposure[1:] == (1000, 2000)
    assert list(dict.fromkeys(standin.calls)) == SET_UP + POINT
    assert standin.calls.count("Initialize") == 1
    assert standin.calls.count("ClearHistMem") == 3
    assert (standin.state.divider, standin.state.sync_offset_ps) == (1, -20_000)


def test_singles_belong_to_the_present_masks_in_a_short_dwell(standin, connect):
    standin.state.gate_ms = 100
    harp = connect()
    for rates in [(900_000, 800_000), (300, 400)]:
        standin.light = lambda ms, bins, bin_ps, rates=rates: (np.zeros(bins), *rates)
        assert harp.acquire(10, 0, 1)[1:] == rates


def test_singles_of_a_long_dwell_are_not_mixed_with_earlier_light(standin, connect):
    harp = connect()
    harp.acquire(1, 0, 1)
    standin.light = lambda ms, bins, bin_ps: (np.zeros(bins), 5, 7)
    standin.calls.clear()
    assert harp.acquire(300, 0, 1)[1:] == (5, 7)
    assert standin.calls.count("GetSyncRate") > 1


@pytest.mark.parametrize(("bin_ps", "width"), [(128, 1024), (8, 1000), (256, 1024)])
def test_the_width_really_used_for_a_1_ns_window_is_known(
    standin, connect, bin_ps, width
):
    standin.light = lambda ms, bins, ps: (np.full(bins, ps), 0, 0)  # one count per ps
    harp = connect(bin_ps=bin_ps, bins=4096)
    bins = round(1000 / harp.bin_ps)
    assert harp.acquire(1, 4000 - bins, bins).histogram.sum() == width
    assert bins * harp.bin_ps == width


def test_a_bin_other_than_the_one_promised_is_refused(standin, connect):
    standin.state.base_ps = 2
    with pytest.raises(InstrumentError, match="256 ps, not 128 ps"):
        connect()


def test_bob_on_another_input_of_a_later_device(standin, connect):
    standin.state.index, standin.state.wired_input = 5, 1
    exposure = connect(input_channel=1, serial=1020304).acquire(1, 7, 1)
    assert (exposure.histogram[0], exposure.singles_b) == (7, 2000)


@pytest.mark.parametrize(
    ("state", "changes", "message"),
    [
        ({"index": -1}, {}, "finds no device. Switch it on"),
        ({"major_version": 2}, {}, "Install HHLib 3"),
        ({}, {"serial": "999"}, "finds serial 1020304, but not 999"),
        ({}, {"input_channel": 2}, "input_channel must be from 0 to 1"),
        ({}, {"library": "/absent/hhlib.so"}, "cannot load HHLib.*hydraharp.library"),
        ({}, {"library": ctypes.util.find_library("m")}, "it is not HHLib"),
    ],
)
def test_open_says_what_is_wrong(standin, connect, state, changes, message):
    for field, value in state.items():
        setattr(standin.state, field, value)
    with pytest.raises(InstrumentError, match=f"^HydraHarp: .*{message}"):
        connect(**changes)
    assert not standin.state.is_open


def test_a_busy_device(standin, connect):
    standin.faults["OpenDevice"] = -2
    with pytest.raises(InstrumentError, match=r"DEVICE_BUSY.*Close PicoQuant's"):
        connect()


def test_a_second_bench_cannot_take_the_device(connect):
    first = connect()
    with pytest.raises(InstrumentError, match="another bench"):
        connect()
    assert first.acquire(1, 3, 1).histogram == [3]


@pytest.mark.parametrize("function", SET_UP)
def test_a_negative_return_in_set_up_leaves_it_closed(standin, connect, function):
    standin.faults[function] = -37
    with pytest.raises(InstrumentError, match=f"HydraHarp: HH_{function} .*-37.*USB"):
        connect()
    assert not standin.state.is_open


@pytest.mark.parametrize("function", POINT)
def test_a_negative_return_in_a_point_gives_no_counts(standin, connect, function):
    harp = connect()
    standin.faults[function] = -99
    with pytest.raises(InstrumentError, match=f"HydraHarp: HH_{function} .*-99"):
        harp.acquire(1, 0, 1)
    assert standin.state.is_running == (function == "StopMeas")


def test_overflow(standin, connect):
    harp = connect()
    standin.light = lambda ms, bins, bin_ps: (np.full(bins, 2**32 - 2), 0, 0)
    assert harp.acquire(1, 0, 1).histogram == [2**32 - 2]
    standin.light = lambda ms, bins, bin_ps: (np.full(bins, 2**32 - 1), 0, 0)
    with pytest.raises(InstrumentError, match="overflowed"):
        harp.acquire(1, 0, 1)


@pytest.mark.parametrize(
    ("field", "value", "message"),
    [
        ("flags", 0x08, "reference clock"),
        ("flags", 0x10, "hardware error"),
        ("run_share", 0.9, "gives 9 ms for a dwell of 10 ms"),
        ("run_share", 1.1, "gives 11 ms for a dwell of 10 ms"),
        ("run_share", 1e9, "CTCStatus still says running"),
    ],
)
def test_a_measurement_that_goes_wrong_fails(standin, connect, field, value, message):
    harp = connect(timeout_seconds=0.1)
    setattr(standin.state, field, value)
    with pytest.raises(InstrumentError, match=message):
        harp.acquire(10, 0, 1)
    assert not standin.state.is_running


def test_a_silent_sync_is_no_fault(standin, connect):
    standin.state.flags = 0x04
    assert connect().acquire(1, 2, 1).histogram == [2]


@pytest.mark.parametrize("how", ["interrupt", "close"])
def test_a_long_dwell_can_be_ended_from_another_thread(standin, connect, how):
    harp = connect()
    with ThreadPoolExecutor() as pool:
        started = time.monotonic()
        running = pool.submit(harp.acquire, 60_000, 0, 1)
        assert wait_until(lambda: standin.state.is_running, 10, 0.001)
        getattr(harp, how)()
        with pytest.raises(InstrumentError, match="interrupted"):
            running.result()
    assert time.monotonic() - started < 30
    assert not standin.state.is_running
    harp.open()
    harp.interrupt()  # With nothing running, this must not spoil the next point.
    assert harp.acquire(5, 1, 1).histogram == [5]


@pytest.mark.parametrize(
    "arguments", [(0, 0, 1), (1.5, 0, 1), (2**32 + 1, 0, 1), (1, -1, 2), (1, 1020, 5)]
)
def test_an_impossible_request_is_refused(standin, connect, arguments):
    with pytest.raises(InstrumentError, match="HydraHarp"):
        connect().acquire(*arguments)
    assert "StartMeas" not in standin.calls


def test_close_twice_and_use_when_closed(standin, connect):
    harp = connect()
    harp.close()
    harp.close()
    assert standin.calls.count("CloseDevice") == 1
    with pytest.raises(InstrumentError, match="acquire was called before open"):
        harp.acquire(1, 0, 1)


def test_the_stand_in_is_strict(standin):
    hh = standin.library
    assert hh.HH_Initialize(0, 0, 0) == -10
    assert hh.HH_OpenDevice(0, ctypes.create_string_buffer(8)) == 0
    assert hh.HH_Calibrate(0) == -22
    assert hh.HH_Initialize(0, 0, 0) == 0
    assert hh.HH_StartMeas(0, 1) == -23
    assert hh.HH_SetSyncDiv(0, 3) == -17
    assert hh.HH_Calibrate(0) == hh.HH_StartMeas(0, 1) == 0
    assert hh.HH_StartMeas(0, 1) == -16


def test_the_serial_may_be_given_as_the_case_shows_it():
    assert HydraHarpSettings(serial="01020304").serial == "1020304"
