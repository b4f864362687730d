"""Each flaw against its formula, on two perfectly correlated pixels."""

import math

import numpy as np
import pytest
from scipy.stats import norm

from ebitscan.app.config.loading import read_bench_file
from ebitscan.app.config.simulated import build_physics
from ebitscan.drivers.sim import Flaws, Physics, SimMirrorArray, Source
from tests.small import DISTRIBUTIONS, small_bench_file

PAIRS, CHANCE, SINGLES = 9000, 1000, 1e6
"""A million singles on each side give a thousand accidentals in a nanosecond."""


def physics(a=(1, 1), b=(1, 1), **flaws):
    tables = dict.fromkeys(DISTRIBUTIONS, np.diag([0.25, 0.75]))
    made = Physics(Source(tables, PAIRS + CHANCE, 0.1), Flaws(**flaws), seed=1)
    made.show("a", np.array(a, bool), "x")
    made.show("b", np.array(b, bool), "x")
    return made


def peak_counts(made, seconds):
    return made.expose(seconds, 1.0, 19, 2).histogram.sum()


def poisson(mean):
    return pytest.approx(mean, abs=4 * math.sqrt(mean))


def test_a_flawless_bench():
    expected = (PAIRS / 4, CHANCE / 4, SINGLES / 4, SINGLES)
    assert physics(a=(1, 0)).rates() == pytest.approx(expected)


def test_coupling_weighs_each_pixel():
    rates = physics(coupling={"x": {"a": [0.2, 1], "b": [1, 0.5]}}).rates()
    assert rates[0] == pytest.approx(PAIRS * (0.25 * 0.2 + 0.75 * 0.5))
    assert rates[1:] == pytest.approx((CHANCE / 2, SINGLES * 0.8, SINGLES * 0.625))


def test_closed_mirrors_leak():
    rates = physics((1, 0), (0, 1), leakage={"a": 0.01, "b": 0.02}).rates()
    assert rates[0] == pytest.approx(PAIRS * (0.25 * 0.02 + 0.75 * 0.01))


def test_dark_counts_make_accidentals_and_no_pairs():
    rates = physics(a=(0, 0), dark_rate=500).rates()
    assert rates == pytest.approx((0, 500 * (SINGLES + 500) * 1e-9, 500, SINGLES + 500))


def test_dead_time_is_not_paralysable():
    rates = physics(dead_time_ns={"a": 100, "b": 250}).rates()
    live = 1 / 1.1 / 1.25
    expected = (PAIRS * live, CHANCE * live, SINGLES / 1.1, SINGLES / 1.25)
    assert rates == pytest.approx(expected)


def test_the_peak_is_normal_about_its_delay_on_a_flat_background():
    exposure = physics(delay_ns=23.4, jitter_ns=0.36).expose(100, 0.25, 80, 30)
    peak = np.diff(norm.cdf(20 + np.arange(31) / 4, 23.4, 0.36))
    expected = 100 * (PAIRS * peak + CHANCE / 4)
    assert exposure.histogram.tolist() == [poisson(mean) for mean in expected]


def test_the_peak_widens_and_moves_with_each_sides_rate():
    growth = {"jitter_growth": {"a": 0.4, "b": 0.1}, "delay_growth_ns": {"b": 0.3}}
    made = physics(a=(1, 0), jitter_ns=0.36, **growth)
    sigma = 0.36 * math.sqrt((1.1**2 + 1.1**2) / 2)
    peak = np.diff(norm.cdf(18 + np.arange(17) / 4, 20.3, sigma))
    expected = 1000 / 4 * (PAIRS * peak + CHANCE / 4)
    found = made.expose(1000, 0.25, 72, 16).histogram
    assert found.tolist() == [poisson(mean) for mean in expected]


def test_a_start_stop_histogram_falls_once_alice_is_live_again():
    made = physics(dead_time_ns={"a": 80}, delay_ns=100.5, start_stop=True)
    found = made.expose(2000, 1.0, 0, 200).histogram * 1.08 / 2000
    assert found[:80].mean() == pytest.approx(CHANCE, rel=1e-3)
    assert found[100] == pytest.approx((PAIRS + CHANCE) * math.exp(-0.0205), rel=1e-3)
    assert found[179] == pytest.approx(CHANCE * math.exp(-0.0995), rel=3e-3)


def test_a_warm_detector_regains_its_efficiency_slowly():
    made = physics(warming={"a": 0.2}, warming_time_s=3)
    made.expose(300, 1.0, 19, 2)
    made.show("a", np.array([1, 0], bool), "x")
    warmth = 0.25 + 0.75 * (1 - math.exp(-1))
    found = made.expose(3, 1.0, 19, 2)
    assert found.singles_a * 3 == poisson(3 * SINGLES / 4 * (1 - 0.2 * warmth))
    assert found.singles_b * 3 == poisson(3 * SINGLES)


def test_rows_may_count_too_long_or_in_step_with_a_ripple():
    assert peak_counts(physics(dwell_excess_ms=500), 2) == poisson(2.5 * 11_000)
    level = 1 + 0.5 * 2 / math.pi
    assert peak_counts(physics(ripple=0.5, ripple_hz=0.1), 5) == poisson(
        5 * (level * PAIRS + 2 * level**2 * CHANCE)
    )


def test_a_pixel_beside_a_closed_one_may_pass_more():
    assert physics(a=(1, 0), edge_gain=0.1).rates()[0] == pytest.approx(PAIRS / 4 * 1.1)


def test_drift_moves_pairs_once_and_accidentals_twice():
    made = physics(drift=0.2, drift_period_s=4000)
    made.clock.spend(995)
    assert peak_counts(made, 10) == poisson(10 * (1.2 * PAIRS + 2 * 1.44 * CHANCE))


def test_a_dropout_takes_its_share_of_the_dwell():
    made = physics(dropouts=[(2, 3)])
    assert peak_counts(made, 10) == poisson(7 * (PAIRS + 2 * CHANCE))


@pytest.mark.parametrize(("wait", "stale"), [(0, 3), (1, 2), (3, 0), (4, 0)])
def test_the_old_mask_counts_until_the_mirrors_arrive(wait, stale):
    made = physics(settle_s=3)
    SimMirrorArray(made, "a").show(np.zeros(2, bool), "x", wait)
    exposure = made.expose(10, 1.0, 19, 2)
    assert exposure.histogram.sum() == poisson(stale * (PAIRS + 2 * CHANCE))
    assert peak_counts(made, 10) == 0


def test_masks_arrive_in_order_when_dwells_are_shorter_than_the_lag():
    made, seen = physics(settle_s=2), []
    for mask in [(0, 0), (1, 0), (0, 1), (1, 1), (1, 1)]:
        SimMirrorArray(made, "b").show(np.array(mask, bool), "x", 0)
        seen.append(peak_counts(made, 1))
    assert seen == [poisson(s * (PAIRS + 2 * CHANCE)) for s in (1, 1, 0, 0.25, 0.75)]


def test_offsets_move_the_beams(tmp_path):
    extra = "[flaws]\nbeam_offset_px.kx = { a = 2, b = -1 }"
    settings = read_bench_file(small_bench_file(tmp_path, extra))
    table = build_physics(settings, settings.source, 0).source.tables["kx"]
    centres = [table.sum(axis) @ (np.arange(32) - 15.5) for axis in (1, 0)]
    assert centres == pytest.approx([2, -1], abs=0.05)
