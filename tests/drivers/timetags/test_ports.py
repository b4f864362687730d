"""Four unequal detectors, photon by photon, against theory."""

from dataclasses import replace

import numpy as np
import pytest

from ebitscan.drivers.burst_protocols import PortPair
from ebitscan.drivers.sim.photons import (
    Detector,
    Light,
    burst_light,
    burst_markers,
    photon_tags,
)
from ebitscan.drivers.timetags.programme import Programme
from ebitscan.drivers.timetags.tags import ALICE, ALICE_OFF, BOB, BOB_OFF, Tags
from ebitscan.errors import InstrumentError
from tests.drivers.timetags.taggers import Replay, cut, joined

WINDOW, DELAY, GUARD = (76, 160), 156 * 128, 250
DETECTORS = [
    Detector(50, 150, 0.02, twilight_ns=3),
    Detector(60, 150, 0.01),
    Detector(80, 150, 0.02, delay_ps=31_370),
    Detector(25, 150, delay_ps=-4210),
]
PAIRS = [PortPair(a, b, -31.37 * a - 4.21 * b) for a in (0, 1) for b in (0, 1)]
CHANNELS = [(a, b) for a in (ALICE, ALICE_OFF) for b in (BOB, BOB_OFF)]
EFFICIENCIES = np.outer([1, 0.6], [1, 1.3]).ravel()
PROGRAMME = Programme(np.array([900, 400]), np.array([1, 0], bool), 100, 105, 84, 20)


def tagger(light, detectors=DETECTORS, markers=None):
    rng = np.random.default_rng(0)
    return Replay(lambda: photon_tags(rng, light, detectors, DELAY, markers))


def steady(pairs, seconds=10):
    return [
        Light(seconds, rate, 2e5, 1e5, channels)
        for rate, channels in zip(pairs, CHANNELS, strict=True)
    ]


def net(histograms):
    background = histograms[..., 40:50].sum(-1) + histograms[..., 110:120].sum(-1)
    return histograms[..., 70:90].sum(-1) - background


def test_each_pair_counts_its_own_rate_in_its_own_live_time():
    rates, wanted = 5e5 * EFFICIENCIES, np.array([0.1, 0.12345, 0.2, 0.0805])
    tallies = tagger(steady(rates)).acquire_ports(PAIRS, wanted, *WINDOW, GUARD)
    alice, bob = rates.reshape(2, 2).sum(1) + 4e5, rates.reshape(2, 2).sum(0) + 2e5
    for pair, tally, rate, live in zip(PAIRS, tallies, rates, wanted, strict=True):
        assert tally.live.tolist() == [live]
        assert abs(net(tally.histograms[0]) - rate * live) < 3.5 * np.sqrt(rate * live)
        peak = tally.histograms[0, 70:90]
        assert np.average(np.arange(70, 90) + 0.5, weights=peak) == pytest.approx(
            80, abs=0.05
        )
        singles = alice[pair.alice_off], bob[pair.bob_off]
        assert (tally.singles / tally.ready)[:, 0] == pytest.approx(singles, rel=0.012)


@pytest.mark.parametrize("guard_ns", [0, GUARD])
def test_a_pair_is_counted_as_if_it_were_alone(guard_ns):
    rng = np.random.default_rng(1)
    tags = joined(tagger(steady([5e5] * 4, 0.005)).source())
    four = Replay(lambda: cut(tags, rng, 200, 100_000))
    tallies = four.acquire_ports(PAIRS, np.full(4, 0.001), *WINDOW, guard_ns)
    for pair, (hers, his), tally in zip(PAIRS, CHANNELS, tallies, strict=True):
        own = np.isin(tags.channels, (hers, his))
        alone = Tags(tags.times[own], np.int8(tags.channels[own] == his), tags.floor)

        class Shifted(Replay):
            histogram_offset_ps = round(1000 * pair.delay_ns)

        exposure = Shifted([alone].copy).acquire_live(1, *WINDOW, guard_ns)
        assert tally.histograms[0].tolist() == exposure.histogram.tolist()
        assert tuple((tally.singles / tally.ready)[:, 0]) == exposure[1:]
        assert net(exposure.histogram) > 350


