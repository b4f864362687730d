"""``ebitscan report`` and ``ebitscan export``, on stored runs."""

import html
import json
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from ebitscan import open_store
from ebitscan.callbacks import Witness
from ebitscan.cli import main
from ebitscan.views.reports.controls import controls
from ebitscan.views.reports.run import Picture
from tests.core.test_stored_formats import FIXTURES as ALL_FIXTURES
from tests.core.test_stored_formats import UNFOUNDED
from tests.recorded import record
from tests.small import small_bench
from tests.views.runs import METADATA, REMARK, documents, witness_of

FIXTURES = [folder for folder in ALL_FIXTURES if folder.name not in UNFOUNDED]
MEASURE = """<body><script>
const look = frame => {
  const page = frame.contentDocument, root = page.documentElement;
  document.body.append(`[[${JSON.stringify({
    width: frame.clientWidth, overflow: root.scrollWidth - root.clientWidth,
    pictures: [...page.images].filter(image => image.naturalWidth).length,
    px_per_inch: Math.min(...[...page.images].map(
      image => 150 * image.width / image.naturalWidth)),
    scripts: page.scripts.length, text: page.body.innerText})}]]`);
};
</script>
<iframe src="page.html" width="1200" onload="look(this)"></iframe>
<iframe src="page.html" width="340" onload="look(this)"></iframe>
"""


def store_run(folder, kind):
    store = open_store(folder / "runs")
    for name, doc in documents(kind):
        store.write(name, doc)
    return ["--store", str(folder / "runs")]


def report(folder, *options):
    assert main(["report", "--out", str(folder / "page.html"), *options]) == 0
    return (folder / "page.html").read_text(encoding="utf-8")


def text_of(page):
    body = re.sub(r"<[^>]*>", " ", page.partition("<body>")[2])
    return " ".join(html.unescape(body).split())


@pytest.fixture
def undrawn(monkeypatch):
    """Drawing is most of a report's time."""
    monkeypatch.setattr("ebitscan.views.reports.run._picture", lambda *_: Picture(None))


@pytest.fixture(scope="module")
def tree_report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    return folder, report(folder, *store_run(folder, "tree"))


def test_the_page_has_the_claim_and_all_that_it_rests_on(tree_report):
    _, page = tree_report
    result, text = witness_of("tree").result, html.unescape(page)
    assert f"{result.subtracted.claim()}, at 99% confidence" in text
    for wanted in (*result.assumptions, REMARK, "Simulated.", "alpha", "bluesky"):
        assert wanted in text
    assert "not drawn" not in text
    assert set(re.findall(r'(?:src|href)="(\w+)', page)) == {"data"}


def test_its_commands_work(tree_report, monkeypatch):
    folder, page = tree_report
    monkeypatch.chdir(folder)
    commands = re.search("<pre>(.*)</pre>", page, re.DOTALL)[1].splitlines()
    assert [main(shlex.split(line)[1:]) for line in commands] == [0, 0]


@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
def test_in_a_browser_wide_and_narrow(tree_report):
    folder, _ = tree_report
    (folder / "measure.html").write_text(MEASURE)
    flags = "--headless --no-sandbox --disable-gpu --allow-file-access-from-files"
    quiet = "--disable-background-networking --disable-component-update"
    command = ["chromium", *flags.split(), *quiet.split(), "--dump-dom"]
    command += [f"--user-data-dir={folder}/profile", (folder / "measure.html").as_uri()]
    shown = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    found = re.findall(r'\[\[(\{"width.*?\})\]\]', shown)
    looks = [json.loads(html.unescape(text)) for text in found]
    assert sorted(look["width"] for look in looks) == [340, 1200]
    for look in looks:
        assert (look["overflow"], look["pictures"], look["scripts"]) == (0, 10, 0)
        # In the narrowest frame, letters of 9 pt are still 9 px high or more.
        assert look["px_per_inch"] >= 72
        assert METADATA["sample"] in look["text"]
        assert "=1+1" in look["text"]


@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        ("dark", "There were no coincidences"),
        ("short", "too short to certify"),
    ],
)
def test_other_kinds_of_run(tmp_path, kind, expected):
    assert expected in report(tmp_path, *store_run(tmp_path, kind))


