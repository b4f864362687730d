"""A run goes on from its documents, wherever it was cut off."""

import copy
import threading

import numpy as np
import pytest
from bluesky import RunEngine
from bluesky import plans as bp
from ophyd.sim import det

from ebitscan import InputError, open_store, replay
from ebitscan.callbacks import Witness
from ebitscan.plans import resume_scan, ridge_scan
from ebitscan.plans.earlier_parts import read_parts
from tests.benchmarks.stopped_runs import resumed
from tests.faulty import BURSTS, bench, judged, sound_run
from tests.plans.rig import (
    PLANS,
    Documents,
    Rig,
    assert_sound,
    at_message,
    carry_through,
    interrupt,
    scan,
    stop_early,
)

plans = pytest.mark.parametrize("plan", PLANS)


def cuts(documents):
    """Where to cut: after the first and the last document of each kind."""
    kinds = {}
    for place, (name, doc) in enumerate(documents[:-2], 1):
        data = doc.get("data", {})
        kind = data.get("kind") or str(sorted(set(data.get("phase", ()))))
        kinds.setdefault((name, kind), []).append(place)
    return sorted({places[end] for places in kinds.values() for end in (0, -1)})


@plans
def test_a_run_cut_off_anywhere_is_completed(RE, tmp_path, plan):
    rig = Rig(tmp_path)
    longer = {"seconds": 1800, "dwell": 3.0} if plan == "quadtree" else {"seconds": 130}
    whole = carry_through(RE, scan(plan, rig.bench, **longer))
    unbroken = replay(whole)
    for cut in cuts(whole)[:: 2 if plan == "quadtree" else 4]:
        first = Documents(whole[:cut])
        assert not assert_sound(first).complete
        witness = Witness(earlier=first)
        second = carry_through(RE, resume_scan(Rig(tmp_path).bench, first), witness)
        result = assert_sound(first, second)
        assert result == witness.result
        assert result.complete and result.uid == unbroken.uid
        assert result.parts == (first[0][1]["uid"], second[0][1]["uid"])
        assert result.subtracted.certified < rig.true_ebits()
        assert not second.entries("sweeps", "void")
        if cut < len(whole) / 4:
            assert result.subtracted.certified > 0.7 * unbroken.subtracted.certified


@pytest.mark.parametrize("lines", ["", BURSTS], ids=["masks", "bursts"])
@pytest.mark.parametrize("share", [0.5, 0.82, 0.98])
def test_a_killed_run_gets_back_the_time_of_what_it_lost(lines, share):
    whole = sound_run(lines)
    first, second = resumed(lines, 1, whole, share)
    result = judged(first, second)
    assert result.complete
    assert result.subtracted.certified > replay(whole).subtracted.certified - 0.5
    began = next(r["bench_time"] for r in first.rows() if r["phase"] == "sweep")
    lost = first.rows()[-1]["bench_time"] - began
    assert lost < second[0][1]["ebitscan"]["extra_seconds"] < lost + 8


def test_no_part_repeats_the_random_numbers_of_another(RE, tmp_path):
    parts = [Documents(stop_early(RE, scan("quadtree", Rig(tmp_path).bench))[:1])]
    unbroken = stop_early(RE, scan("quadtree", Rig(tmp_path).bench))
    histograms = [unbroken.rows()[0]["histogram"]]
    store = open_store(tmp_path / "runs")
    for _ in range(3):
        store.write(*parts[-1][0])
        store.write("stop", {"run_start": parts[-1][0][1]["uid"], "uid": "end"})
        part = stop_early(RE, resume_scan(Rig(tmp_path).bench, store.run()))
        assert part.rows()[0]["mask_a"] == unbroken.rows()[0]["mask_a"]
        histograms.append(part.rows()[0]["histogram"])
        parts.append(Documents(part[:1]))
    assert len(np.unique(histograms, axis=0)) == 4


@pytest.mark.parametrize("lines", ["", BURSTS], ids=["masks", "bursts"])
def test_a_seed_repeats_a_resumed_run_whatever_its_uid(RE, lines):
    def counts(seed):
        first = stop_early(RE, ridge_scan(bench(lines), 90))
        second = stop_early(RE, resume_scan(bench(lines, seed), first))
        return [list(row["histogram"]) for row in second.rows()]

    assert counts(1) == counts(1) != counts(2)


