"""A table scan in a RunEngine: stored, stopped, resumed, exported and watched."""

import io
import json
import shlex
from pathlib import Path

import numpy as np
import pytest
from bluesky import RunEngine, RunEngineInterrupted
from bluesky import plan_stubs as bps
from bluesky import preprocessors as bpp
from bluesky.callbacks.best_effort import BestEffortCallback
from bluesky.simulators import summarize_plan
from matplotlib.figure import Figure
from ophyd import Signal

from ebitscan import InputError, analyze, load_bench, open_store, replay
from ebitscan.callbacks import TableView, TableWitness, Witness
from ebitscan.cli import main
from ebitscan.errors import InstrumentError
from ebitscan.facility import Session
from ebitscan.plans import resume_table_scan, table_scan
from ebitscan.views.plots.count_tables import draw_tables
from tests.small import small_bench_file
from tests.tables import rig

STATED = {"efficiency_ratio": 1.1, "bases": "all", "rounds": 4, "seed": 1}
ROWS = 4 * (12 + 6)
STORED = Path(__file__).parents[1] / "fixtures" / "table-scan"


@pytest.fixture
def store(RE, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    store = open_store("runs")
    RE.subscribe(store.write)
    return store


def qubits(**keywords):
    return rig.Bench(rig.Source(rig.isotropic(2, 0.97)), **keywords)


def rows_of(run):
    return [doc["data"] for name, doc in run.documents() if name == "event"]


def failing_at(row, bench):
    def brightness(now):
        if now == row:
            bench.rows += 1
            raise RuntimeError("a crash")
        return 1.0

    bench.brightness = brightness
    return bench


def test_live_stored_and_brokered_results_agree(RE, store):
    witness, other = TableWitness(), Witness()
    (uid,) = RE(table_scan(*qubits().devices, 2, **STATED), [witness, other])
    result = witness.result
    assert result.uid == uid and result.complete and result.simulated
    assert 0.6 < result.raw.certified < rig.formation_of_qubits(rig.isotropic(2, 0.97))
    assert replay(store.run()) == replay(store.broker()[-1]) == result
    assert len(rows_of(store.run())) == len(store.broker()[-1].table()) == ROWS
    assert other.results == []
    (row,) = store.table().itertuples()
    assert (row.plan, row.certified) == ("table", result.raw.certified)
    assert replay(store.run(), efficiency_ratio=1.5).raw.certified < row.certified


@pytest.mark.parametrize(
    ("d", "changes"),
    [(2, {"trust": "both"}), (3, {"bases": 3, "overlap": 0.35}), (4, {"bases": 2})],
)
def test_analyze_gives_the_same_from_the_export(RE, store, capsys, d, changes):
    bench = rig.Bench(rig.Source(rig.isotropic(d, 0.97), 1e6))
    bench.brightness = lambda row: 1 + 0.2 * np.sin(row / 7)
    RE(table_scan(*bench.devices, d, **STATED | changes), witness := TableWitness())
    result = witness.result
    assert result.raw.certified > 0.5 and result.options["efficiency_ratio"] > 1.1
    assert analyze(*witness.tables, **result.options).raw == result.raw
    assert_exports_repeat(result, capsys)


def assert_exports_repeat(result, capsys):
    assert main(["export", "--out", "."]) == main(["export", "--out", "a b.npz"]) == 0
    with np.load("a b.npz") as file:
        texts = Path("result.json").read_text(), str(file["result"])
        rows = np.genfromtxt("rows.csv", delimiter=",", names=True)
        assert np.array_equal(rows["coincidences"], file["rows"]["coincidences"])
    for text in texts:
        capsys.readouterr()
        assert main([*shlex.split(json.loads(text)["command"])[1:], "--json"]) == 0
        found = json.loads(capsys.readouterr().out)
        for kind in ("raw", "subtracted"):
            assert found.get(kind) == result.to_dict().get(kind)


def test_our_own_counter_gives_singles_and_accidentals(RE, store, tmp_path, capsys):
    """The masks are no bases. This only shows that the counter's keys are found."""
    bench = load_bench(small_bench_file(tmp_path), seed=1)
    half = bench.calibration.pixels // 2
    sides = {"a": (bench.dmd_a, bench.basis_a), "b": (bench.dmd_b, bench.basis_b)}

    def project(side, state):
        is_position = not state.all()
        upper = bool(state[1]) if is_position else (state[1].real < 0) == (side == "a")
        mask = f"{half}:{2 * half}" if upper else f"0:{half}"
        basis = "position" if is_position else "momentum"
        yield from bps.mv(sides[side][0], mask, sides[side][1], basis)

    stubs = (lambda state, side=side: project(side, state) for side in "ab")
    plan = table_scan(*stubs, bench.hydraharp, 2, **STATED | {"bases": 2})
    RE(plan, witness := TableWitness())
    result = witness.result
    assert result.simulated and "the singles test it" in str(result)
    assert result.subtracted.certified > result.raw.certified > 0
    assert result.options["accidental_ratio"] == 16
    assert_exports_repeat(result, capsys)


def test_an_early_stop_gives_an_estimate_and_resuming_loses_no_row(RE, store, capsys):
    bench, witness = failing_at(40, qubits()), TableWitness()
    with pytest.raises(RuntimeError, match="a crash"):
        RE(table_scan(*bench.devices, 2, **STATED), witness)
    result, first = witness.result, store.run()
    assert result == replay(first) and (result.rounds, result.complete) == (2, False)
    assert not result.raw.certified and 0.5 < result.raw.estimate < 1
    assert "40 of 72 rows" in result.raw.reason and result.options is None
    witness.export("early")
    assert len(Path("early/rows.csv").read_text().splitlines()) == 1 + 40
    assert "analyze" not in json.loads(Path("early/result.json").read_text())["command"]
    assert main(["runs"]) == 0 and "incomplete" in capsys.readouterr().out

    with pytest.raises(InputError, match=r"its projections was \['project_a"):
        RE(resume_table_scan(bench.project_b, bench.project_a, bench, first))
    following, alone = TableWitness(earlier=first), TableWitness()
    RE(resume_table_scan(*bench.devices, first), [witness, following, alone])
    assert len(rows_of(store.run())) == ROWS - 40
    assert witness.result == following.result == replay(first) == replay(store.run())
    assert witness.result.raw.certified > 0.6 and len(witness.result.parts) == 2
    assert "only a later part" in alone.result.raw.reason
    with pytest.raises(InputError, match="is complete"):
        RE(resume_table_scan(*bench.devices, first))


def test_a_stop_by_the_user_is_no_complete_run(RE, store, capsys):
    bench = qubits()

    def project_b(state):
        yield from bench.project_b(state)
        if bench.rows == ROWS - 1:
            yield from bps.pause()

    with pytest.raises(RunEngineInterrupted):
        RE(table_scan(bench.project_a, project_b, bench, 2, **STATED))
    with pytest.raises(InputError, match="still being measured"):
        RunEngine()(resume_table_scan(bench.project_a, project_b, bench, store.run()))
    RE.stop()
    assert not replay(store.run()).raw.certified
    assert main(["runs"]) == 0 and "incomplete" in capsys.readouterr().out


@pytest.mark.parametrize("command", ["trigger", "wait", "read", "save", "checkpoint"])
def test_a_pause_anywhere_counts_each_row_once(RE, command):
    """The counter tells which cell it saw, so a row in the wrong cell would show."""
    bench, witness, seen = qubits(), TableWitness(), []
    exact = rig.cell_means(bench.source, rig.design(2))[:12, 0].round()
    bench.random = type("Exact", (), {"poisson": lambda _, m: m.round().astype(int)})()

    def pause_after(message):
        seen.append(message.command)
        if message.command == command and seen.count(command) == 20:
            return None, bps.pause()
        return None, None

    plan = bpp.plan_mutator(table_scan(*bench.devices, 2, **STATED), pause_after)
    with pytest.raises(RunEngineInterrupted):
        RE(plan, witness)
    RE.resume()
    assert witness.result.complete
    assert witness.tables.ravel().tolist() == (4 * exact).tolist()


@pytest.mark.parametrize("value", [12.5, -1, float("nan"), "many", [1, 2]])
def test_a_reading_that_is_no_count_ends_the_run_at_once(RE, value):
    bench, witness = qubits(), TableWitness()
    counter = Signal(name="rate", value=value)
    with pytest.raises(InstrumentError, match="rate: rate is"):
        RE(table_scan(bench.project_a, bench.project_b, counter, 2, **STATED), witness)
    assert "0 of 72 rows" in witness.result.raw.reason
    with pytest.raises(InputError, match="no tables yet"):
        witness.report("page.html")


@pytest.mark.parametrize(
    "damage", [{"time": None}, {"data": None}, {"data": {}}, {"descriptor": None}]
)
def test_a_damaged_row_leaves_the_run_incomplete(RE, damage):
    documents, witness = [], TableWitness()
    RE(table_scan(*qubits().devices, 2, **STATED), lambda *doc: documents.append(doc))
    for place, (name, doc) in enumerate(documents):
        witness(name, doc | damage if place == 9 else doc)
    assert "71 of 72 rows" in witness.result.raw.reason


def test_a_rate_in_whole_numbers_is_withheld(RE):
    bench, witness = qubits(), TableWitness()
    poisson = bench.random.poisson
    bench.random = type("Rate", (), {"poisson": lambda _, m: 10 * poisson(m / 10)})()
    RE(table_scan(*bench.devices, 2, **STATED), witness)
    assert "multiple of 10" in witness.result.raw.reason


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"dimension": 1}, "dimension"),
        ({"dimension": 2.5}, "whole number"),
        ({"dimension": 6}, "no prime"),
        ({"dimension": 251}, "limit is 5,000,000"),
        ({"bases": 4}, "at most 3 bases"),
        ({"bases": "some"}, '"all"'),
        ({"rounds": 1}, "rounds"),
        ({"efficiency_ratio": 0.7}, "efficiency_ratio"),
        ({"efficiency_ratio": None}, "efficiency_ratio"),
        ({"trust": "bob"}, "trust"),
        ({"overlap": 0.4}, "overlap"),
        ({"confidence": 99}, "confidence"),
        ({"project_a": iter([])}, "without calling it"),
        ({"counter": "counter"}, "no readable device"),
        ({"keys": {"singles_a": "singles_a"}}, "must give"),
        ({"keys": {"coincidences": "pairs"}}, "no data key 'pairs'"),
        ({"keys": {"coincidences": "n", "singles_a": "n"}}, "twice"),
        ({"detectors": Signal(name="coincidences")}, "both have"),
        ({"md": {"ebitscan": 1}}, "reserved"),
    ],
)
def test_bad_input_is_refused_before_a_run_opens(RE, store, changes, cause):
    devices = zip(("project_a", "project_b", "counter"), qubits().devices, strict=True)
    with pytest.raises(InputError, match=cause):
        RE(table_scan(**dict(devices) | STATED | {"dimension": 2} | changes))
    assert store.runs() == []


