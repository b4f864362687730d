"""Ordinary mistakes on the bench: each is named, or paid for, and none overstates."""

import json
from dataclasses import replace

import numpy as np
import pytest

from ebitscan import load_bench, open_store, replay
from ebitscan.callbacks import Witness
from ebitscan.cli import main
from ebitscan.core.controls.counts import PHASES
from ebitscan.drivers.sim.sources import double_gaussian
from ebitscan.plans import quadtree_scan, ridge_scan
from tests.benchmarks.mistakes import limits_of
from tests.optics import bench_of
from tests.plans.rig import Documents
from tests.plans.test_diffraction import checked_result, result_of
from tests.small import DISTRIBUTIONS, QUICK_TREE

BENCH = """preset = "reference"
optics.pixels = 64
"""
SOURCE = """source.sigma_px = { x = 7, y = 7, kx = 7, ky = 7 }
source.schmidt_number = { x = 8, y = 7 }
"""
PEAKED = "".join(
    f"flaws.coupling.{name}.{side} = [0.001, 0.003, 0.01, 0.1, 1, 0.1, 0.01, 0.003, "
    "0.001]\n"
    for name in DISTRIBUTIONS
    for side in "ab"
)


def both(key, value):
    return f"{key} = {{ a = {value}, b = {value} }}\n"


def bench_file(folder, lines):
    path = folder / "bench.toml"
    path.write_text(BENCH + SOURCE * ("sigma_px" not in lines) + lines)
    return path


GROSS = {
    "peak in the background": (
        "flaws.delay_ns = 23.4\nwindows.background_ns = 4",
        "near 23.4 ns",
    ),
    "peak out of sight": ("flaws.delay_ns = 90", "no more than accidentals"),
    "leakage in percent": (
        both("flaws.leakage", 0.001) + both("calibration.leakage", 0.1),
        "stated leakage",
    ),
    "a data sheet's contrast": (
        "flaws.leakage.b = 0.001\ncalibration.leakage.b = 0.005",
        "DMD B",
    ),
    "dead time too long": (
        both("flaws.dead_time_ns", 22) + both("calibration.dead_time_ns", 150),
        "do not add up",
    ),
    "dead time impossible": (
        "flaws.dead_time_ns.a = 80\ncalibration.dead_time_ns.a = 800",
        "Alice's singles",
    ),
    "dead time left out": ("flaws.dead_time_ns.b = 80", "Bob's singles"),
    "stuck bases": ('flaws.stuck_basis = ["a", "b"]', "bases do not switch"),
    "stuck axes": ('flaws.stuck_axis = ["a", "b"]', "axes do not switch"),
    "clipped beam": (
        SOURCE.replace("{ x = 7, y = 7, kx", "{ x = 7, y = 70, kx"),
        "In y, Alice's beam is clipped",
    ),
}


@pytest.mark.parametrize("plan", [ridge_scan, quadtree_scan])
@pytest.mark.parametrize("mistake", GROSS)
def test_a_gross_mistake_ends_the_run_early_with_its_cause(RE, tmp_path, mistake, plan):
    lines, words = GROSS[mistake]
    result = result_of(RE, plan(load_bench(bench_file(tmp_path, lines), 1), 300))
    assert result.ending == "control" and result.bench_seconds < 30
    for bound in (result.raw, result.subtracted):
        assert (bound.certified, bound.dimension) == (0, 1)
        assert words in bound.reason


def test_one_plane_seen_twice_is_withheld_unless_the_optics_explain_it(RE, tmp_path):
    tables = dict.fromkeys(DISTRIBUTIONS, double_gaussian(64, 8, 5))
    found = [
        result_of(
            RE, ridge_scan(bench_of(tmp_path, tables, 0.039, lines), 60)
        ).subtracted
        for lines in ("", "optics.same_direction = true")
    ]
    assert "the same way" in found[0].reason
    assert found[1].reason is None and found[1].certified > 1


@pytest.mark.parametrize("schmidt", [1, 8])
def test_narrow_fibres_that_are_stated_as_even_do_not_overstate(RE, tmp_path, schmidt):
    source = SOURCE.replace("x = 8, y = 7", f"x = {schmidt}, y = {schmidt}")
    path = bench_file(tmp_path, source + PEAKED)
    result = result_of(RE, ridge_scan(load_bench(path, 1), 900))
    assert result.subtracted.reason and result.subtracted.certified == 0
    assert result.raw.certified <= limits_of(path)["raw"]


@pytest.mark.parametrize(
    "line", ["flaws.background_excess = 0.1", "flaws.background_slope_per_ns = 0.02"]
)
def test_a_false_background_leaves_the_raw_bound(RE, tmp_path, line):
    result = result_of(RE, ridge_scan(load_bench(bench_file(tmp_path, line), 1), 100))
    assert result.subtracted.certified == 0 and "background" in result.subtracted.reason
    assert result.raw.certified > 0 and result.raw.reason is None
    assert result.ending == "time"


