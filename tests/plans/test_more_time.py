"""Time that is added to a run raises its bound, and leaves the confidence alone."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

from ebitscan import InputError, open_store, replay
from ebitscan.app.config.build import recorded_bench
from ebitscan.callbacks import Witness
from ebitscan.core.controls.counts import PHASES
from ebitscan.plans import more_time, quadtree_scan, resume_scan, ridge_scan
from tests.benchmarks.stopped_runs import cut_at
from tests.core.test_stored_formats import FIXTURES
from tests.faulty import LIMIT, bench, judged, measured, sound_run
from tests.store.made_runs import write

TREE = {"alpha": 0.02, "dwell": 0.1}


def next_day(shift=0, **flaws):
    """The same bench with seeded noise, new flaws, and Alice's beam moved."""
    later = bench(seed=2)
    physics = later.hydraharp.driver._physics
    tables = {n: np.roll(t, shift, axis=0) for n, t in physics.source.tables.items()}
    if shift:
        physics.source = replace(physics.source, tables=tables, states={})
    physics.set_flaws(replace(physics.flaws, **flaws))
    return later


def ebits(*parts):
    return judged(*parts).subtracted.certified


def test_a_finished_run_gains_from_each_addition_with_its_first_margins(tmp_path):
    store, parts = open_store(tmp_path), [sound_run()]
    write(store, parts[0])
    with pytest.raises(InputError, match=r"is complete.*--more"):
        measured(resume_scan(bench(), store.run()))
    for more, seconds in (("2m", 120), (400, 400)):
        witness, before = Witness(earlier=store.run()), replay(*parts)
        plan = resume_scan(next_day(), store.run(), more=more)
        parts.append(measured(plan, store.write, witness))
        result = judged(*parts)
        assert result == witness.result and result.ending == "time"
        assert before.subtracted.certified < result.subtracted.certified < LIMIT
        assert 0.95 * seconds < result.bench_seconds - before.bench_seconds <= seconds
        rows = [row for row in parts[-1].rows() if row["phase"] != "monitor"]
        opening = rows[: [row["phase"] in PHASES for row in rows].index(False)]
        assert len({r["distribution"] for r in opening if r["phase"] == "beam"}) == 4
    # Runs of 90 and 120 s have one round each, and one of 400 s has two.
    certificate = witness._view().certificate
    assert (certificate.planned_rounds, certificate.rounds) == (1, 4)
    assert any(
        "extended by 120 s after 90 s, and by 400 s" in r for r in result.remarks
    )


def test_an_addition_that_is_killed_is_incomplete_and_keeps_its_time(tmp_path):
    store, first = open_store(tmp_path), sound_run()
    second = cut_at(measured(resume_scan(next_day(), first, more=120)), 150)
    assert not replay(first, second).complete
    assert ebits(first, second) == ebits(first)
    write(store, [*first, *second, ("stop", {"run_start": second[0][1]["uid"]})])
    third = measured(resume_scan(next_day(), store.run()))
    result = judged(first, second, third)
    assert result.complete and result.bench_seconds > 210
    assert result.subtracted.certified > ebits(first)
    assert sum("extended by 120 s after 90 s." in r for r in result.remarks) == 1


def test_an_unfinished_run_gets_its_planned_time_too():
    first = cut_at(sound_run(), 50)
    result = judged(first, measured(resume_scan(next_day(), first, more=60)))
    assert result.complete and 150 < result.bench_seconds < 200
    assert result.subtracted.certified > ebits(sound_run())


@pytest.mark.parametrize(
    ("plan", "ending"),
    [
        (lambda: ridge_scan(bench(), 120, target=1), "target"),
        (lambda: quadtree_scan(bench(), 4000, sweeps=1, **TREE), "sweeps"),
    ],
    ids=["ridge", "quadtree"],
)
def test_what_ended_a_run_does_not_end_its_added_time(plan, ending):
    first = measured(plan())
    second = measured(resume_scan(next_day(), first, more=250))
    before, after = replay(first), judged(first, second)
    assert (before.ending, after.ending) == (ending, "time")
    assert 200 < after.bench_seconds - before.bench_seconds <= 250
    assert after.subtracted.certified > before.subtracted.certified


