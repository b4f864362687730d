"""Measured live time, against a plain count and against theory."""

import numpy as np
import pytest

from ebitscan.drivers.sim.photons import Detector, Light, photon_tags
from ebitscan.drivers.timetags.tags import Tags
from ebitscan.errors import InstrumentError
from tests.drivers.timetags.taggers import Replay, cut, joined

FIRST, BINS, DELAY = 76, 160, 156 * 128
REAL = Detector(dead_ns=50, jitter_ps=150, afterpulses=0.02, twilight_ns=3)


def tagger(seed, light, detectors=(REAL, REAL)):
    rng = np.random.default_rng(seed)
    return Replay(lambda: photon_tags(rng, light, detectors, DELAY))


def plain_count(tags, wanted, guard):
    """The definition, tag by tag: the histogram, and each side's ready rate."""
    alice, bob = (np.append(0, tags.times[tags.channels == side]) for side in (0, 1))
    bob = bob - DELAY
    both = np.sort(np.append(alice, bob))
    live = np.cumsum(np.maximum(np.diff(both) - guard, 0))
    last = live.searchsorted(wanted)
    end = both[last + 1] - (live[last] - wanted)
    kept = [side[1:][np.diff(side) >= guard] for side in (alice, bob)]
    delays = np.subtract.outer(kept[1], kept[0][kept[0] < end]).ravel() + DELAY
    histogram = np.histogram(delays, 128 * (FIRST + np.arange(BINS + 1)) - 0.5)[0]
    ready = [
        np.maximum(np.diff(np.append(side[side < end], end)) - guard, 0).sum()
        for side in (alice, bob)
    ]
    return histogram, [
        1e12 * (k < end).sum() / r for k, r in zip(kept, ready, strict=True)
    ]


@pytest.mark.parametrize(("pieces", "disorder_ps"), [(1, 0), (9, 0), (900, 300_000)])
def test_the_count_is_the_definition_however_the_tags_are_cut(pieces, disorder_ps):
    rng = np.random.default_rng(pieces)
    tags = joined(photon_tags(rng, Light(0.003, 5e5, 1e6, 5e5), (REAL, REAL), DELAY))
    histogram, singles = plain_count(tags, 10**9, 200_000)
    replay = Replay(lambda: cut(tags, rng, pieces, disorder_ps))
    exposure = replay.acquire_live(1, FIRST, BINS, 200)
    assert exposure.histogram.tolist() == histogram.tolist() and histogram.sum() > 400
    assert exposure[1:] == pytest.approx(singles, rel=1e-12)


def test_no_channel_is_ready_in_the_first_guard_time():
    def pairs_at(time):
        tags = Tags(np.array([time, time + DELAY]), np.array([0, 1], np.int8), time)
        return Replay(lambda: [tags]).acquire_live(1, FIRST, BINS, 200).histogram.sum()

    assert (pairs_at(199_999), pairs_at(200_000)) == (0, 1)


@pytest.mark.parametrize(("rate", "milliseconds"), [(1e5, 4000), (3e6, 500)])
def test_net_coincidences_are_linear(rate, milliseconds):
    """tests/benchmarks/linearity.py does this to a higher precision."""
    pairs = 0.8 * rate
    light = Light(10, pairs, rate - pairs, rate - pairs)
    counts = tagger(1, light).acquire_live(milliseconds, FIRST, BINS, 200).histogram
    net = counts[70:90].sum() - counts[40:50].sum() - counts[110:120].sum()
    expected = pairs * milliseconds / 1000
    assert abs(net / expected - 1) < 3 / np.sqrt(expected)


def test_windows_either_side_read_the_background_under_the_peak():
    # Pairs fall in one bin. A tag with a partner makes the other side busy, so each
    # side of the peak holds one channel's unpaired tags against all of the other's.
    pairs, alice, bob = 5e5, 3e6, 5e5
    replay = tagger(2, Light(10, pairs, alice, bob), (Detector(50), Detector(50)))
    counts = replay.acquire_live(300, FIRST, BINS, 100).histogram
    for bins, product in ((counts[:80], bob * 3.5e6), (counts[81:], alice * 1e6)):
        expected = product * 128e-12 * len(bins) * 0.3
        assert abs(bins.sum() - expected) < 4 * np.sqrt(expected)


@pytest.mark.parametrize("side", [0, 1])
def test_a_detector_that_outlasts_the_guard_is_named(side):
    detectors = [Detector(50), Detector(50)]
    detectors[side] = Detector(110)
    replay = tagger(3, Light(1, 0, 5e5, 5e5), detectors)
    # One short exposure cannot tell, but many can.
    replay.acquire_live(1, FIRST, BINS, 100)
    name = ("Alice", "Bob")[side]
    with pytest.raises(InstrumentError, match=f"{name}'s detector is still dead.*_ns"):
        for _ in range(40):
            replay.acquire_live(1, FIRST, BINS, 100)
    replay.acquire_live(50, FIRST, BINS, 130)


def test_a_detector_that_just_recovers_in_time_passes():
    for rate in (2e3, 3e6):
        replay = tagger(4, Light(0.005, 0, rate, rate), (Detector(90), Detector(90)))
        singles = [replay.acquire_live(1, FIRST, BINS, 100)[1] for _ in range(100)]
        assert np.mean(singles) == pytest.approx(rate, rel=4 / np.sqrt(rate / 10))


def test_too_little_live_time_fails():
    with pytest.raises(InstrumentError, match=r"only 0\.\d% of the time was live"):
        tagger(5, Light(1, 0, 3e6, 3e6)).acquire_live(1000, FIRST, BINS, 1000)


@pytest.mark.parametrize("guard_ns", [5, -1, float("nan")])
def test_the_guard_must_reach_the_background(guard_ns):
    with pytest.raises(InstrumentError, match="either side of the peak"):
        Replay(list).acquire_live(1, FIRST, BINS, guard_ns)


def test_tags_from_before_the_floor_are_refused():
    chunks = [Tags(np.array([time]), np.zeros(1, np.int8), 900) for time in (100, 800)]
    with pytest.raises(InstrumentError, match="runs backwards"):
        Replay(lambda: chunks).acquire(1, FIRST, BINS)


def test_every_gap_is_counted_once():
    rng = np.random.default_rng(6)
    tags = joined(photon_tags(rng, Light(0.002, 1e5, 1e6, 0), (REAL, REAL)))
    found = Replay(lambda: cut(tags, rng, 300, 500_000)).gaps(2, 2.5, 400)
    for side in (0, 1):
        gaps = np.diff(tags.times[tags.channels == side])
        expected = np.bincount(np.minimum(gaps // 2500, 399), minlength=400)
        assert found[side].tolist() == expected.tolist()
