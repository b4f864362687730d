"""The HydraHarp in T2 mode."""

import threading
import time

import numpy as np
import pytest

from ebitscan.drivers.burst_protocols import PortPair
from ebitscan.drivers.hydraharp.correlator import HydraHarp400
from ebitscan.drivers.hydraharp.settings import HydraHarpSettings
from ebitscan.drivers.sim.photons import (
    Detector,
    Light,
    burst_light,
    burst_markers,
    photon_tags,
)
from ebitscan.drivers.timetags.programme import Programme
from ebitscan.drivers.timetags.tags import ALICE_OFF, BOB_OFF
from ebitscan.errors import InstrumentError
from tests.drivers.standins.hydraharp import FIFO_FULL, USB_ERROR, StandInHydraHarp
from tests.drivers.standins.records import SPECIAL, photon_times, records, tag_records

PROGRAMME = Programme(
    np.array([900, 400, 600]), np.array([1, 0, 1], bool), 4, 105, 84, 20
)


@pytest.fixture
def standin(tmp_path):
    return StandInHydraHarp(tmp_path)


@pytest.fixture
def harp(standin):
    settings = HydraHarpSettings(**standin.table, time_tags=True, input_channel=1)
    harp = HydraHarp400(settings)
    harp.open()
    yield harp
    harp.close()


def test_every_pair_is_counted_once_however_the_reads_are_cut(standin, harp):
    rng = np.random.default_rng(0)
    alice, bob = photon_times(rng, 0.002, 1e6, 1e5)
    words = np.insert(records(alice, bob, channel=1), 100, SPECIAL | 5 << 25)
    delays = np.subtract.outer(bob, alice).ravel()
    expected = np.histogram(delays, 128 * np.arange(100, 201) - 0.5)[0]
    for cuts in (0, 3, 400):
        standin.reads = np.split(words, np.unique(rng.integers(1, len(words), cuts)))
        # The last records may follow an empty read.
        standin.reads.insert(-1, [])
        exposure = harp.acquire(2, 100, 100)
        assert exposure.histogram.tolist() == expected.tolist()
        assert exposure[1:] == (len(alice) / 0.002, len(bob) / 0.002)
    assert expected[56] > 150 and "GetSyncRate" not in standin.calls


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda s: setattr(s.state, "flags", 0x02), "time tags were lost"),
        (lambda s: s.faults.update(ReadFiFo=-37), "HH_ReadFiFo failed"),
        (lambda s: s.reads.append([SPECIAL | 20 << 25]), "no meaning"),
        (lambda s: setattr(s.state, "run_share", 0.5), "counts were discarded"),
    ],
)
def test_a_fault_gives_no_counts_and_leaves_the_device_idle(
    standin, harp, spoil, words
):
    spoil(standin)
    with pytest.raises(InstrumentError, match=words):
        harp.acquire(20, 0, 10)
    assert not standin.state.is_running


def test_an_interruption_ends_the_count_and_its_thread(standin, harp):
    def interrupt():
        while not standin.state.is_running:
            time.sleep(0.001)
        harp.interrupt()

    threads, other = threading.active_count(), threading.Thread(target=interrupt)
    other.start()
    with pytest.raises(InstrumentError, match="interrupted"):
        harp.acquire(60_000, 0, 10)
    other.join()
    assert not standin.state.is_running and threading.active_count() <= threads


def test_a_device_without_time_tags_is_named(standin):
    standin.state.features = 1
    with pytest.raises(InstrumentError, match="has no time tags"):
        HydraHarp400(HydraHarpSettings(**standin.table, time_tags=True)).open()
    assert not standin.state.is_open


def burst_reads():
    light = burst_light(PROGRAMME, [1e6, 0, 2e5], 0, 0)
    tags = photon_tags(
        np.random.default_rng(1), light, markers=burst_markers(PROGRAMME)
    )
    return np.array_split(tag_records(tags, channel=1), 20)


def burst(standin, harp, reads):
    def start():
        assert standin.state.is_running
        standin.reads = reads

    return harp.count_burst(PROGRAMME, np.full(3, 5e-4), 100, 100, 100, start)


def test_a_burst_is_cut_by_its_markers_and_stops_the_recording(standin, harp):
    tally = burst(standin, harp, burst_reads())
    assert tally.live.tolist() == [5e-4] * 3
    assert tally.histograms.sum(1) == pytest.approx([500, 0, 100], rel=0.3)
    assert standin.state.markers_rising == 0b1111 and not standin.state.is_running


@pytest.mark.parametrize(
    ("fault", "words"),
    [(FIFO_FULL, "time tags were lost"), (USB_ERROR, "HH_ReadFiFo.*USB cable")],
)
def test_a_fault_in_mid_burst_gives_no_counts(standin, harp, fault, words):
    reads = burst_reads()
    with pytest.raises(InstrumentError, match=words):
        burst(standin, harp, [*reads[:9], fault, *reads[9:]])
    assert not standin.state.is_running


def test_an_unwired_marker_is_named(standin, harp):
    standin.state.markers_unwired = 0b0010
    with pytest.raises(InstrumentError, match=r"HydraHarp.*Bob's.*line 2.*unwired"):
        burst(standin, harp, burst_reads())


def test_only_a_burst_needs_markers_and_live_time_ends_the_recording(standin):
    standin.state.features = 3
    harp = HydraHarp400(HydraHarpSettings(**standin.table, time_tags=True))
    harp.open()
    with pytest.raises(InstrumentError, match="no marker inputs"):
        burst(standin, harp, [])
    standin.reads = [records(*photon_times(np.random.default_rng(2), 0.03, 0, 1e6))]
    exposure = harp.acquire_live(20, 106, 100, 100)
    assert not standin.state.is_running
    harp.close()
    assert exposure.histogram[50] == pytest.approx(20_000, rel=0.03)


def test_each_off_port_is_set_up_as_its_side_is(standin):
    keys = {"alice_off_channel": 3, "bob_off_channel": 2, **standin.table}
    with pytest.raises(ValueError, match="need time_tags = true"):
        HydraHarpSettings(**keys)
    keys |= {"sync_level_mv": 70, "bob_off_level_mv": 90, "input_offset_ps": 300}
    harp = HydraHarp400(HydraHarpSettings(**keys, time_tags=True))
    with pytest.raises(InstrumentError, match="alice_off_channel must be from 0 to 1"):
        harp.open()
    standin.state.inputs = 4
    harp.open()
    assert standin.state.levels_mv[:4] == [50, 0, 90, 70]
    assert standin.state.offsets_ps[:4] == [300, 0, 300, -20_000]
    light = Light(0.02, 1e6, 0, 0, (ALICE_OFF, BOB_OFF))
    tags = photon_tags(np.random.default_rng(3), light, [Detector()] * 4)
    standin.reads = [tag_records(tags, off_inputs=(3, 2))]
    pairs = [PortPair(True, True), PortPair(True, False)]
    off, mixed = harp.acquire_ports(pairs, np.full(2, 0.01), 106, 100, 100)
    harp.close()
    assert off.histograms[0, 50] == pytest.approx(10_000, rel=0.04)
    assert mixed.singles[0] > 9000 and not mixed.singles[1]


def test_histogram_mode_refuses_what_needs_tags(standin):
    harp = HydraHarp400(HydraHarpSettings(**standin.table))
    assert not harp.time_tags
    with pytest.raises(InstrumentError, match="time_tags = true"):
        harp.gaps(1, 1.0, 10)