def test_three_parts_among_other_runs_in_databroker(RE, tmp_path):
    store = open_store(tmp_path / "runs")
    RE.subscribe(store.write)
    db = store.broker()
    md = {"sample": "BiBO μ 😀", "seed": 2**127 + 1, "gain": np.float32("nan")}
    parts = [stop_early(RE, scan("quadtree", Rig(tmp_path).bench, md=md))]
    assert not replay(db[-1]).complete
    RE(bp.count([det]))
    stop_early(RE, scan("quadtree", Rig(tmp_path, seed=2).bench))
    step = resume_scan(Rig(tmp_path).bench, db[-3], mode="step")
    parts.append(stop_early(RE, step, waits=20))
    parts.append(carry_through(RE, resume_scan(Rig(tmp_path).bench, db[-4])))
    result = assert_sound(*parts)
    assert result.complete and len(result.parts) == 3
    for uid in result.parts:
        assert replay(db[uid]) == replay(store.run(uid)) == result
    assert db[result.uid].start["seed"] == md["seed"]
    with pytest.raises(InputError, match="is complete"):
        RE(resume_scan(Rig(tmp_path).bench, db[result.uid]))
    with pytest.raises(InputError, match="no entanglement scan"):
        RE(resume_scan(Rig(tmp_path).bench, db[-4]))


@pytest.mark.parametrize(
    ("extra", "difference"),
    [
        ("pixel_product_tolerance = 0.01", "pixel_product_tolerance was 0.0"),
        ("[windows]\nwindow_ns = 2", "windows.peak was 4 and is now 8"),
        ("[calibration]\nleakage = { a = 0.01 }", "calibration.leakage.a"),
        ("[flaws]\ndark_rate = 100", "flaws.dark_rate"),
    ],
)
def test_another_calibration_is_refused_by_name(RE, tmp_path, extra, difference):
    first, second = stop_early(RE, scan("quadtree", Rig(tmp_path).bench)), Documents()
    with pytest.raises(InputError, match=difference):
        RE(resume_scan(Rig(tmp_path, extra=extra).bench, first), second)
    assert not second


def test_another_source_or_a_newer_format_is_refused(RE, tmp_path):
    first = stop_early(RE, scan("quadtree", Rig(tmp_path).bench))
    other = Documents(copy.deepcopy(list(first)))
    header = other[0][1]["ebitscan"]
    header["bench"]["settings"]["source"]["coincidence_rate"] = 100.0
    with pytest.raises(InputError, match=r"source\.coincidence_rate was 100"):
        RE(resume_scan(Rig(tmp_path).bench, other))
    header["format"] = 99
    with pytest.raises(InputError, match="newer ebitscan"):
        RE(resume_scan(Rig(tmp_path).bench, other))


def test_one_changed_pixel_of_the_coupling_is_named(RE, tmp_path):
    def bench(last):
        values = [1.0] * 31 + [last]
        return Rig(tmp_path, extra=f"[calibration.coupling]\nx.a = {values}").bench

    first = stop_early(RE, scan("quadtree", bench(1.0)))
    with pytest.raises(InputError, match=r"coupling\.x\.a\[31\] was 1.0 and is now"):
        RE(resume_scan(bench(0.5), first))


def test_a_missing_or_doubled_part_is_named(RE, tmp_path):
    first = stop_early(RE, scan("quadtree", Rig(tmp_path).bench))
    one, other = (stop_early(RE, resume_scan(Rig(tmp_path).bench, first)) for _ in "12")
    with pytest.raises(InputError, match="which is not here"):
        replay(one)
    with pytest.raises(InputError, match="resumed twice"):
        replay(first, one, other)
    assert replay(one, first) == replay(first, one)


def test_a_run_that_is_only_paused_is_not_resumed_elsewhere(RE, tmp_path):
    store, other = open_store(tmp_path / "runs"), RunEngine(context_managers=[])

    def try_elsewhere():
        with pytest.raises(InputError, match="still being measured"):
            other(resume_scan(Rig(tmp_path).bench, store.run()), store.write)

    at_message(RE, "wait", 5, lambda: interrupt(RE, "pause"))
    plan = scan("quadtree", Rig(tmp_path).bench, seconds=10)
    carry_through(RE, plan, store.write, while_paused=try_elsewhere)
    assert len(store.runs()) == 1


@pytest.mark.parametrize("head_start", [0, 1], ids=["together", "overtaken"])
def test_two_resumptions_at_once_make_one_part(RE, tmp_path, monkeypatch, head_start):
    store = open_store(tmp_path / "runs")
    stop_early(RE, scan("quadtree", Rig(tmp_path).bench, seconds=15), store.write)
    both_have_read, one_is_done = threading.Barrier(2), threading.Event()
    outcomes = []

    def meet(*arguments):
        stop = read_parts(*arguments)
        if both_have_read.wait(20) < head_start:
            one_is_done.wait(20)
        return stop

    def resume(bench):
        try:
            RunEngine(context_managers=[])(resume_scan(bench, run), store.write)
            outcomes.append("resumed")
        except InputError as error:
            outcomes.append("refused" if "a moment ago" in str(error) else error)
        one_is_done.set()

    run = store.run()
    monkeypatch.setattr("ebitscan.plans.resume.read_parts", meet)
    threads = [
        threading.Thread(target=resume, args=[Rig(tmp_path).bench]) for _ in "12"
    ]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert sorted(outcomes) == ["refused", "resumed"]
    assert len(replay(store.run()).parts) == 2
