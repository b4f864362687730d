"""Runs of formats 1 and 2 keep their bounds, unless their documents show a fault."""

import copy
import math

import pytest
from scipy.stats import norm

from ebitscan import open_store
from ebitscan.app.config.build import recorded_bench
from ebitscan.core.controls.counts import LINEARITY
from ebitscan.core.older import judge_for
from ebitscan.plans import resume_scan, ridge_scan
from tests.benchmarks.hidden_effects import jitter
from tests.core.test_stored_formats import ROOT
from tests.faulty import LIMIT, bench, judged, measured
from tests.plans.rig import Documents


def stored(name):
    run = open_store(ROOT / "tests/fixtures" / name, create=False).run()
    return Documents(copy.deepcopy(list(run.documents())))


def pages(run, phase):
    data = ((place, doc.get("data", {})) for place, (_, doc) in enumerate(run))
    return [place for place, columns in data if phase in columns.get("phase", ())]


@pytest.mark.parametrize("name", ["format-1/ridge", "format-2/ridge"])
def test_it_says_that_no_control_followed_its_last_sweep(name):
    result = judged(stored(name))
    assert result.subtracted.certified > 0
    assert any("No control followed the last sweep" in r for r in result.remarks)


@pytest.mark.parametrize("name", ["format-1/ridge", "format-2/ridge"])
@pytest.mark.parametrize("fault", ["no number", "missing rows"])
def test_a_record_that_is_not_whole_loses_its_bound(name, fault):
    run = stored(name)
    place = pages(run, "probe")[0]
    if fault == "no number":
        run[place][1]["data"]["singles_a"][0] = math.nan
    else:
        del run[place]
    bound = judged(run).subtracted
    assert bound.certified == 0 and "damaged" in bound.reason
    assert bound.estimate == judged(stored(name)).subtracted.estimate


def test_a_stated_product_that_its_own_beams_rule_out_is_withheld():
    run = stored("format-1/ridge")
    assert judged(run).subtracted.certified > 3
    for product in ({"x": 0.004, "y": 0.004}, {"x": 0.06, "y": 0.14}):
        run[0][1]["ebitscan"]["calibration"]["pixel_product"] = product
        result = judged(run)
        assert result.raw.certified == result.subtracted.certified == 0
        assert "Alice's own" in result.raw.reason


def test_a_run_behind_a_cone_pays_by_the_theorem():
    """Its release certified 2.80. The sources' tails beyond the band give the loss."""
    result = judged(stored("format-2/ridge-behind-a-cone"))
    losses = [2 * norm.sf((1.3 * 128 / k - 1 / 1.3) / 8) for k in (7, 6)]
    least = sum(2 * (e * (9 / 4 + 4.5 - 2.5) - 0.75 * e * math.log2(e)) for e in losses)
    lost = 2.799315 - result.subtracted.certified
    assert least < lost == pytest.approx(result.budget.lost["cone"], abs=0.005)
    assert lost < 0.6


@pytest.mark.parametrize("spills", [False, True])
def test_it_pays_for_spilt_pairs_only_if_they_show_clearly(spills):
    run = measured(ridge_scan(bench(jitter(0.15 * spills)), 150))
    today = judged(run)
    run[0][1]["ebitscan"]["format"] = 3
    then = judged(run)
    assert "first order" in " ".join(then.remarks)
    assert today.subtracted.certified < then.subtracted.certified < LIMIT
    assert (
        (then.budget.lost["timing peak"] > 1)
        if spills
        else (then.budget.lost["timing peak"] == pytest.approx(0))
    )


@pytest.mark.parametrize("goes_on", [False, True])
def test_a_control_counts_only_if_its_part_went_on(goes_on):
    run = stored("format-2/ridge")
    batch = run[pages(run, LINEARITY)[0]][1]["data"]["batch"][0]
    later = (p for p in pages(run, "monitor") if run[p][1]["data"]["batch"][0] > batch)
    judge = judge_for(run[0][1])
    for document in run[: next(later) + goes_on]:
        judge.read(*document)
    judge.end_part()
    assert bool(judge.certificate.controls.of(LINEARITY, "x")) == goes_on


def test_a_part_that_is_added_today_needs_switching_tests():
    run = stored("format-2/ridge")
    first = Documents(run[: pages(run, "sweep")[0] + 1])
    second = measured(
        resume_scan(recorded_bench(run[0][1]["ebitscan"]["bench"]), first)
    )
    unclosed = Documents(second[: pages(second, "sweep")[-1] + 3])
    assert judged(first, unclosed).subtracted.certified == 0
    result = judged(first, second)
    assert result.subtracted.certified > judged(run).subtracted.certified - 1
    assert not any("No control followed" in remark for remark in result.remarks)
