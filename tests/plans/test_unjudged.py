"""Nothing that the controls never saw gets into a bound."""

import copy
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ebitscan import InputError, replay
from ebitscan.core.controls import ControlCounts
from ebitscan.core.controls.counts import MOST_FLICKER
from ebitscan.core.records import Experiment, Rows
from ebitscan.errors import EbitscanError, InstrumentError
from ebitscan.plans import quadtree_scan, resume_scan, ridge_scan
from tests.benchmarks.mistakes import limits_of
from tests.faulty import (
    BENCH,
    LIMIT,
    bench,
    judged,
    measured,
    separable_bench,
    sound_run,
    stuck_unnoticed,
)
from tests.plans.rig import Documents
from tests.small import QUICK_TREE

DEAD = "flaws.dead_time_ns = { a = 40, b = 40 }\n"


def places(documents, kind):
    data = (doc.get("data", {}) for _, doc in documents)
    return [place for place, entry in enumerate(data) if entry.get("kind") == kind]


def stuck(what, sides, seconds):
    return f"flaws.stuck_{what} = {list(sides)}\nflaws.stuck_after_s = {seconds}\n"


def test_the_limit_is_that_of_the_exact_tables(tmp_path):
    (path := tmp_path / "bench.toml").write_text(BENCH)
    assert limits_of(path)["subtracted"] == pytest.approx(LIMIT, abs=0.01)


def test_a_control_that_is_cut_off_before_its_discard_does_not_count():
    rows = measured(ridge_scan(bench(DEAD), 100)).rows()
    sixth = [row for row in rows if row["phase"] == "linearity"][5]
    dark = [sixth["bench_time"] - sixth["dwell"], 0.6 * sixth["dwell"]]
    lines = f"{DEAD}flaws.dropouts = [{dark}]"
    whole = measured(ridge_scan(bench(lines), 100))
    first = Documents(whole[: places(whole, "void")[0]])
    for parts in ([whole], [first, measured(resume_scan(bench(lines), first))]):
        bound = judged(*parts).subtracted
        assert bound.certified == 0 and "do not add up" in bound.reason


def test_one_dark_row_cannot_widen_the_test_of_linearity_without_limit():
    calibration = Experiment.from_start(sound_run()[0][1]).calibration
    rows = [row for row in sound_run().rows() if row["phase"] == "linearity"]
    columns = {key: [row[key] for row in rows] for key in rows[0]}
    columns["singles_a"][0] = columns["singles_b"][0] = 0.0
    counts = ControlCounts(calibration).plus(Rows.from_columns(columns, calibration))
    assert counts.flicker == MOST_FLICKER


@pytest.mark.parametrize(("seconds", "target"), [(250, None), (3600, 2)])
def test_bases_that_stick_after_the_first_round_give_no_bound(seconds, target):
    optics = separable_bench()

    def stick(name, doc):
        if name == "event" and doc["data"].get("kind") == "controls":
            vars(optics.hydraharp.driver._physics.flaws).update(stuck_basis=["a", "b"])

    result = judged(measured(ridge_scan(optics, seconds, target=target), stick))
    assert result.subtracted.estimate > 2 and result.ending == "control"
    for bound in (result.raw, result.subtracted):
        assert bound.certified == 0 and "bases do not switch" in bound.reason


@settings(max_examples=8, derandomize=True, deadline=None, database=None)
@given(
    what=st.sampled_from(["basis", "axis"]),
    sides=st.sampled_from(["ab", "a", "b"]),
    after=st.floats(0, 60),
    cut=st.floats(0.5, 1),
)
def test_optics_that_stick_at_any_moment_never_make_a_bound(what, sides, after, cut):
    run = measured(ridge_scan(separable_bench(stuck(what, sides, after)), 60))
    for documents in (run, Documents(run[: round(cut * len(run))])):
        result = judged(documents)
        assert result.subtracted.certified == result.raw.certified == 0


