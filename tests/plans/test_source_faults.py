"""Whole runs on a source that drops out, drifts, or does neither."""

import numpy as np
import pytest

from ebitscan import EbitscanError
from ebitscan.plans import quadtree_scan, resume_scan
from ebitscan.plans import scan as scan_module
from tests.optics import bench_of
from tests.plans.rig import PLANS, Documents, Rig, assert_sound, carry_through, scan
from tests.small import DISTRIBUTIONS

plans = pytest.mark.parametrize("plan", PLANS)


def dropouts(*spans):
    return f"[flaws]\ndropouts = {[list(span) for span in spans]}\n"


def dark_rows_in_use(documents, start, length):
    """Rows that were mostly dark, and whose batch is not void."""
    void = {entry["batch"] for entry in documents.entries("sweeps", "void")}
    return [
        row
        for row in documents.rows()
        if row["phase"] != "monitor"
        and row["batch"] not in void
        and start < row["bench_time"] - row["dwell"] / 2 < start + length
    ]


@plans
@pytest.mark.parametrize(("start", "length"), [(6.6, 8), (17, 0.3), (40, 0.5)])
def test_a_dropout_voids_its_batch(RE, tmp_path, plan, start, length):
    # Start on the next row of the same run without a dropout, not during a move.
    rows = carry_through(RE, scan(plan, Rig(tmp_path).bench)).rows()
    start = next(t for row in rows if (t := row["bench_time"] - row["dwell"]) >= start)
    rig = Rig(tmp_path, extra=dropouts((start, length)))
    documents = carry_through(RE, scan(plan, rig.bench))
    assert assert_sound(documents).subtracted.certified < rig.true_ebits()
    assert not dark_rows_in_use(documents, start, length)
    assert len(documents.entries("sweeps", "void")) == 1


def test_a_real_bench_stops_within_seconds_and_waits(RE, tmp_path):
    seconds = PLANS["quadtree"]["seconds"] + 50
    rig = Rig(tmp_path, threaded=True, extra=dropouts((0.6 * seconds, 40)))
    documents = carry_through(RE, scan("quadtree", rig.bench, seconds=seconds + 40))
    notes = {row["kind"]: row["bench_time"] for row in documents.rows("notes")}
    assert 0 < notes["suspended"] - 0.6 * seconds < 4
    assert 40 < notes["resumed"] - 0.6 * seconds < 44
    assert assert_sound(documents).subtracted.certified > 0


def test_a_source_that_stays_out_ends_the_run(RE, tmp_path, monkeypatch):
    monkeypatch.setattr(scan_module, "SOURCE_PATIENCE", 70.0)
    extra, first = dropouts((20, 100)), Documents()
    with pytest.raises(EbitscanError, match="dropped out, and was not back"):
        RE(scan("quadtree", Rig(tmp_path, extra=extra).bench, seconds=400), first)
    second = carry_through(RE, resume_scan(Rig(tmp_path, extra=extra).bench, first))
    assert second.entries("notes", "suspended")
    assert not dark_rows_in_use(second, 20, 100)
    assert assert_sound(first, second).subtracted.certified > 0


def test_a_source_that_comes_back_much_dimmer_is_accepted(RE, tmp_path):
    rig = Rig(tmp_path)
    rates = rig.physics.rates
    rig.physics.rates = lambda level: rates(0.15 if rig.clock.now() > 45 else 1)
    documents = carry_through(RE, scan("quadtree", rig.bench, seconds=160))
    assert len(documents.entries("notes", "resumed")) == 1
    assert documents.rows("sweeps")[-1]["kind"] == "finish"
    assert assert_sound(documents).complete


def test_a_source_that_never_settles_ends_the_run_with_advice(RE, tmp_path):
    rig = Rig(tmp_path, extra="[flaws]\ndrift = 0.3\ndrift_period_s = 11\n")
    documents = Documents()
    with pytest.raises(EbitscanError, match="drift_tolerance"):
        RE(scan("quadtree", rig.bench, seconds=600, alpha=0.05), documents)
    assert not assert_sound(documents).complete


@plans
@pytest.mark.parametrize(
    "source",
    [
        {"accidental_share": 0.0},
        {"accidental_share": 0.6},
        {"coincidence_rate": 300.0, "accidental_share": 0.001},
        {"coincidence_rate": 3e6, "accidental_share": 0.01},
    ],
    ids=["well-heralded", "noisy", "dim", "bright"],
)
def test_a_steady_source_is_not_voided(RE, tmp_path, plan, source):
    flaws = "[flaws]\ndark_rate = 200\nleakage.a = 0.01\ndead_time_ns.b = 20\n"
    flaws += "[calibration]\ndead_time_ns.b = 20\n"
    rig = Rig(tmp_path, extra=flaws)
    rig.physics.source = type(rig.physics.source)(**vars(rig.physics.source) | source)
    documents = carry_through(RE, scan(plan, rig.bench, seconds=100))
    assert not documents.entries("sweeps", "void")
    assert len(documents.rows()) > 100


def test_two_controls_that_cut_a_beam_alike_raise_no_alarm(RE, tmp_path):
    table = np.pad(np.eye(4) + 0.04, 2)
    tables = {name: table[::-1] if "k" in name else table for name in DISTRIBUTIONS}
    lines = "source.coincidence_rate = 2e5\nsource.accidental_share = 0.002\n"
    bench = bench_of(tmp_path, tables, np.pi / 2, f"{lines}optics.pixels = 8")
    documents = Documents()
    RE(quadtree_scan(bench, 150, alpha=0.01), documents)
    bands, parts = (
        {row["mask_a"] for row in documents.rows() if row["phase"] == phase}
        for phase in ("switch", "linearity")
    )
    assert bands & parts
    assert not documents.entries("sweeps", "void")


@pytest.mark.parametrize("mode", ["step", "fly"])
def test_too_short_a_wait_is_not_blamed_on_the_source(RE, tmp_path, caplog, mode):
    rig, documents = Rig(tmp_path, extra="[flaws]\nsettle_s = 0.1\n"), Documents()
    with pytest.raises(EbitscanError, match=r"row\. Run ebitscan calibrate first"):
        RE(scan("ridge", rig.bench, mode=mode), documents)
    assert "Run ebitscan calibrate first" in caplog.messages[0]
    assert "dropped out" not in caplog.text
    # The command advises resuming only a run that is not complete.
    result = assert_sound(documents)
    assert result.complete and not result.subtracted.certified


def test_a_source_that_is_seen_to_be_out_is_named(RE, tmp_path, caplog):
    rig = Rig(tmp_path, extra=dropouts((3, 6)))
    RE(scan("quadtree", rig.bench, seconds=12))
    assert "the source dropped out" in caplog.text
    assert "calibrate first" not in caplog.text
