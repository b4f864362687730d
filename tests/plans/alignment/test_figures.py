"""What align shows, against theory."""

import math
from itertools import pairwise

import numpy as np
import pytest
from scipy.stats import norm

from ebitscan import InputError, load_bench, replay
from ebitscan.errors import InstrumentError
from ebitscan.plans import align_scan
from tests.plans.alignment.hands import NAMES, gaussian, refreshes
from tests.plans.rig import Documents

CENTRED = {name: {"a": 0, "b": 0} for name in NAMES}
BENCHES = {
    "plain": ("reference", gaussian(schmidt=8)),
    "fibre": ("fibre", gaussian(128, 14, 5)),
    "burst": ("burst", gaussian(128, 14, 5)),
    "rough": ("rough", gaussian(128, 14, 4) | {"flaws": {"beam_offset_px": CENTRED}}),
    "dim": ("reference", gaussian(coincidence_rate=1500, accidental_share=0.01)),
    "uncorrelated": ("reference", gaussian(schmidt=1.0001)),
}


def bench_of(name, **more):
    preset, tables = BENCHES[name]
    return load_bench(preset, 1, **tables, **more)


def mean(history, read, name=None):
    found = [then["distributions"][then["measured"]] for then in history]
    kept = zip(found, history, strict=True)
    return np.mean(
        [
            read(o)
            for o, then in kept
            if o["settled"] and name in (None, then["measured"])
        ]
    )


@pytest.mark.parametrize("name", BENCHES)
def test_the_widths_are_those_of_the_double_gaussian(RE, name):
    tables = BENCHES[name][1]
    sigma, schmidt = (tables["source"][k]["x"] for k in ("sigma_px", "schmidt_number"))
    history = refreshes(RE, bench_of(name), rounds=3)
    slope = math.sqrt(1 - schmidt**-2)
    ridge = math.sqrt((sigma / schmidt) ** 2 + (1 + slope**2) / 12)
    assert mean(history, lambda own: own["ridge"]) == pytest.approx(ridge, rel=0.07)
    assert mean(history, lambda o: o["sigma"]["a"]) == pytest.approx(sigma, rel=0.04)
    for own, sign in (("x", 1), ("ky", -1)):
        tilt = mean(history, lambda own: own["slope"], own)
        assert tilt == pytest.approx(sign * slope, abs=0.06)
    assert history[-1]["advice"]["knob"] == "none"


def test_a_clipped_beam_is_found_where_it_is_and_gets_no_bound(RE):
    flaws = {"beam_offset_px": {"ky": {"a": -21}}}
    last = refreshes(RE, bench_of("plain", flaws=flaws), rounds=1)[-1]
    assert last["distributions"]["ky"]["centre"]["a"] == pytest.approx(11, abs=0.5)
    assert last["would_allow"]["ebits"] is None
    assert "clipped" in last["would_allow"]["reason"]
    advice = last["advice"]
    assert (advice["knob"], advice["side"], advice["basis"]) == (
        "steer",
        "a",
        "momentum",
    )
    assert advice["pixels"] == {"y": pytest.approx(21, abs=0.5)}


def test_the_rates_and_the_bound_are_the_sources(RE):
    history = refreshes(RE, bench_of("plain"), rounds=4)
    pairs, chance = 26400 * 0.89, 26400 * 0.11
    assert mean(history, lambda own: own["pairs"]) == pytest.approx(pairs, rel=0.02)
    heralding = pairs / math.sqrt(chance * 1e9)
    assert mean(history, lambda o: o["heralding"]) == pytest.approx(heralding, rel=0.02)
    ridge = (7 / 8) ** 2 + 1 / 6
    ebits = 2 * math.log2(2 * math.pi * 2 * 49 / 8 / (2 * math.pi * math.e * ridge))
    shown = [then["would_allow"]["ebits"] for then in history]
    assert np.mean(shown[-12:]) == pytest.approx(ebits, abs=0.15)
    assert history[-1]["would_allow"]["best"] in shown
    # Nothing is made up before all four are known.
    first = next(k for k, then in enumerate(history) if then["rounds"])
    assert shown[:first] == [None] * first