def test_a_beam_that_has_moved_is_found_again():
    second = measured(resume_scan(next_day(shift=3), sound_run(), more=200))
    assert ebits(sound_run()) < ebits(sound_run(), second) < LIMIT


@pytest.mark.parametrize(
    ("flaws", "words"),
    [({"delay_ns": 30.0}, "peak lies near"), ({"stuck_basis": ["a"]}, "do not switch")],
)
def test_a_day_that_fails_a_control_leaves_the_run_as_it_was(flaws, words):
    first = sound_run()
    second = measured(resume_scan(next_day(**flaws), first, more=120))
    result = judged(first, second)
    assert result.ending == "control" and not second.entries("sweeps", "declare")
    assert result.subtracted.certified == ebits(first)
    assert any("added time does not count" in r and words in r for r in result.remarks)


def test_a_mended_bench_may_add_time_after_a_day_without_sweeps(tmp_path):
    store, parts = open_store(tmp_path), [sound_run()]
    write(store, parts[0])
    for later in (next_day(delay_ns=30.0), next_day()):
        parts.append(measured(resume_scan(later, store.run(), more=200), store.write))
    assert ebits(parts[0]) < ebits(*parts) < LIMIT


def test_a_control_that_fails_after_sweeps_takes_back_their_gain():
    first, later = sound_run(), next_day(stuck_basis=["a"], stuck_after_s=500.0)
    second = measured(resume_scan(later, first, more=900))
    assert ebits(first, cut_at(second, 500)) > ebits(first) == ebits(first, second)


def test_too_short_an_addition_is_refused_with_a_time_that_will_do():
    with pytest.raises(InputError, match="cannot hold the controls") as refusal:
        measured(resume_scan(next_day(), sound_run(), more="40s"))
    enough = str(refusal.value).partition("Add at least ")[2]
    second = measured(resume_scan(next_day(), sound_run(), more=enough))
    assert enough == "2 min" and ebits(sound_run(), second) > ebits(sound_run())


@pytest.mark.parametrize(
    ("lines", "seconds", "words"),
    [
        ('flaws.stuck_basis = ["a"]', 60, "control failed.*do not switch"),
        # This failure spares the raw counts, so the run goes on to its end.
        ("flaws.background_excess = 0.2", 40, "control failed.*background"),
        ("optics.pixel_product = { x = 0.027, y = 0.023 }", 60, "is withheld"),
        ("", 10, "too short for controls"),
    ],
)
def test_more_time_cannot_mend_a_run(lines, seconds, words):
    first = measured(ridge_scan(bench(lines), seconds))
    with pytest.raises(InputError, match=words):
        measured(resume_scan(bench(lines), first, more="5m"))


def test_no_more_rounds_are_planned_than_the_margins_pay_for(monkeypatch):
    # A run of 90 s has had one round, and an hour more plans six.
    monkeypatch.setattr(more_time, "MOST_ROUNDS", 6)
    with pytest.raises(InputError, match=r"has made 1, and 1\.0 h more would need 6"):
        measured(resume_scan(bench(), sound_run(), more="1h"))


@pytest.mark.parametrize("more", [0, -60, 5, float("nan"), "soon", "400d", True])
def test_an_impossible_time_is_refused(more):
    with pytest.raises(InputError, match=r"added time|at least 25 s|no duration"):
        measured(resume_scan(bench(), sound_run(), more=more))


def test_an_older_format_is_refused(tmp_path):
    folder = next(f for f in FIXTURES if f.parts[-2:] == ("format-3", "ridge"))
    run = open_store(shutil.copytree(folder, tmp_path / "runs")).run()
    same = recorded_bench(run.start["ebitscan"]["bench"])
    with pytest.raises(InputError, match="margins of its format, 3"):
        measured(resume_scan(same, run, more="5m"))