def test_other_keys_are_named_by_the_user(RE):
    bench, witness = qubits(singles=True), TableWitness()
    bench.keys = ["ch3", "ch1", "ch2"]
    with pytest.raises(InputError, match="counter has ch3, ch1, ch2"):
        RE(table_scan(*bench.devices, 2, **STATED))
    keys = {"coincidences": "ch3", "singles_a": "ch1", "singles_b": "ch2"}
    RE(table_scan(*bench.devices, 2, keys=keys, **STATED), witness)
    assert witness.result.raw.certified and "the singles test it" in str(witness.result)
    for stub in (lambda state: None, np.angle):
        with pytest.raises(InputError, match="must yield its moves"):
            RE(table_scan(stub, *bench.devices[1:], 2, keys=keys, **STATED))


def test_it_fits_in_with_stock_tools(RE, capsys):
    witness, oven = TableWitness(), Signal(name="oven", value=30.0)
    summarize_plan(table_scan(*qubits().devices, 2, **STATED))
    assert "72 rows" in capsys.readouterr().out
    plan = table_scan(*qubits().devices, 2, detectors=oven, **STATED)
    RE(plan, [witness, BestEffortCallback()])
    assert "cell_round" in capsys.readouterr().out and witness.result.complete
    inner = table_scan(*qubits().devices, 2, **STATED)
    outer, uid = RE(bpp.run_wrapper(inner), witness)
    assert witness.result.uid == uid != outer and witness.result.complete