def test_a_burst_is_right_though_the_off_ports_are_lit_between_exposures():
    rates = np.outer(EFFICIENCIES, [2e5, 6e5]) * [[1, 1], [1, 0], [0, 1], [1, 1]]
    light = [
        burst_light(PROGRAMME, own, 1e5, 1e5)._replace(detectors=channels)
        for own, channels in zip(rates, CHANNELS, strict=True)
    ]
    # After each of Bob's exposures, until Alice's next.
    is_dark = np.append(0, np.tile([0, 0, 0, 1], 200))
    light += [Light(light[0].seconds[:-1], 8e6 * is_dark, 0, 0, CHANNELS[3])]
    wanted = np.array([[0.04, 0.015], [0.0333, 0], [0.04, 0.015], [0.03, 0.0125]])
    tallies = tagger(light, markers=burst_markers(PROGRAMME)).count_ports(
        PAIRS, PROGRAMME, wanted, *WINDOW, GUARD, lambda: None
    )
    assert [tally.live.tolist() for tally in tallies] == wanted.tolist()
    counts = net(np.array([tally.histograms for tally in tallies]))
    assert (abs(counts - rates * wanted) < 3.5 * np.sqrt(rates * wanted + 50)).all()
    singles = np.array([rates[2:].sum(0), rates[1::2].sum(0)]) + 2e5
    assert tallies[3].singles / tallies[3].ready == pytest.approx(singles, rel=0.03)


def test_a_tag_just_before_a_gate_keeps_only_its_own_pairs_busy():
    programme = replace(PROGRAMME, passes=1)
    markers, gate = burst_markers(programme), (1000 + 84 + 20) * 10**6
    tags = Tags(
        np.append(markers.times, gate - 100_000),
        np.append(markers.channels, np.int8(ALICE_OFF)),
        markers.floor,
    )
    tallies = Replay(lambda: [tags]).count_ports(
        PAIRS, programme, np.ones((4, 2)), *WINDOW, GUARD, lambda: None
    )
    lost_ns = [1000 * programme.gates_us[0] - 1e9 * t.live[0] for t in tallies]
    assert lost_ns == pytest.approx([0, 0, 150, 150], abs=1e-3)


def test_a_dead_detector_and_no_wanted_time_give_zeros():
    light = [Light(1, 1e5, 0, 0, channels) for channels in CHANNELS[:2]]
    wanted = np.array([0.01, 0, 0.01])
    lit, unwanted, dead = tagger(light).acquire_ports(PAIRS[:3], wanted, *WINDOW, GUARD)
    assert net(lit.histograms[0]) == pytest.approx(1000, rel=0.12)
    assert not any(part.any() for part in unwanted)
    assert dead.live == 0.01 and not dead.histograms.any() and not dead.singles[0]


@pytest.mark.parametrize(
    ("slow", "name"),
    list(enumerate(["Alice's", "Bob's", "Alice's off-port", "Bob's off-port"])),
)
def test_a_detector_that_outlasts_the_guard_is_named(slow, name):
    detectors = [Detector(110 if index == slow else 50) for index in range(4)]
    replay = tagger(steady([1e5] * 4), detectors)
    with pytest.raises(InstrumentError, match=f"{name} detector is still dead"):
        replay.acquire_ports(PAIRS, np.full(4, 0.03), *WINDOW, 100)


def test_the_gaps_show_each_detectors_own_dead_time():
    replay = tagger(steady([5e5] * 4, 0.01))
    gaps = np.vstack([replay.gaps(10, 1, 200), replay.off_port_gaps(10, 1, 200)])
    assert (gaps > 0).argmax(1).tolist() == [50, 60, 80, 25]


@pytest.mark.parametrize(
    ("pairs", "wanted", "words"),
    [
        ([], [], "needs pairs of ports"),
        (PAIRS, [1], "a live time for each"),
        (PAIRS[:1], [np.nan], "from 0 to"),
        ([PortPair(True, False, np.nan)], [1], "off_port_delay_ns"),
    ],
)
def test_bad_requests_are_refused(pairs, wanted, words):
    with pytest.raises(InstrumentError, match=words):
        Replay(list).acquire_ports(pairs, np.array(wanted), *WINDOW, GUARD)
