"""The HydraHarp in T2 mode."""

import threading
import time

import numpy as np
import pytest

from ebitscan.drivers.hydraharp.correlator import HydraHarp400
from ebitscan.drivers.hydraharp.settings import HydraHarpSettings
from ebitscan.errors import InstrumentError
from tests.drivers.standins.hydraharp import StandInHydraHarp
from tests.drivers.standins.records import SPECIAL, photon_times, records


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