def test_commands_read_it_or_say_why_not(RE, store, capsys):
    RE(table_scan(*qubits().devices, 2, **STATED), sample="<b>")
    result = replay(store.run())
    assert main(["replay"]) == 0 and str(result) in capsys.readouterr().out
    assert main(["replay", "--json"]) == 0
    assert (
        json.loads(capsys.readouterr().out)["raw"]["certified"] == result.raw.certified
    )
    assert main(["report", "--out", "page.html"]) == 0
    page = Path("page.html").read_text()
    assert result.raw.claim() in page and "(simulated)" in page
    for words in (["verify"], ["resume"], ["replay", "--window", "1"]):
        assert main(words) == 2 and "table scan" in capsys.readouterr().err


def test_a_session_follows_it_and_resumes_it_by_number(tmp_path, capsys):
    bench, session = failing_at(30, qubits()), Session(tmp_path)
    with pytest.raises(RuntimeError):
        session.RE(table_scan(*bench.devices, 2, **STATED))
    later = Session(tmp_path)
    later.RE(resume_table_scan(*bench.devices, 1))
    result, printed = later.table_witness.result, capsys.readouterr()
    assert result.raw.certified and result == replay(later.store.run())
    assert printed.out.endswith(result.headline() + "\n")
    assert "4 of 4 rounds" in printed.err


def test_the_view_draws_the_tables_as_they_fill(RE, monkeypatch):
    frames = []
    link = type("Link", (), {"send": lambda _, frame, *a, **k: frames.append(frame)})()
    monkeypatch.setattr("ebitscan.tables.view.can_draw", lambda: True)
    monkeypatch.setattr("ebitscan.tables.view.connect", lambda old: (link, None))
    witness = TableWitness()
    RE(table_scan(*qubits().devices, 2, **STATED), [witness, TableView(witness)])
    first, last = frames[0], frames[-1]
    assert np.isnan(first.means).all() and first.running and not last.running
    assert (4 * last.means == witness.tables).all() and last.title.endswith("done")
    for frame in (first, last):
        draw_tables(figure := Figure(), frame)
        figure.savefig(io.BytesIO())
        assert len(figure.axes) == 3


def test_a_stored_table_scan_opens_with_its_result():
    """The expected values are those that the run gave live."""
    expected = json.loads((STORED / "expected.json").read_text())
    result = replay(open_store(STORED, create=False).run())
    assert len(result.parts) == 2 and result.options == expected["options"]
    assert result.raw.certified == pytest.approx(expected["certified"], abs=1e-9)
