"""Single photons against the theory of dead time."""

import numpy as np
import pytest

from ebitscan.drivers.sim.photons import Detector, Light, photon_tags
from tests.drivers.timetags.taggers import joined


def sides(light, detectors, **options):
    tags = joined(photon_tags(np.random.default_rng(0), light, detectors, **options))
    return [tags.times[tags.channels == side] for side in (0, 1)]


def test_each_segment_has_its_rates_and_pairs_have_their_delay_and_jitter():
    light = Light([0.1, 0.05, 0.1], [1e5, 0, 0], [0, 0, 2e5], [0, 0, 4e5])
    detectors = Detector(jitter_ps=300), Detector(jitter_ps=400)
    alice, bob = sides(light, detectors, delay_ps=7000, chunk_seconds=0.007)
    edges = [0, 0.101e12, 0.149e12, 0.25e12]
    assert np.histogram(alice, edges)[0] == pytest.approx([1e4, 0, 2e4], rel=0.04)
    assert np.histogram(bob, edges)[0] == pytest.approx([1e4, 0, 4e4], rel=0.04)
    delays = bob[bob < edges[1]] - alice[alice < edges[1]]
    assert (delays.mean(), delays.std()) == pytest.approx((7000, 500), abs=20)


def test_dead_time_and_floors_hold_from_chunk_to_chunk():
    detector = Detector(80, jitter_ps=20_000, afterpulses=0.2, twilight_ns=10)
    rng, light = np.random.default_rng(0), Light(0.001, 3e6, 0, 0)
    chunks = list(photon_tags(rng, light, (detector,) * 2, -5000, chunk_seconds=2e-6))
    for floor, tags in zip([0] + [t.floor for t in chunks], chunks, strict=False):
        assert (tags.times >= floor).all()
    tags = joined(chunks)
    assert np.diff(tags.times[tags.channels == 1]).min() == 80_000


def test_ready_and_live_shares_follow_their_closed_forms():
    rates, dead, guard = np.array([3e6, 1e6]), np.array([80e-9, 50e-9]), 250e-9
    alice, bob = sides(Light(0.2, 0, *rates), (Detector(80), Detector(50)))

    def share(times):
        return np.maximum(np.diff(np.sort(times)) / 1e12 - guard, 0).sum() / 0.2

    ready = np.exp(-rates * (guard - dead)) / (1 + rates * dead)
    assert [share(alice), share(bob)] == pytest.approx(ready, rel=0.004)
    assert share(np.append(alice, bob)) == pytest.approx(ready.prod(), rel=0.005)


def test_twilight_pulses_come_as_the_dead_time_ends():
    alice, _ = sides(Light(0.1, 0, 2e6, 0), (Detector(50, twilight_ns=10), Detector()))
    share = np.mean(np.diff(alice) == 50_000)
    assert share == pytest.approx(1 - np.exp(-2e6 * 10e-9), rel=0.07)


def test_afterpulses_have_their_chance_and_a_long_tail():
    detector = Detector(50, afterpulses=0.1, afterpulse_ns=(10, 300))
    alice, _ = sides(Light(500, 0, 200, 0), (detector, detector), chunk_seconds=50)
    late = np.diff(alice) / 1000 - 50
    for ns in (10, 100, 2000):
        chance = 0.1 * (1 - np.exp(-ns / 10) / 2 - np.exp(-ns / 300) / 2)
        assert np.mean(late < ns) == pytest.approx(chance, rel=0.06)
