"""Pairs that high rates lose, and wrong pixel products: none raises a bound too far."""

import copy
import json
import math

import pytest

from ebitscan import replay
from ebitscan.cli import main
from ebitscan.core.records import COUNT_KINDS
from ebitscan.plans import ridge_scan
from tests.benchmarks.hidden_effects import CASES, Case, on_both_axes, outcome
from tests.faulty import BENCH, LIMIT, bench, judged, measured, sound_run
from tests.plans.rig import Documents
from tests.small import DISTRIBUTIONS

CONE = "flaws.acceptance_rad_per_px = 2.0\n"
TRUE = {"x": 7 / 128, "y": 6 / 128}


def too_low(factor):
    x, y = (product / factor for product in TRUE.values())
    return f"optics.pixel_product = {{ x = {x}, y = {y} }}\n"


def within_limits(RE, folder, case):
    result, limits = outcome(RE, folder, case)
    for kind in COUNT_KINDS:
        assert getattr(result, kind).certified <= limits[kind]
    return result, limits


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("jitter grows by 0.1", "timing peak"),
        ("the peak moves", "timing peak"),
        ("jitter grows, in bursts", "timing peak"),
        ("start-stop histogram", "pair loss"),
        ("twilight pulses", "pair loss"),
    ],
)
def test_lost_pairs_raise_the_estimate_and_are_paid_for(RE, tmp_path, name, cause):
    result, limits = within_limits(RE, tmp_path, CASES[name]._replace(seconds=400))
    excess = result.subtracted.estimate - limits["subtracted"]
    assert 0 < excess < result.budget.lost[cause] + 3 * result.subtracted.sigma
    assert result.subtracted.certified > 2.8


def test_an_hour_with_slightly_growing_jitter_keeps_its_bound(RE, tmp_path):
    result, _ = within_limits(RE, tmp_path, CASES["jitter grows by 0.02"])
    assert result.subtracted.certified > 3.6 and result.raw.certified > 0.2


def test_no_open_row_is_long_enough_to_warm_a_detector(RE, tmp_path):
    case = CASES["warming over 3 s"]._replace(seconds=1200)
    result, limits = within_limits(RE, tmp_path, case)
    bound = result.subtracted
    assert bound.estimate < limits["subtracted"] + 2 * bound.sigma


@pytest.mark.parametrize(
    "name", ["jitter grows, separable", "product 2.02 too low, separable"]
)
def test_a_separable_state_certifies_nothing(RE, tmp_path, name):
    result, limits = within_limits(RE, tmp_path, CASES[name]._replace(seconds=300))
    assert limits["subtracted"] == result.subtracted.certified == 0


def test_gratings_end_a_run_whose_product_is_far_too_low(RE, tmp_path):
    result, _ = within_limits(RE, tmp_path, CASES["product 2 too low, mixed"])
    assert result.ending == "control" and result.bench_seconds < 60
    assert "times the stated one" in result.raw.reason == result.subtracted.reason


@pytest.mark.parametrize("factor", [1.0, 1.25, 1.4])
def test_a_product_that_is_somewhat_too_low_is_raised(RE, tmp_path, factor):
    case = Case(BENCH + CONE + too_low(factor), 300)
    result, _ = within_limits(RE, tmp_path, case)
    assert not result.pixel_product_measured
    if not result.subtracted.reason:
        assert all(result.pixel_product[a] > TRUE[a] / 1.2 for a in TRUE)
        assert ("do not confirm" in " ".join(result.remarks)) == (factor > 1)
        assert "Gratings allow up to" in " ".join(result.assumptions)
    assert factor > 1 or result.subtracted.certified > 3.2


@pytest.mark.parametrize(
    ("true", "words"), [(1.2, "ends within"), (0.4, "did not find the edge")]
)
def test_a_cone_that_is_narrower_than_declared_is_withheld(true, words):
    lines = f"optics.acceptance_rad_per_px = 2\nflaws.acceptance_rad_per_px = {true}"
    result = judged(measured(ridge_scan(bench(lines), 100)))
    assert result.subtracted.certified == 0 and words in result.subtracted.reason


def test_pairs_that_the_beams_rule_out_withhold_the_raw_bound_too():
    result = judged(measured(ridge_scan(bench(too_low(2)), 120)))
    for bound in (result.raw, result.subtracted):
        assert bound.certified == 0 and "Alice's own beams" in bound.reason


def restated(run, simulated=True, **values):
    changed = Documents([copy.deepcopy(run[0]), *run[1:]])
    header = changed[0][1]["ebitscan"]
    header["bench"]["simulated"] = simulated
    header["calibration"] |= values
    return changed


def test_a_real_bench_must_give_a_tolerance_for_what_nothing_can_test():
    stated = {
        "coupling": {name: dict.fromkeys("ab", [1.0] * 64) for name in DISTRIBUTIONS},
        "dead_time_ns": {"a": 0, "b": 0},
    }
    untested = restated(sound_run(), False, **stated)
    assert "pixel_product_tolerance" in judged(untested).subtracted.reason
    measured_product = {axis: [0.9 * p, 1.1 * p] for axis, p in TRUE.items()}
    for run in (
        restated(untested, False, pixel_product_tolerance=0.02),
        restated(untested, False, measured_product=measured_product),
        restated(sound_run(CONE), False, **stated),
    ):
        assert 1 < judged(run).subtracted.certified < LIMIT


@pytest.mark.parametrize(
    ("low", "high", "used"), [(0.9, 1.1, 1), (1.05, 1.1, 1.1), (0.8, 0.9, 0.9)]
)
def test_a_stated_product_stands_only_if_the_measurement_allows_it(low, high, used):
    limits = {axis: [low * p, high * p] for axis, p in TRUE.items()}
    result = judged(restated(sound_run(), measured_product=limits))
    assert result.subtracted.certified == pytest.approx(
        replay(sound_run()).subtracted.certified - 2 * math.log2(used)
    )
    assert result.pixel_product_measured
    assert ("pixel products are as stated" in " ".join(result.assumptions)) == (
        used == 1
    )


def test_check_tests_the_product_and_a_runs_json_says_that_it_is_stated(
    tmp_path, capsys
):
    for lines, label in (
        ("", "ok"),
        (on_both_axes("flaws.pixel_product", 0.09), "WARNING"),
    ):
        (path := tmp_path / "bench.toml").write_text(BENCH + CONE + lines)
        assert main(["check", "--bench", str(path), "--seed", "1"]) == 0
        assert capsys.readouterr().out.count(f"{label:9}Gratings show") == 2
    options = ["--time", "5s", "--store", str(tmp_path), "--json"]
    assert main(["run", "--bench", str(path), *options]) == 0
    assert json.loads(capsys.readouterr().out)["pixel_product_measured"] is False


def test_a_loss_too_large_to_charge_is_named():
    run = measured(ridge_scan(bench("calibration.pair_loss_ns = [0, 1e5]"), 60))
    assert "may lose most of their pairs" in judged(run).subtracted.reason
