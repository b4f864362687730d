"""Runs in measured live time, in the witness and in the checker."""

import tempfile
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from bluesky import RunEngine

from ebitscan import InputError, replay
from ebitscan.core.records import Calibration, Windows
from ebitscan.plans import resume_scan, ridge_scan
from ebitscan.verify import Rejected, verify
from tests.plans.rig import FINE_OPTICS, stop_early
from tests.recorded import Documents
from tests.small import DISTRIBUTIONS, small_bench


def live_bench(folder, guard=250):
    extra = (
        "[timing]\ntime_tags = true\n[flaws]\ndead_time_ns = { a = 80, b = 80 }\n"
        "[calibration]\ndrift_per_minute = 0.01\n"
    )
    extra += f"guard_ns = {guard}" if guard else ""
    return small_bench(folder, extra=FINE_OPTICS + extra)


@cache
def live_run():
    documents = Documents()
    with tempfile.TemporaryDirectory() as folder:
        plan = ridge_scan(live_bench(Path(folder)), 90)
        RunEngine(context_managers=[])(plan, documents)
    return documents


def restated(**values):
    (name, start), *rest = live_run()
    header = start["ebitscan"]
    header = header | {"format": values.pop("format", header["format"])}
    header["bench"] = header["bench"] | {"simulated": values.pop("simulated", True)}
    header["calibration"] = header["calibration"] | values
    return Documents([(name, start | {"ebitscan": header}), *rest])


def checked(run):
    result, verdict = replay(run), verify(run)
    for kind, ebits in verdict.certified.items():
        assert getattr(result, kind).certified == pytest.approx(ebits, abs=1e-6)
    return result, verdict.reasons["subtracted"]


def test_only_a_run_with_a_guard_records_one(RE, tmp_path):
    plain = stop_early(RE, ridge_scan(live_bench(tmp_path, None), 60), waits=2)
    old, new = (run[0][1]["ebitscan"] for run in (plain, live_run()))
    assert "guard_ns" not in old["calibration"]
    assert new["calibration"]["guard_ns"] == 250
    assert new["bench"]["cautions"] == []


@pytest.mark.parametrize(
    "values",
    [{"format": 1}, {"format": 2, "guard_ns": None}, {"guard_ns": 0}, {"guard_ns": -5}],
)
def test_a_format_that_contradicts_the_guard_is_refused(values):
    with pytest.raises(InputError, match="guard_ns"):
        replay(restated(**values))
    with pytest.raises(Rejected, match="guard_ns"):
        verify(restated(**values))


def test_a_stated_dead_time_is_not_used():
    result, _ = checked(restated(dead_time_ns={"a": 200}, dead_time_least_ns={"a": 1}))
    assert result == replay(live_run()) and result.subtracted.certified > 1
    assumed = " ".join(result.assumptions)
    assert "guard time of 250 ns" in assumed and "ready detector" in assumed


def test_a_real_bench_needs_no_stated_dead_time():
    even = {name: dict.fromkeys("ab", [1.0] * 32) for name in DISTRIBUTIONS}
    stated = {"coupling": even, "pixel_product_tolerance": 0.01}
    result, _ = checked(restated(simulated=False, **stated))
    assert result.subtracted == replay(restated(**stated)).subtracted
    assert result.subtracted.certified > 1


def test_windows_wider_than_the_guard_withhold_the_bound_at_any_window():
    run = restated(guard_ns=19.9)
    result, reason = checked(run)
    assert "guard time" in reason and "span 20 ns" in result.subtracted.reason
    assert "span 20 ns" in replay(run, window=0.5).subtracted.reason
    assert replay(restated(guard_ns=20), window=2).subtracted.certified > 1


def sagging(loss):
    """The run, had Alice's detector lost this share of her brightest row."""
    run = live_run().singly()
    rows = [row for _, row in run.places("primary")]
    brightest = max(row["singles_a"] for row in rows)
    windows = Windows(**run[0][1]["ebitscan"]["calibration"]["windows"])
    for row in rows:
        kept = 1 - loss * row["singles_a"] / brightest
        row["singles_a"] *= kept
        # In steps of 2^-10, so that the sums of the bins are exact.
        bins = np.round(np.array(row["histogram"]) * kept * 1024) / 1024
        row["histogram"] = bins.tolist()
        row["coincidences"], row["accidentals"] = map(float, windows.count(bins))
    return run


def test_a_nonlinear_detector_is_charged_for_and_then_withholds():
    slight, clear = (checked(sagging(loss))[0] for loss in (0.015, 0.05))
    # The loss raises the estimate, and the charge takes that back.
    assert clear.subtracted.estimate > slight.subtracted.estimate + 0.3
    assert 0 < clear.subtracted.certified < slight.subtracted.certified
    gross, reason = checked(sagging(0.15))
    assert "not linear" in reason and "in measured live time" in gross.subtracted.reason


def test_drift_is_charged_when_all_rows_of_a_sweep_end_together():
    run = live_run().singly()
    swept = [row for row in run.rows() if row["phase"] == "sweep"]
    counting = sum(row["dwell"] for row in swept)
    share = counting / (swept[-1]["bench_time"] - swept[0]["bench_time"])
    for _, row in run.places("primary"):
        row["bench_time"] = float(row["batch"])
    # A sweep took at least its dwells, and the stated drift is in proportion to time.
    charge, whole = (
        r.budget.lost["drift"] for r in (checked(run)[0], replay(live_run()))
    )
    assert 0 < charge == pytest.approx(share * whole, rel=0.2)


@pytest.mark.parametrize(("then", "now"), [(250, 300), (250, None), (None, 250)])
def test_a_run_is_not_resumed_with_another_guard(RE, tmp_path, then, now):
    first = stop_early(RE, ridge_scan(live_bench(tmp_path, then), 60), waits=2)
    with pytest.raises(InputError, match=f"guard_ns was {then}.* is now {now}"):
        RE(resume_scan(live_bench(tmp_path, now), first))


def test_a_guard_is_recorded_and_replaces_the_dead_time():
    windows = Windows.around(250, 20, 1, 1.5, 16)
    stated = Calibration(2, {"x": 1, "y": 1}, windows, dead_time_ns={"a": 100})
    guarded, singles = (
        replace(stated, guard_ns=250.0),
        np.full(1, 1e6),
    )
    assert Calibration.from_document(guarded.to_document(), guarded.layout) == guarded
    assert guarded.live_share(singles, singles) == 1
    assert guarded.arriving(singles, "a") == singles
    assert guarded.dead_time_range("a") == (0, 0)
