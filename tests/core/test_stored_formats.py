"""Runs stored by earlier versions open with the result that they had then."""

import json
import shutil
from pathlib import Path

import pytest

from ebitscan import open_store, replay
from ebitscan.cli import main
from ebitscan.core.records import COLUMNS, COUNT_KINDS, FORMAT
from tests.plans.rig import PLANS, Documents

ROOT = Path(__file__).resolve().parents[2]
FIXTURES = sorted(path.parent for path in ROOT.glob("tests/fixtures/*/*/expected.json"))
UNFOUNDED = ("ridge-with-wrong-product", "ridge-behind-a-cone")
"""The bounds that these were given were too high."""


def assert_holds(found, expected):
    """Later versions may add keys."""
    for key, value in expected.items():
        if isinstance(value, dict):
            assert_holds(found[key], value)
        elif isinstance(value, float):
            assert found[key] == pytest.approx(value, abs=1e-6), key
        else:
            assert found[key] == value, key


@pytest.mark.parametrize("folder", FIXTURES, ids=lambda f: f"{f.parent.name}/{f.name}")
def test_a_stored_run_gives_its_old_result(folder, tmp_path):
    expected = json.loads((folder / "expected.json").read_text())
    store = open_store(shutil.copytree(folder, tmp_path / "runs"))
    assert [run.uid for run in store.runs()] == expected["parts"]
    result = replay(store.run()).to_dict()
    is_withheld = folder.name == UNFOUNDED[0]
    assert (result["subtracted"]["certified"] == 0) == is_withheld
    for kind in COUNT_KINDS if folder.name in UNFOUNDED else ():
        assert result[kind]["certified"] < expected[kind]["certified"]
        expected[kind] = {key: expected[kind][key] for key in ("estimate", "sigma")}
    assert_holds(result, expected)
    assert main(["verify", "--store", str(store.path)]) == is_withheld


def test_every_plan_and_every_format_has_a_run():
    assert {folder.name for folder in FIXTURES} >= set(PLANS)
    formats = {
        (folder.parent.name, run.start["ebitscan"]["format"])
        for folder in FIXTURES
        for run in open_store(folder, create=False).runs()
    }
    assert formats == {(f"format-{n}", n) for n in range(1, FORMAT + 1)}


def test_the_format_page_names_all_that_the_runs_hold():
    page, words = (ROOT / "docs/reference/format.md").read_text(), set(COLUMNS)
    for folder in FIXTURES:
        for run in open_store(folder, create=False).runs():
            header, documents = run.start["ebitscan"], Documents(run.documents())
            words.update(header, header["settings"], header["calibration"])
            words.update(row["phase"] for row in documents.rows())
            for entry in documents.rows("sweeps") + documents.rows("notes"):
                words.update([entry["kind"], *json.loads(entry["body"])])
    assert [word for word in words if f"`{word}`" not in page] == []