def test_the_cones_loss_is_the_tails_of_the_other_basis(RE):
    last = refreshes(RE, bench_of("fibre"), rounds=1)[-1]
    reach = 0.419 / (5 / (2 * 14**2)) - 1 / 0.419
    alone = 2 * norm.sf(reach / 14)
    for own in last["distributions"].values():
        assert 0.9 * alone < own["cone_loss"] < 1.5 * alone
    assert "overfill the fibres' cone" in last["advice"]["text"]


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"flaws": {"stuck_basis": ["a", "b"]}}, "tilt the same way"),
        ({"optics": {"pixel_product": {"x": 0.04, "y": 0.04}}}, "Alice's own beams"),
    ],
)
def test_widths_that_no_honest_bench_gives_allow_no_bound(RE, tables, words):
    preset, own = BENCHES["plain"]
    merged = {key: own.get(key, {}) | tables.get(key, {}) for key in own | tables}
    bound = refreshes(RE, load_bench(preset, 1, **merged), rounds=1)[-1]["would_allow"]
    assert bound["ebits"] is None and bound["best"] is None and words in bound["reason"]


@pytest.mark.parametrize("choice", [{}, {"basis": "momentum", "axis": "y"}])
def test_with_bursts_it_refreshes_every_two_seconds(RE, choice):
    history = refreshes(RE, bench_of("burst"), 30, **choice)
    assert (
        max(b["bench_seconds"] - a["bench_seconds"] for a, b in pairwise(history)) <= 2
    )
    fresh = [then["distributions"][then["measured"]] for then in history]
    assert len({own["ridge"] for own in fresh}) == len(fresh) >= 15
    assert len({own["singles"]["a"] for own in fresh}) == len(fresh)
    assert list(history[-1]["distributions"]) == (["ky"] if choice else list(NAMES))
    assert (history[-1]["would_allow"]["ebits"] is None) == bool(choice)


def test_it_outlasts_a_blocked_beam_and_goes_back_to_bursts(RE):
    flaws = {"dropouts": [[8, 10]], "dark_rate": 300}
    history = refreshes(RE, bench_of("burst", flaws=flaws), 45, axis="x")
    knobs = [then["advice"]["knob"] for then in history]
    assert "light" in knobs and knobs[-1] == "none"
    assert history[-1]["bench_seconds"] - history[-2]["bench_seconds"] <= 2


def test_without_pairs_it_still_shows_the_beams(RE):
    last = refreshes(RE, bench_of("plain", flaws={"delay_ns": 900}), rounds=1)[-1]
    own = last["distributions"]["x"]
    assert own["ridge"] is None and own["sigma"]["b"] == pytest.approx(7, rel=0.04)
    assert last["advice"]["knob"] == "pairs" and last["would_allow"]["ebits"] is None


def test_it_certifies_nothing_and_leaves_the_bench_as_it_was(RE, capsys):
    bench, documents = bench_of("rough"), Documents()
    before = bench.calibration.windows, bench.mask_change
    RE(align_scan(bench, 8, axis="x"), documents)
    assert (bench.calibration.windows, bench.mask_change) == before
    assert not any(instrument.is_open for instrument in bench.instruments)
    assert "Ridge's sigma" in capsys.readouterr().out
    with pytest.raises(InputError):
        replay(documents)


@pytest.mark.parametrize("name", ["plain", "burst"])
def test_a_fault_ends_it_with_everything_closed(RE, name):
    bench = bench_of(name)

    def fail(*_):
        raise InstrumentError("the mount is stuck")

    select = bench.basis_b.driver.select
    bench.basis_b.driver.select = lambda b: (fail if b == "momentum" else select)(b)
    with pytest.raises(InstrumentError, match="stuck"):
        refreshes(RE, bench)
    assert not any(instrument.is_open for instrument in bench.instruments)


@pytest.mark.parametrize(
    "options",
    [
        {"basis": "k"},
        {"axis": "z"},
        {"seconds": 0},
        {"seconds": math.nan},
        {"rounds": 1.5},
        {"refresh": 0},
        {"mode": "burst"},
    ],
)
def test_bad_input_is_refused_before_anything_moves(RE, options):
    bench = bench_of("plain")
    with pytest.raises(InputError):
        RE(align_scan(bench, **options))
    assert bench.clock.now() == 0
