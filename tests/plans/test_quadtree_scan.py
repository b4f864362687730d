"""The paper's scan through a real RunEngine."""

import numpy as np
import pytest
from bluesky import plan_stubs as bps
from event_model import DocumentNames, schema_validators
from ophyd.sim import det

from ebitscan import InputError, replay
from ebitscan.callbacks import Witness
from ebitscan.core.records import COLUMNS, KEY, Node
from ebitscan.drivers.sim.sources import double_gaussian
from ebitscan.plans import quadtree_scan
from tests.offline import World
from tests.recorded import FLAWED, Documents, clean_bench, record, small_run
from tests.small import DISTRIBUTIONS, small_bench


@pytest.fixture
def bench(tmp_path):
    return small_bench(tmp_path)


def test_stepping_and_flying_give_the_same_rows(tmp_path):
    stepped, flown = (
        record(small_bench(tmp_path), 200, mode=mode, alpha=0.1, sweeps=2)
        for mode in ("step", "fly")
    )
    assert "event_page" in dict(flown)
    assert "event_page" not in dict(stepped)
    assert stepped.rows() == flown.rows()
    assert stepped.notes("end") == [{"reason": "sweeps"}]
    assert replay(stepped).subtracted == replay(flown).subtracted


def test_the_documents_are_valid_and_hold_one_row_for_each_reading():
    run = small_run()
    for name, doc in run:
        schema_validators[DocumentNames(name)].validate(doc)
    rows = run.rows()
    assert [row["acquisition"] for row in rows] == list(range(len(rows)))
    for row in rows:
        assert row.keys() == COLUMNS.keys()
        assert sum(row["histogram"][38:42]) == row["coincidences"]
        if row["node"] or row["phase"] == "partition":
            assert Node.parse(row["node"]).masks() == (row["mask_a"], row["mask_b"])
    assert run[0][1][KEY]["settings"]["alpha"] == 0.03


def test_bench_time_counts_dwells_mask_changes_and_basis_changes():
    rows = small_run().rows()
    moves = np.diff([row["bench_time"] for row in rows])
    moves -= [row["dwell"] for row in rows[1:]]
    names = (row["distribution"].split("/") for row in rows)
    turns = np.diff([["k" in n[0], "k" in n[-1]] for n in names], axis=0).any(axis=1)
    assert moves[turns] == pytest.approx(1)
    assert set(moves[~turns].round(6)) == {0.0, 0.05}  # A row may repeat its masks.


def test_a_seed_repeats_a_run_and_another_does_not(tmp_path):
    first, again, other = (
        record(small_bench(tmp_path, s), 8).rows() for s in (1, 1, 2)
    )
    assert first == again != other


def test_a_run_cut_short_has_an_estimate_and_says_what_would_help(bench):
    run = record(bench, 15)
    result = replay(run)
    assert {row["distribution"] for row in run.rows()} == set(DISTRIBUTIONS)
    assert 14 < result.bench_seconds <= 15
    assert result.subtracted.estimate is not None
    assert (result.subtracted.certified, result.subtracted.dimension) == (0, 1)
    assert "too short to certify anything" in " ".join(result.remarks)
    assert "It needs more time" in " ".join(result.remarks)
    assert "not certified" in str(result)
    assert "not entangled" not in str(result)


def test_tuning_during_the_run_is_followed_and_recorded(RE, bench):
    def retune(name, doc):
        if name == "event" and doc["data"].get("kind") == "finish":
            bench.tuning.alpha.put(0.01)

    run = record(bench, 900, retune, sweeps=2)
    assert run.notes("tuning") == [{"alpha": 0.01, "beta": 2, "gamma": 0.15}]
    result = replay(run)
    assert result.leaves > 1.3 * replay(small_run()).leaves
    assert any("alpha = 0.01" in remark for remark in result.remarks)
    with pytest.raises(InputError, match="between 0 and 1"):
        RE(bps.mv(bench.tuning.alpha, 2))


@pytest.mark.parametrize(("favour", "target"), [("subtracted", 0.45), ("raw", 0.3)])
def test_it_stops_as_soon_as_a_target_is_certified(tmp_path, favour, target):
    run = record(clean_bench(tmp_path), 2400, target=target, favour=favour)
    witness, prospects = Witness(), []
    for name, doc in run:
        witness(name, doc)
        if name == "event" and doc["data"]["kind"] == "declare":
            prospects.append(witness._run.judge.prospect().bound(favour).certified)
    # No sweep was begun once a switching test would have reached the target.
    assert max(prospects) < target <= getattr(witness.result, favour).certified
    assert run.notes("end") == [{"reason": "target"}]


def test_a_target_out_of_reach_is_reported(bench):
    assert "The target of 9 ebits was not reached." in (
        replay(record(bench, 150, target=9)).remarks
    )


def test_calibrated_flaws_leave_the_bound_below_the_truth_and_near_it():
    tables = {n: double_gaussian(32, 5, 8 if "x" in n else 7) for n in DISTRIBUTIONS}
    truth = World.of(tables, {"x": 8 / 50, "y": 7 / 50}).true_bound("subtracted")
    flawed, flawless = (replay(small_run(e)).subtracted for e in (FLAWED, ""))
    assert flawless.certified - 0.4 < flawed.certified < truth


def test_other_detectors_are_read_with_every_row(bench):
    rows = record(bench, 4, detectors=[det]).rows()
    assert len(rows) > 4
    assert all("det" in row for row in rows)


@pytest.mark.parametrize(
    "bad",
    [
        {"seconds": 0},
        {"dwell": -1},
        {"alpha": float("nan")},
        {"gamma": "0.1"},
        {"max_resolution": 64},
        {"sweeps": 1.5},
        {"confidence": 99},
        {"favour": "both"},
        {"mode": "walk"},
    ],
    ids=str,
)
def test_a_bad_argument_is_named_before_a_run_opens(RE, bench, bad):
    documents = Documents()
    with pytest.raises(InputError, match=next(iter(bad))):
        RE(quadtree_scan(bench, **bad), documents)
    assert documents == []
