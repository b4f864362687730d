"""Whole runs behind a fibre, and runs from before the cone was recorded."""

import copy
import shutil
from pathlib import Path

import pytest

from ebitscan import load_bench, open_store, replay
from ebitscan.app.cli.page_schema import cheap_page_checks
from ebitscan.app.config.build import recorded_bench
from ebitscan.callbacks import Witness
from ebitscan.core.controls.cone import alignment
from ebitscan.core.records import Experiment
from ebitscan.plans import quadtree_scan, resume_scan, ridge_scan
from ebitscan.verify import verify
from tests.optics import separable_bench
from tests.plans.rig import Documents
from tests.small import QUICK_TREE, small_bench

FIXTURES = Path(__file__).resolve().parents[1] / "fixtures" / "format-1"
SMALL_LIMIT = 4.83
"""The witness of the small bench's exact tables, rounded up."""


def checked_result(documents):
    result, verdict = replay(documents), verify(documents)
    for kind, ebits in verdict.certified.items():
        bound = getattr(result, kind)
        assert bound.certified == pytest.approx(ebits, abs=1e-6)
        assert bool(bound.reason) == bool(verdict.reasons[kind])
    return result


def result_of(RE, plan):
    documents = Documents()
    RE(plan, documents)
    return checked_result(documents)


def behind(folder, acceptance, more=""):
    flaws = f"[flaws]\nacceptance_rad_per_px = {acceptance}\n{more}"
    return small_bench(folder, extra=flaws)


def test_five_minutes_behind_the_papers_fibre_stay_below_its_limit(RE):
    # Unbalanced masks certify over 15 ebits here.
    result = result_of(RE, ridge_scan(load_bench("fibre", seed=21), 300))
    assert 5.2 < result.subtracted.certified < 7.072
    assert 0 < result.raw.certified < 3.628
    assert result.bench_seconds <= 300
    assert 0.7 < result.budget.lost["cone"] < 1.1


def test_the_bound_falls_step_by_step_as_the_cone_narrows(RE, tmp_path):
    results = [
        result_of(RE, ridge_scan(behind(tmp_path, acceptance), 340))
        for acceptance in (3.2, 2.1, 1.7, 1.0)
    ]
    ebits = [result.subtracted.certified for result in results]
    assert SMALL_LIMIT > ebits[0] > ebits[1] > ebits[2] > ebits[3] == 0
    assert not any(result.subtracted.reason for result in results)
    assert results[-1].subtracted.estimate > 0
    assert "overfills" in results[-1].remarks[-1]


def test_a_cone_off_centre_is_found_from_the_singles(RE, tmp_path):
    bench = behind(tmp_path, 0.8, "cone_offset_rad_per_px = 1.0")
    assert "Align it" in result_of(RE, ridge_scan(bench, 60)).raw.reason


@pytest.mark.parametrize(
    ("spots", "offset"), [([40], 0.0), ([-45, -35, 35, 45], 0.0), ([-12], 0.9)]
)
def test_separable_mixtures_that_lose_light_certify_nothing(
    RE, tmp_path, spots, offset
):
    bench = separable_bench(tmp_path, spots, 1.5, 1.0, offset)
    result = result_of(RE, ridge_scan(bench, 60))
    assert result.subtracted.certified == result.raw.certified == 0


def test_a_mixture_that_an_off_centre_cone_halves_is_withheld(RE, tmp_path):
    # Its spots lie inside the declared band, so only the scrambled masks show the loss.
    bench = separable_bench(tmp_path, [24], 1.5, 1.6, 0.9, mirrored=True)
    witness = Witness()
    RE(ridge_scan(bench, 60), witness)
    assert witness.result.subtracted.certified == 0
    assert alignment(witness._view().certificate.controls).status == "failed"


@pytest.mark.parametrize(("acceptance", "loses"), [(1.0, True), (3.2, False)])
def test_a_tree_runs_to_its_end_and_is_charged(RE, tmp_path, acceptance, loses):
    plan = quadtree_scan(behind(tmp_path, acceptance), 400, **QUICK_TREE)
    result = result_of(RE, plan)
    assert result.complete and result.subtracted.estimate is not None
    assert "dropped out" not in " ".join(result.remarks)
    assert (result.lost_share > 0.3) if loses else (result.lost_share < 0.03)
    assert (result.subtracted.certified == 0) == loses
    assert result.subtracted.certified < SMALL_LIMIT


@pytest.mark.parametrize("plan", ["ridge", "quadtree"])
def test_an_old_run_from_a_real_bench_keeps_only_its_estimate(plan):
    run = open_store(FIXTURES / plan, create=False).run()
    documents = Documents(copy.deepcopy(list(run.documents())))
    documents[0][1]["ebitscan"]["bench"]["simulated"] = False
    bound = checked_result(documents).subtracted
    assert (bound.certified, bound.estimate) == (0, replay(run).subtracted.estimate)
    assert "diffract" in bound.reason


def test_an_unfinished_old_ridge_run_is_resumed_with_balanced_masks(RE, tmp_path):
    store = open_store(shutil.copytree(FIXTURES / "ridge", tmp_path / "runs"))
    whole = list(store.run().documents())
    ends = [
        i for i, (_, d) in enumerate(whole) if d.get("data", {}).get("kind") == "finish"
    ]
    first, second = Documents(whole[: ends[0] + 1]), Documents()
    RE(resume_scan(recorded_bench(whole[0][1]["ebitscan"]["bench"]), first), second)
    then, now = (Experiment.from_start(part[0][1]) for part in (first, second))
    assert (then.format, now.format, now.calibration) == (1, 4, then.calibration)
    result = replay(first, second)
    assert result.complete and result.subtracted.certified > 0
    checked = verify([*first, *second]).certified["subtracted"]
    assert checked == pytest.approx(result.subtracted.certified, abs=1e-6)


def test_thirty_hours_on_the_ideal_bench_keep_most_of_a_trees_certificate(RE):
    witness = Witness()
    with cheap_page_checks():
        RE(quadtree_scan(load_bench("reference", seed=100)), witness)
    result = witness.result
    assert 6.5 <= result.subtracted.certified <= 7.623
    assert 3.1 <= result.raw.certified <= 4.034
    assert result.leaves == pytest.approx(4755, rel=0.05)
    assert result.subtracted.estimate == pytest.approx(6.68, abs=0.06)
    assert result.raw.estimate == pytest.approx(3.37, abs=0.04)


def test_a_dim_source_gives_the_cones_control_the_time_that_it_needs(RE, tmp_path):
    (path := tmp_path / "dim.toml").write_text(
        'preset = "fibre"\nsource.coincidence_rate = 2640\n'
    )
    witness = Witness()
    RE(ridge_scan(load_bench(path, seed=1), 300), witness)
    assert 3.5 < witness.result.subtracted.certified < 7.072