@pytest.mark.parametrize("what", ["basis", "axis"])
@pytest.mark.parametrize("sides", ["ab", "a", "b"])
def test_either_arm_that_sticks_late_is_named(what, sides):
    plan = quadtree_scan(bench(stuck(what, sides, 40)), 90, alpha=0.2, dwell=0.1)
    result = judged(measured(plan))
    assert result.ending == "control" and "do not switch" in result.subtracted.reason


def test_mending_the_bench_between_two_parts_does_not_make_its_sweeps_count():
    whole = stuck_unnoticed()
    last_sweep = whole.entries("sweeps", "declare")[-1]["batch"]
    end = next(
        p
        for p in places(whole, "finish")
        if f":{last_sweep}}}" in whole[p][1]["data"]["body"]
    )
    first = Documents(whole[: end + 1])
    assert replay(first).subtracted.estimate > 2
    mended = separable_bench(stuck("basis", "ab", 18))
    vars(mended.hydraharp.driver._physics.flaws).update(stuck_basis=[])
    result = judged(first, measured(resume_scan(mended, first)))
    assert result.complete and result.subtracted.certified == 0
    assert (
        "4 sweeps do not count: no switching test passed afterwards." in result.remarks
    )


def test_the_run_that_reaches_its_target_ends_with_a_switching_test():
    run = measured(quadtree_scan(bench(), 3600, target=0.3, **QUICK_TREE))
    result = judged(run)
    assert result.ending == "target" and result.subtracted.certified >= 0.3
    assert [r["phase"] for r in run.rows() if r["phase"] != "monitor"][-1] == "recheck"


def test_a_closing_test_waits_a_little_past_the_time_for_the_source():
    result = judged(measured(ridge_scan(bench("flaws.dropouts = [[86, 4]]"), 90)))
    assert result.complete and result.subtracted.certified > 2
    assert 90 < result.bench_seconds < 90 + 3 * 5


def test_a_run_whose_closing_test_is_impossible_can_be_resumed():
    lines, first = "flaws.dropouts = [[86, 30]]", Documents()
    with pytest.raises(EbitscanError, match="Resume the run"):
        measured(ridge_scan(bench(lines), 90), first)
    assert judged(first).subtracted.certified == 0
    result = judged(first, measured(resume_scan(bench(lines), first)))
    assert result.complete and result.subtracted.certified > 2


def giving(optics, key, value, times):
    """Make the counter return `value` for the first rows of linearity."""
    driver, left = optics.hydraharp.driver, [times]
    acquire, arrange, phases = driver.acquire, optics.arrange, []
    optics.arrange = lambda request: (phases.append(request.phase), arrange(request))

    def faulty(*asked):
        exposure = acquire(*asked)
        if phases[-1] == "linearity" and left[0]:
            left[0] -= 1
            return exposure._replace(**{key: getattr(exposure, key) * 0 + value})
        return exposure

    driver.acquire = faulty
    return optics


@pytest.mark.parametrize("value", [math.nan, math.inf, -1])
@pytest.mark.parametrize("key", ["singles_a", "histogram"])
def test_a_reading_that_is_no_count_is_taken_again(key, value):
    optics = giving(bench("flaws.dead_time_ns.a = 60"), key, value, times=1)
    run = measured(ridge_scan(optics, 100))
    assert key in run.entries("notes", "fault")[0]["error"]
    bound = judged(run).subtracted
    assert bound.certified == 0 and "Alice's singles do not add up" in bound.reason


def test_a_counter_that_keeps_giving_no_number_ends_the_run():
    with pytest.raises(InstrumentError, match="singles_b came back negative, or as no"):
        measured(ridge_scan(giving(bench(), "singles_b", math.nan, times=99), 100))


def test_a_resumed_run_keeps_the_cuts_of_its_bands():
    lines = "flaws.beam_offset_px.x = { a = 11, b = 11 }"
    whole = measured(ridge_scan(bench(lines), 400))
    first_sweep = places(whole, "declare")[0]
    end = next(place for place in places(whole, "finish") if place > first_sweep)
    first = Documents(whole[: end + 1])
    second = measured(resume_scan(bench(lines), first))
    for phases, count in ((("switch", "recheck"), 9), (("linearity",), 4)):
        tables = {}
        for row in first.rows() + second.rows():
            if row["phase"] in phases:
                masks = row["mask_a"], row["mask_b"]
                tables.setdefault(row["distribution"], set()).add(masks)
        assert {len(table) for table in tables.values()} == {count}
    expected = judged(whole).subtracted.certified
    assert judged(first, second).subtracted.certified > expected - 0.3 > 3


