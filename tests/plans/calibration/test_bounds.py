"""What calibration gains, and what each flaw is worth, on small benches."""

import pytest
from bluesky import RunEngine

from ebitscan import load_bench, plans
from tests.benchmarks.rough_bench import trial
from tests.plans.calibration.benches import SMALL_ROUGH, written
from tests.plans.calibration.recount import (
    COUNT_KINDS,
    Recount,
    designs_of,
    only,
    scaled,
)
from tests.small import QUICK_TREE, small_bench_file


@pytest.mark.parametrize("seed", [0, 1])
def test_a_calibrated_rough_bench_certifies_nearly_its_true_bound(RE, tmp_path, seed):
    result, truth = trial(RE, written(tmp_path, SMALL_ROUGH), tmp_path, seed, 300)
    lost, certified = result.budget.lost, result.subtracted.certified
    unseen_pairs = lost["pair loss"] + lost["timing peak"] + lost["cone"]
    assert truth["subtracted"] - 1.6 - unseen_pairs < certified < truth["subtracted"]
    assert unseen_pairs < 0.7
    assert result.raw.certified < truth["raw"]


@pytest.fixture(scope="module")
def recount(tmp_path_factory):
    path = small_bench_file(tmp_path_factory.mktemp("flaws"))
    plan = plans.quadtree_scan(load_bench(path, 1), 400, **QUICK_TREE)
    return Recount(path, designs_of(RunEngine(context_managers=[]), plan))


def test_dead_time_raises_a_trees_bound_until_it_is_corrected(recount):
    dead = only("dead_time_ns")
    none, exact, high = (
        recount.shift(dead, dead_time_ns=scaled("dead_time_ns", factor))
        for factor in (0, 1, 1.1)
    )
    for figure in COUNT_KINDS:
        assert high[figure] < 0 < none[figure]
        assert exact[figure] == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize("flaw", ["leakage", "settle_s"])
def test_flaws_that_mix_the_masks_lower_the_bound(recount, flaw):
    assert max(recount.shift(only(flaw)).values()) < -0.01


@pytest.mark.parametrize("flaw", ["dark_rate", "jitter_ns"])
def test_more_accidentals_lower_the_raw_figure_alone(recount, flaw):
    shift = recount.shift(only(flaw))
    assert shift["raw"] < 0 and shift["subtracted"] == pytest.approx(0, abs=1e-6)
