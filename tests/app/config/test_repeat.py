"""Any run on a simulated bench can be repeated from its start document."""

import json

import numpy as np
import pytest
from bluesky.plan_stubs import mv

from ebitscan import InputError
from ebitscan.config import bench_before
from ebitscan.plans import checkup_scan, quadtree_scan, ridge_scan
from tests.plans.rig import Documents
from tests.small import small_bench

DRIFTING = "[flaws]\ndrift = 0.02\ndrift_period_s = 50\nsettle_s = 0.03\n"
BURSTS = "[timing]\ntime_tags = true\nburst_entries = 100\n"


def recorded(RE, plan):
    RE(plan, run := Documents())
    run[0] = "start", json.loads(json.dumps(run[0][1]))
    return run


def rows(run):
    pages = [doc["data"] for name, doc in run if name == "event_page"]
    keys = ("mask_a", "mask_b", "bench_time", "histogram", "singles_a")
    return [[value for page in pages for value in page[key]] for key in keys]


def repeated(RE, plan, run):
    return recorded(RE, plan(bench_before(run), **run[0][1]["plan_args"]))


@pytest.mark.parametrize("extra", [DRIFTING, BURSTS])
def test_the_first_and_a_later_run_are_repeated_row_for_row(RE, tmp_path, extra):
    bench = small_bench(tmp_path, extra=extra)
    first = recorded(RE, ridge_scan(bench, 5))
    assert "state" not in first[0][1]["ebitscan"]["bench"]
    RE(mv(bench.hydraharp.window, 2, bench.dmd_a.settle_time, 0.2))
    RE(mv(bench.basis_a, "position", bench.basis_b, "position", bench.dmd_a, "0:32"))
    later = recorded(RE, quadtree_scan(bench, 8, dwell=0.05))
    assert len(rows(later)[0]) > 10
    assert rows(repeated(RE, ridge_scan, first)) == rows(first)
    assert rows(repeated(RE, quadtree_scan, later)) == rows(later)
    fresh = recorded(RE, quadtree_scan(small_bench(tmp_path, 1, extra), 8, dwell=0.05))
    assert rows(fresh) != rows(later)


def test_a_check_is_repeated_from_its_first_run(RE, tmp_path):
    bench = small_bench(tmp_path)
    RE(ridge_scan(bench, 3))
    check = recorded(RE, checkup_scan(bench))
    assert rows(recorded(RE, checkup_scan(bench_before(check)))) == rows(check)


def test_the_seed_alone_gives_a_new_bench_its_random_numbers(tmp_path):
    bench = small_bench(tmp_path, seed=7)
    assert "state" not in dict(bench.description)
    assert (
        bench.hydraharp.driver._physics.rng.random()
        == np.random.default_rng(7).random()
    )
    assert "state" in dict(bench.description)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"simulated": False}, "no simulated bench"),
        ({"table_digests": {"x": "00"}}, "tables of its source have changed"),
        ({"state": {}}, "lacks 'settings'"),
    ],
)
def test_a_record_that_cannot_repeat_its_run_is_refused(tmp_path, change, cause):
    bench = {**small_bench(tmp_path).description, **change}
    run = Documents([("start", {"uid": "abc", "ebitscan": {"bench": bench}})])
    with pytest.raises(InputError, match=cause):
        bench_before(run)