@pytest.mark.parametrize(
    ("lines", "cause", "least"),
    [
        (both("flaws.dead_time_ns", 8), "dead time", 0.4),
        ("flaws.background_excess = 0.02", "background", 0.05),
        (
            both("flaws.leakage", 0.004) + both("calibration.leakage", 0.0046),
            "leakage",
            0.03,
        ),
        ("flaws.drift = 0.014\nflaws.drift_period_s = 21", "drift", 0.05),
        ("flaws.beam_offset_px.x = { a = 15, b = 15 }", "clipping", 0.02),
        ("calibration.coupling_tolerance = 0.02", "coupling", 0.1),
        ("calibration.background_ratio = [0.98, 1]", "background", 0.05),
        ("calibration.drift_per_minute = 0.05", "drift", 0.05),
    ],
)
def test_a_small_mistake_or_a_stated_interval_is_paid_for(
    RE, tmp_path, lines, cause, least
):
    path = bench_file(tmp_path, lines)
    result = result_of(RE, ridge_scan(load_bench(path, 1), 300))
    assert 2 < result.subtracted.certified < limits_of(path)["subtracted"]
    assert result.budget.lost[cause] > least


def test_a_tree_pays_for_a_small_error_in_the_dead_time(RE, tmp_path):
    path = bench_file(
        tmp_path, both("flaws.dead_time_ns", 5) + both("flaws.afterpulsing", 0.01)
    )
    result = result_of(RE, quadtree_scan(load_bench(path, 1), 900, **QUICK_TREE))
    assert result.subtracted.reason is None
    assert result.subtracted.certified < limits_of(path)["subtracted"]


def test_controls_are_spread_through_a_run_and_take_under_a_tenth(RE, tmp_path):
    documents = Documents()
    lines = "flaws.acceptance_rad_per_px = 3.0"
    RE(ridge_scan(load_bench(bench_file(tmp_path, lines), 1), 600), documents)
    rows, result = documents.rows(), checked_result(documents)
    times = np.array([row["bench_time"] for row in rows])
    is_control = [row["phase"] in PHASES for row in rows]
    assert np.diff(times, prepend=0)[is_control].sum() < 60
    assert is_control[1] and times[is_control].max() > 450
    lost = result.budget.lost
    explained = sum(lost.values()) - lost["masks' shape"] - lost["cone's blur"]
    assert result.subtracted.estimate - result.subtracted.certified == pytest.approx(
        explained
    )
    assert result.budget.one_percent["pixel product"] == pytest.approx(0.0287, abs=1e-4)
    assert "more time" in result.budget.best_gain


def test_no_output_shows_a_bound_that_is_withheld_later(RE, tmp_path, capsys):
    bench = load_bench(bench_file(tmp_path, ""), 1)
    physics, witness, shown = bench.hydraharp.driver._physics, Witness(), []

    def spoil(name, doc):
        if name == "event" and doc["data"].get("kind") == "finish":
            shown.append(witness.result.subtracted.certified)
            if shown[-1]:
                physics.set_flaws(replace(physics.flaws, background_excess=0.3))

    store = open_store(tmp_path / "runs")
    RE(ridge_scan(bench, 900, target=4.7), [store.write, witness, spoil])
    result = witness.result
    assert max(shown) > 0 and result.subtracted.reason and result.budget is None
    assert result.ending != "target"
    assert {point.certified for point in witness.against_time()} == {0}
    assert max(point.certified for point in witness.against_time("raw")) > 0
    assert replay(store.run()) == result
    assert main(["verify", "--store", str(store.path)]) == 1
    said = capsys.readouterr().out
    assert "subtracted  withheld" in said and "Not checked" in said


def test_the_command_fails_when_a_control_ends_its_run(tmp_path, capsys):
    path, store = bench_file(tmp_path, "flaws.delay_ns = 23.4"), tmp_path / "runs"
    assert main(["run", "--bench", str(path), "--store", str(store), "--json"]) == 1
    assert "23.4 ns" in json.loads(capsys.readouterr().out)["subtracted"]["reason"]


def test_dark_counts_do_not_hide_a_clipped_beam(RE, tmp_path):
    places = np.arange(64) - 31.5
    wide = np.exp(-0.5 * (places / 100) ** 2)
    opposed = double_gaussian(64, 8, 12, anticorrelated=True)
    tables = {n: opposed if "k" in n else np.outer(wide, wide) for n in DISTRIBUTIONS}
    lines = "source.coincidence_rate = 2000\nsource.accidental_share = 0.01\n"
    bench = bench_of(tmp_path, tables, 0.0125, lines + "flaws.dark_rate = 5e4")
    assert "clipped" in result_of(RE, ridge_scan(bench, 300)).raw.reason


@pytest.mark.parametrize(("rate", "seconds"), [(1000, 270), (300, 108)])
def test_a_dim_source_does_not_hide_stuck_axes(RE, tmp_path, rate, seconds):
    lines = f'source.coincidence_rate = {rate}\nflaws.stuck_axis = ["a", "b"]'
    result = result_of(
        RE, ridge_scan(load_bench(bench_file(tmp_path, lines), 1), seconds)
    )
    assert result.subtracted.certified == result.raw.certified == 0


@pytest.mark.parametrize("start", [1.34, 1.4, 3, 4, 5, 7.5])
def test_a_brief_dropout_in_the_controls_is_no_mistake(RE, tmp_path, start):
    path = bench_file(tmp_path, f"flaws.dropouts = [[{start}, 0.08]]")
    result = result_of(RE, ridge_scan(load_bench(path, 1), 108))
    assert result.ending == "time" and result.subtracted.certified > 1


def test_a_narrow_beam_near_the_edge_is_not_called_clipped(RE, tmp_path):
    lines = SOURCE.replace("{ x = 7, y = 7, kx", "{ x = 2.5, y = 7, kx")
    path = bench_file(tmp_path, lines + "flaws.beam_offset_px.x = { a = 22, b = 22 }")
    result = result_of(RE, ridge_scan(load_bench(path, 1), 108))
    assert result.subtracted.reason is None and result.subtracted.certified > 0
