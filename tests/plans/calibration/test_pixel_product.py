"""Heralded gratings give the pixel product and the cones, or say that they cannot."""

import json
import math
import tomllib

import pytest

from ebitscan import InputError, load_bench
from ebitscan.cli import main
from ebitscan.config import BenchCopy
from ebitscan.drivers.sim.sources import double_gaussian
from ebitscan.plans import ridge_scan
from tests.benchmarks.pixel_product import CONES, PRODUCT, SMALL, WIDTH, bench_file
from tests.faulty import BENCH, LIMIT, judged, measured
from tests.optics import bench_of
from tests.plans.calibration.benches import findings_of, written
from tests.small import DISTRIBUTIONS

STEP = ["pixel_product"]
TRUE = {"x": 7 / 128, "y": 6 / 128}


def test_the_product_is_found_behind_a_round_soft_leaky_cone_off_centre(RE, tmp_path):
    flaws = ("round", "soft", "off centre", "leaky", "mixed state")
    path = bench_file(tmp_path, "\n".join(CONES[name] for name in flaws))
    found = findings_of(RE, path, STEP, 10800).entries["calibration"]
    shift = 4 * 2 * math.pi / 128
    for axis, true in {"x": 1.3 * PRODUCT, "y": PRODUCT}.items():
        low, high = found["pixel_product"][axis]
        assert low < true < high < 1.3 * low
        low, high, blur = found["cone_edges_px"][f"k{axis}"]["a"]
        assert (low + high) / 2 == pytest.approx(64 + shift / true, abs=2.5)
        assert 0.8 < (high - low) / 2 / (WIDTH / true) < 1
        assert 0.12 < blur * true < 0.25
    assert found["acceptance_rad_per_px"]["b"] == pytest.approx(WIDTH, rel=0.04)


def test_an_edge_near_the_beam_is_measured_as_well_for_bob_as_for_alice(RE, tmp_path):
    width = 19.5 * 2 * math.pi / 128
    path = written(tmp_path, f"{SMALL}flaws.acceptance_rad_per_px = {width}")
    edges = findings_of(RE, path, STEP, 1800).entries["calibration"]["cone_edges_px"]
    alice, bob = (
        sum(2 * width / PRODUCT - (e[side][1] - e[side][0]) for e in edges.values())
        for side in "ab"
    )
    # With a third of her time, his doubt would be at least 1.7 times hers.
    assert 0 < bob < 1.3 * alice


def test_a_calibration_replaces_a_wrong_product_by_its_upper_limit(tmp_path, capsys):
    lines = "flaws.acceptance_rad_per_px = 2\n"
    lines += "optics.pixel_product = { x = 0.03, y = 0.047 }"
    path, out = written(tmp_path, BENCH + lines), tmp_path / "out.toml"
    files = ["--bench", path, "--out", out, "--store", tmp_path / "runs"]
    assert main(["calibrate", *map(str, files), "--seed", "1", "--json"]) == 0
    limits = json.loads(capsys.readouterr().out)["pixel_product"]
    assert all(
        low < TRUE[axis] < high < 1.25 * low for axis, (low, high) in limits.items()
    )
    run = measured(ridge_scan(load_bench(out, 2), 200))
    result = judged(run)
    assert result.pixel_product == {"x": limits["x"][1], "y": 0.047}
    assert result.pixel_product_measured and 2.3 < result.subtracted.certified < LIMIT
    assert "stated as 0.03, but was measured" in " ".join(result.remarks)
    assumed = " ".join(result.assumptions)
    assert "product in y is as stated" in assumed
    assert "centred cone" not in assumed and "same dead time" not in assumed
    assert "grating" not in {row["phase"] for row in run.rows()}


@pytest.mark.parametrize("cone", ["", "flaws.acceptance_rad_per_px = 2.9"])
def test_without_an_edge_in_reach_no_earlier_measurement_lingers(RE, tmp_path, cone):
    path = written(
        tmp_path, f"{BENCH}{cone}\ncalibration.pixel_product.x = [0.01, 0.02]"
    )
    findings = findings_of(RE, path, STEP)
    assert "no grating reaches" in findings.steps["pixel_product"].advice[0]
    BenchCopy(path, tmp_path / "out.toml").write(findings.entries)
    calibration = load_bench(tmp_path / "out.toml").calibration
    assert (calibration.measured_product, calibration.pixel_product) == ({}, TRUE)
    assert calibration.acceptance == load_bench(path).calibration.acceptance


def test_heralds_that_move_no_step_give_no_product(RE, tmp_path):
    """With unrelated tables the heralds tell nothing, as with a tiny product."""
    tables = {n: double_gaussian(64, 8, 7, "k" in n) for n in DISTRIBUTIONS}
    bench_of(tmp_path, tables, 7 / 128, "flaws.acceptance_rad_per_px = 2")
    found = findings_of(RE, tmp_path / "tables.toml", STEP, 1800).entries["calibration"]
    assert found["pixel_product"] == found["cone_edges_px"] == {}


def test_a_beam_that_was_poorly_seen_gives_advice(RE, tmp_path):
    lines = "flaws.leakage = { a = 0.2, b = 0.2 }\nflaws.acceptance_rad_per_px = 0.8"
    findings = findings_of(RE, written(tmp_path, BENCH + lines), STEP, 200)
    assert "cannot be measured" in findings.steps["pixel_product"].advice[-1]


def test_a_real_bench_needs_no_lenses_once_it_is_measured(tmp_path):
    lines = """preset = "lab"
[calibration]
pixel_product = { x = [0.0031, 0.0033], y = [0.0029, 0.0031] }
acceptance_rad_per_px = { a = 0.9, b = 1.0 }
"""
    calibration = load_bench(written(tmp_path, lines)).calibration
    limits = tomllib.loads(lines)["calibration"]["pixel_product"]
    assert calibration.pixel_product == {
        axis: high for axis, (_, high) in limits.items()
    }
    assert (calibration.cone, calibration.narrowest) == ("round", 0.9)
    assert calibration.start_stop


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("pixel_product.x = [0.2, 0.1]", "lower limit comes first"),
        ("pixel_product.x = 0.1", "pixel_product.x"),
        ("pair_loss_ns = [1]", "at least 2"),
        ("cone_edges_px.x.a = [0, 64, -1]", "blur"),
    ],
)
def test_limits_that_make_no_sense_are_refused(tmp_path, line, words):
    with pytest.raises(InputError, match=words):
        load_bench(written(tmp_path, f"{BENCH}calibration.{line}"))
