"""A study: runs with the user's metadata, as a table and side by side."""

import json
import math

import pytest
from bluesky.plans import count
from ophyd.sim import det

from ebitscan import InputError, load_bench, open_store, replay
from ebitscan.cli import main
from ebitscan.plans import ridge_scan
from tests.faulty import BENCH, measured


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    """Scans 1 and 4 are one run. Scan 3 fails a control, and 5 is another plan's."""
    folder = tmp_path_factory.mktemp("study")
    path, store = folder / "bench.toml", open_store(folder / "runs")
    path.write_text(BENCH)
    where = ["--store", str(store.path)]
    own = ["--md=waist_um=150", "--md=sample=3", "--md=certified=9"]
    assert not main(
        ["run", "--plan=ridge", "--time=60", f"--bench={path}", *own, *where]
    )
    changes = [
        {"source": {"schmidt_number": {"x": 5, "y": 6}}},
        {"flaws": {"stuck_basis": ["a"]}},
    ]
    for number, tables in enumerate(changes, 2):
        md = {"scan_id": number, "oven": {"celsius": math.nan}, "note": "a\n\x1b[2J"}
        measured(ridge_scan(load_bench(path, 1, **tables), 60, md=md), store.write)
    assert not main(["resume", "1", "--more=90s", *where])
    measured(count([det], md={"scan_id": 5}), store.write)
    return store


@pytest.fixture
def command(store, capsys):
    def call(words):
        capsys.readouterr()
        return main([*words.split(), "--store", str(store.path)]), *capsys.readouterr()

    return call


def test_the_frame_has_one_row_for_each_whole_scan(store):
    frame = store.table("waist_um", "source.schmidt_number.x")
    assert list(frame.scan_id) == [1, 2, 3] and list(frame.parts) == [2, 1, 1]
    assert list(frame["source.schmidt_number.x"]) == [7, 5, 7]
    assert frame.waist_um[0] == 150 and frame.waist_um[1:].isna().all()
    assert frame.certified[0] == replay(store.run(4)).subtracted.certified > 0
    assert frame.iloc[2][["certified", "raw", "estimate"]].isna().all()
    assert list(frame.ending) == ["time", "time", "control"]
    everything = store.table()
    assert (everything["md.certified"][0], everything["sample"][0]) == (9, "3")
    assert everything.certified.equals(frame.certified)
    with pytest.raises(InputError, match="did you mean 'waist_um'"):
        store.table("waist")


def test_an_empty_store_gives_an_empty_frame(tmp_path):
    frame = open_store(tmp_path).table("waist_um")
    assert frame.empty and {"certified", "waist_um"} < set(frame)


def test_the_list_shows_metadata_and_the_true_ending(command):
    listed = {run["scan_id"]: run for run in json.loads(command("runs --json")[1])}
    assert listed[4]["metadata"] == {"waist_um": 150, "sample": "3", "certified": 9}
    assert listed[2]["metadata"]["oven.celsius"] == "nan"
    assert (listed[3]["state"], listed[3]["ending"]) == ("complete", "control")
    for words, lines in (("runs", 6), ("runs --table", 4)):
        out = command(words)[1]
        assert "failed a control" in out and "waist_um" in out and "\x1b" not in out
        assert len(out.splitlines()) == lines
    rows = json.loads(command("runs --table waist_um --json")[1])
    assert [row["waist_um"] for row in rows] == [150, None, None]


def test_compare_gives_each_result_and_only_what_differs(store, command):
    found = json.loads(command("compare 4 2 --json")[1])
    assert found["runs"] == [json.loads(command(f"replay {n} --json")[1]) for n in "12"]
    assert found["settings"]["source.schmidt_number.x"] == [7, 5]
    assert found["metadata"]["waist_um"] == [150, None]
    assert "source.schmidt_number.y" not in found["settings"]
    flawed = json.loads(command("compare 1 3 --json")[1])["settings"]
    assert [key for key in flawed if key.startswith("flaws")] == ["flaws.stuck_basis"]
    out = " ".join(command("compare 1 2 3")[1].split())
    assert replay(store.run(2)).subtracted.claim() in out and "counting noise" in out
    assert "Withheld in run 3: The bases do not switch" in out
    assert "holds at 97% confidence" in out and "\x1b" not in out


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("compare 1", "name 2 to 20 runs"),
        ("compare 1 4", "are the same run"),
        ("compare 1 5", "no entanglement scan"),
        ("runs --table wait_um", "did you mean 'waist_um'"),
        ("resume 2", "--more"),
        ("resume 3 --more 1h", "A control failed"),
        ("run --md waist", "KEY=VALUE"),
        ("run --md a.b=1", "no . or /"),
        ("run --md uid=1", "reserved"),
        ("run --md a=1 --md a=2", "twice"),
    ],
)
def test_bad_input_is_named(store, command, words, cause):
    code, _, err = command(words)
    assert (code, cause in err, len(store.runs())) == (2, True, 5)


def test_the_export_lists_the_controls_of_each_day(store, tmp_path):
    where = ["--store", str(store.path), "--out", str(tmp_path / "tables")]
    assert main(["export", "1", *where]) == 0
    text = (tmp_path / "tables" / "controls.csv").read_text("utf-8-sig")
    assert text.count("Day 1: ") == text.count("Day 2: ") >= 6
