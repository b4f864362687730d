"""A warm start saves the scouting, and the earlier run is never evidence."""

import json
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from types import SimpleNamespace

import numpy as np
import pytest
from bluesky import RunEngine

from ebitscan import InputError, load_bench, replay
from ebitscan.app.facility import Session
from ebitscan.callbacks import Witness
from ebitscan.cli import main
from ebitscan.core.masks import stack
from ebitscan.plans import quadtree_scan, resume_scan, ridge_scan
from ebitscan.verify import verify
from tests.offline import entropy_given_bob
from tests.recorded import Documents
from tests.small import DISTRIBUTIONS, SMALL, small_bench, small_bench_file

SECONDS = 90
LEARNING = "total", "scout", "probe"
MOVED = "[flaws.beam_offset_px]\nx = { a = 3, b = -3 }\n"


class Recorded(Documents):
    @property
    def start(self):
        return self[0][1]

    def column(self, key):
        pages = (doc["data"] for name, doc in self if name == "event_page")
        return np.concatenate([page[key] for page in pages if key in page])


def record(plan, *callbacks):
    run = Recorded()
    RunEngine(context_managers=[])(plan, [run, *callbacks])
    return run


def bench_with(text=SMALL, seed=2):
    with TemporaryDirectory() as folder:
        Path(folder, "small.toml").write_text(text)
        return load_bench(Path(folder, "small.toml"), seed)


@cache
def cold():
    return record(ridge_scan(bench_with(seed=1), SECONDS))


@cache
def warm(text=SMALL):
    return record(ridge_scan(bench_with(text), SECONDS, start_from=cold()))


def moved(run):
    events = (doc["data"] for name, doc in run if name == "event")
    notes = (data["body"] for data in events if data.get("kind") == "moved")
    return [json.loads(body)["distribution"] for body in notes]


def weights_excess(run, text=SMALL):
    """The bits by which a run's weights exceed the entropies, with no noise."""
    tables = bench_with(text).hydraharp.driver._physics.source.tables
    excess = 0.0
    for name, design in Witness(earlier=run)._view().designs.items():
        alice, bob = (stack(masks, 32) for masks in (design.mask_a, design.mask_b))
        rates = ((alice @ tables[name]) * bob).sum(axis=1)
        excess += design.weights["subtracted"] @ rates / (design.unit @ rates)
        excess -= entropy_given_bob(tables[name])
    return excess


def test_it_learns_from_fewer_rows_and_its_masks_are_as_good():
    rows = [np.isin(r.column("phase"), LEARNING).sum() for r in (warm(), cold())]
    assert rows[0] < 0.8 * rows[1]
    assert moved(warm()) == []
    assert weights_excess(warm()) < weights_excess(cold()) + 0.05
    certified = replay(warm()).subtracted.certified
    assert 0 < certified == pytest.approx(verify(warm()).certified["subtracted"])


def test_the_start_document_records_all_that_was_taken():
    arguments = json.loads(json.dumps(warm().start["plan_args"], allow_nan=False))
    assert arguments["start_from"]["uid"] == cold().start["uid"]
    assert "start_from" not in cold().start["plan_args"]
    again = record(ridge_scan(bench_with(), **arguments))
    assert list(again.column("mask_a")) == list(warm().column("mask_a"))


def test_a_moved_beam_is_noted_told_and_scouted_afresh(caplog):
    run = record(ridge_scan(bench_with(SMALL + MOVED), SECONDS, start_from=cold()))
    assert moved(run) == ["x"]
    assert "the light in x has changed since run" in caplog.text
    assert weights_excess(run, SMALL + MOVED) < weights_excess(cold()) + 0.1


@pytest.mark.parametrize(("schmidt", "limit"), [(1, 0.0), (3, 2 * np.log2(6 / np.e))])
def test_a_start_from_another_source_stays_below_the_limit(schmidt, limit):
    text = SMALL.replace("x = 8, y = 7", f"x = {schmidt}, y = {schmidt}")
    result = replay(warm(text))
    assert moved(warm(text))
    assert limit - 1.2 < result.subtracted.certified <= limit


def test_it_resumes_without_the_earlier_run_and_can_be_started_from():
    whole = warm()
    first = Recorded(whole[: len(whole) // 2])
    rest = record(resume_scan(bench_with(), first))
    rest.store = SimpleNamespace(runs=lambda: [first, rest])
    assert replay(rest).subtracted.certified > 0
    assert rest.start["plan_args"] == whole.start["plan_args"]
    assert moved(rest) == []
    taken = record(ridge_scan(bench_with(), 1, start_from=rest)).start
    assert taken["plan_args"]["start_from"]["uid"] == whole.start["uid"]
    assert taken["plan_args"]["start_from"]["fits"].keys() == set(DISTRIBUTIONS)


def test_a_session_and_the_command_find_the_run_by_its_name(tmp_path, capsys):
    session, uid = Session(tmp_path / "runs"), cold().start["uid"]
    for document in cold():
        session.store.write(*document)
    session.RE(ridge_scan(small_bench(tmp_path), 1, start_from=uid[:8]))
    options = ["--bench", str(small_bench_file(tmp_path)), "--time", "1"]
    options += ["--store", str(tmp_path / "runs"), "--start-from", uid[:8]]
    assert main(["run", *options]) == 0
    starts = [run.start for run in session.store.runs()[1:]]
    assert [start["plan_args"]["start_from"]["uid"] for start in starts] == [uid] * 2
    assert main(["run", *options, "--plan", "quadtree"]) == 2
    assert "--start-from belongs to --plan ridge" in capsys.readouterr().err


def fit_with(segments):
    return {"uid": "u", "pixels": 32, "fits": {"x": {"segments": segments, "doubt": 0}}}


@pytest.mark.parametrize(
    ("earlier", "words"),
    [
        (lambda: record(quadtree_scan(bench_with(), 1)), "is a quadtree scan"),
        (lambda: record(ridge_scan(bench_with(), 0.1)), "too few counts"),
        (lambda: record(ridge_scan(load_bench("reference"), 0.1)), "has 512 pixels"),
        (lambda: "abc", "no store in which to find run 'abc'"),
        (lambda: 2.5, "must be a stored run"),
        (lambda: {"uid": "u"}, "lacks 'fits'"),
        (lambda: fit_with([[np.nan] * 8]), "is damaged"),
        (lambda: fit_with([]), "is damaged"),
    ],
)
def test_what_cannot_be_started_from_is_refused_before_any_move(RE, earlier, words):
    commands = []
    RE.msg_hook = lambda message: commands.append(message.command)
    with pytest.raises(InputError, match=words):
        RE(ridge_scan(bench_with(), SECONDS, start_from=earlier()))
    assert not {"stage", "set", "open_run"} & set(commands)