def test_a_ridge_run_shows_its_fit_and_nothing_of_the_scout(tmp_path):
    page = report(tmp_path, *store_run(tmp_path, "ridge"))
    assert page.count("<img") == 13
    assert page.count('alt="The measured correlators of') == 4
    assert "These points were used in the fit" in text_of(page)
    # One round of sweeps gives one bound, and so no curve to lead with.
    assert re.search('alt="(.*?)"', page)[1] == "The terms of the bound"
    assert "the bound rose only once" in page
    assert "The fit is no part of the certificate." in page
    assert "scout" not in text_of(page)
    methods = text_of(page).partition("For a methods section")[2]
    result = witness_of("ridge").result
    assert methods.startswith(" All counts were simulated")
    for wanted in (result.subtracted.claim(), "raw counts", "window of 1 ns"):
        assert wanted in methods
    assert "guard" not in methods
    assert "burst" not in methods
    assert set(re.findall(r"\[(\d)\]", methods)) == {"1", "2", "3"}
    assert page.rpartition("<ol>")[2].count("<li>") == 3


@pytest.mark.parametrize("plan", ["tree", "ridge"])
def test_a_withheld_run_shows_no_number(tmp_path, undrawn, plan):
    text = text_of(report(tmp_path, *store_run(tmp_path, f"withheld {plan}")))
    assert witness_of(f"withheld {plan}").result.raw.reason in text
    assert "The bound was withheld" in text
    assert "Width of the ridge" in text
    assert not re.search(r"\d ebits\b|\(bits\)|at least \d+ |Error budget", text)


def test_a_failed_control_is_the_one_that_withholds(tmp_path):
    flawed = small_bench(tmp_path, extra="[flaws]\ndead_time_ns = { a = 80, b = 80 }")
    witness = Witness()
    record(flawed, 40, witness)
    assert "singles do not add up" in witness.result.raw.reason
    verdicts = {c.name: c.verdict for c in controls(witness._view())}
    assert [name for name in verdicts if verdicts[name] == "failed"] == ["linearity"]
    assert verdicts["switching"] == "unknown"
    assert {c.verdict for c in controls(witness_of("ridge")._view())} == {"passed"}


@pytest.mark.parametrize("folder", FIXTURES, ids=lambda f: f"{f.parent.name}-{f.name}")
def test_the_runs_of_earlier_versions(tmp_path, undrawn, folder):
    shutil.copytree(folder, tmp_path / "runs")
    text = text_of(report(tmp_path, "--store", str(tmp_path / "runs")))
    expected = json.loads((folder / "expected.json").read_text())["subtracted"]
    methods = text.partition("For a methods section")[2]
    assert f"Schmidt number of at least {expected['dimension']}." in methods
    header = open_store(tmp_path / "runs").run().start["ebitscan"]
    for words in ("guard time of 150 ns", "bursts"):
        assert (words in methods) == (header["mode"] == "burst")
    assert ("best bound" in methods) == ("cone" in header["calibration"])


def test_an_incomplete_run_and_the_same_run_resumed(tmp_path, undrawn):
    store = open_store(tmp_path / "runs")
    for name, doc in documents("cut"):
        store.write(name, doc)
    first = store.run().uid
    store.write("stop", documents("tree")[-1][1] | {"exit_status": "abort"})
    where = "--store", str(tmp_path / "runs")
    assert "Incomplete." in report(tmp_path, *where)
    assert main(["resume", *where]) == 0
    page = report(tmp_path, *where, "--window", "0.5", "--confidence", "0.9")
    assert "Incomplete." not in page
    assert f"{first}, {store.run().uid}" in page
    assert "--confidence 0.9 --window 0.5" in page
    assert "=1+1" in page


def test_export_keeps_files_unless_told_otherwise(tmp_path, capsys):
    target = tmp_path / "run.npz"
    target.write_text("precious")
    command = ["export", "--out", str(target), *store_run(tmp_path, "short")]
    assert main(command) == 2
    assert "overwrite" in capsys.readouterr().err
    assert target.read_text() == "precious"
    assert main([*command, "--overwrite"]) == 0
    assert list(np.load(target)["result"]["certified"]) == [0, 0]


@pytest.mark.parametrize(
    ("command", "target", "message"),
    [
        ("report", "page.pdf", "ends in .html"),
        ("report", "absent/page.html", "no folder"),
        ("export", "table.csv", "a folder of CSV files"),
        ("export", "absent/run.npz", "no folder"),
    ],
)
def test_a_bad_destination(tmp_path, monkeypatch, capsys, command, target, message):
    monkeypatch.chdir(tmp_path)
    assert main([command, "--out", target]) == 2
    assert message in capsys.readouterr().err
    assert not list(Path().iterdir())