@pytest.mark.parametrize("plan", [ridge_scan, quadtree_scan])
def test_a_confidence_that_no_counts_can_give_is_refused_at_once(RE, plan):
    documents = Documents()
    with pytest.raises(InputError, match=r"risk of 0\.001.*lower confidence"):
        RE(plan(bench("calibration.risk = 0.001"), 100, confidence=0.999), documents)
    assert not documents


def renumbered_without(run, is_unwanted):
    """The record of a plan that never took some rows."""
    kept, number, counts = Documents(), 0, {}
    for name, doc in copy.deepcopy(list(run)):
        if name == "event_page":
            data = doc["data"]
            wanted = [
                not is_unwanted(*row)
                for row in zip(data["distribution"], data["phase"], strict=True)
            ]
            for key, column in data.items():
                data[key] = [v for v, keep in zip(column, wanted, strict=True) if keep]
            data["acquisition"] = list(range(number, number := number + sum(wanted)))
            doc["seq_num"] = [row + 1 for row in data["acquisition"]]
            counts["primary"] = number
            if not any(wanted):
                continue
        elif name == "stop":
            doc["num_events"] |= counts
        kept(name, doc)
    return kept


CONE = """flaws = { acceptance_rad_per_px = 1.5, leakage.a = 0.002 }
calibration.leakage.a = 0.002"""


@pytest.mark.parametrize(
    "phase",
    [
        "beam",
        "switch",
        "linearity",
        "leakage",
        "background",
        "alignment",
        "band",
        "grating",
    ],
)
def test_a_control_that_was_never_measured_withholds_the_bound(phase):
    run = sound_run(CONE)
    assert judged(renumbered_without(run, lambda *row: False)).subtracted.certified > 2
    bound = judged(renumbered_without(run, lambda _, own: own == phase)).subtracted
    assert bound.certified == 0 and bound.reason and "damaged" not in bound.reason


@pytest.mark.parametrize("table", [0, 1, 2])
def test_a_closing_test_needs_each_of_its_first_three_tables(table):
    run = sound_run(CONE)
    tables = [row["distribution"] for row in run.rows() if row["phase"] == "recheck"]
    unwanted = list(dict.fromkeys(tables))[table], "recheck"
    result = judged(renumbered_without(run, lambda *row: row == unwanted))
    assert result.subtracted.certified == 0
    assert (
        "4 sweeps do not count: no switching test passed afterwards." in result.remarks
    )


@pytest.mark.parametrize("ending", [None, "void"])
def test_a_plan_cannot_drop_a_control_that_it_dislikes(ending):
    run = Documents(copy.deepcopy(list(sound_run())))
    place = places(run, "finish")[1]
    if ending:
        run[place][1]["data"]["kind"] = ending
    else:
        stream = run.pop(place)[1]["descriptor"]
        for _, doc in run[place:]:
            if doc.get("descriptor") == stream:
                doc["seq_num"] -= 1
        run[-1][1]["num_events"]["sweeps"] -= 1
    bound = judged(run).subtracted
    assert bound.certified == 0 and "Batch 1 was discarded, though" in bound.reason


def test_a_tolerance_that_is_raised_during_the_run_is_recorded_and_obeyed():
    optics = bench("flaws.drift = 0.1\nflaws.drift_period_s = 30")

    def relax(name, doc):
        if name == "event" and doc["data"].get("kind") == "void":
            optics.drift_tolerance.put(0.5)

    run = measured(ridge_scan(optics, 90), relax)
    assert run.entries("notes", "tolerance") == [{"drift_tolerance": 0.5}]
    assert len(run.entries("sweeps", "void")) == 1
    assert "discarded" not in str(judged(run))
