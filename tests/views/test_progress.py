"""Progress in a terminal and in a log, and Bluesky's own tables."""

import io
import sys
import warnings

import pytest
from bluesky.callbacks import LiveTable
from bluesky.callbacks.best_effort import BestEffortCallback

from ebitscan.callbacks import Progress, Witness
from ebitscan.plans import quadtree_scan
from tests.small import QUICK_TREE, small_bench
from tests.views.runs import documents


class Terminal(io.StringIO):
    def isatty(self):
        return True


def follow(kind, stream, monkeypatch):
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr("ebitscan.views.callbacks.progress._SECONDS_BETWEEN_LOOKS", 0)
    witness = Witness()
    progress = Progress(witness)
    for name, doc in documents(kind):
        witness(name, doc)
        progress(name, doc)
    return stream.getvalue(), witness.result


def test_a_log_gets_a_few_plain_lines(monkeypatch):
    log, result = follow("tree", io.StringIO(), monkeypatch)
    lines = log.splitlines()
    assert "\r" not in log
    assert log.isascii()
    assert 5 < len(lines) < 30
    assert lines[0].endswith("simulated: starting, 330 s left, no bound yet")
    for words in ("checking the bench, ", "choosing masks, ", "measuring, "):
        assert words in log
    claim = result.subtracted.claim()
    assert lines[-1] == f"100%|##########| simulated: done, {claim} subtracted"


def test_a_terminal_gets_one_line(monkeypatch):
    shown, _ = follow("short", Terminal(), monkeypatch)
    assert shown.count("\n") == 1
    assert "done, not certified" in shown.split("\r")[-1]


@pytest.mark.parametrize("mode", ["fly", "step"])
def test_blueskys_tables_have_a_row_for_each_acquisition(RE, tmp_path, capsys, mode):
    witness, lines = Witness(), []
    table = LiveTable(["distribution", "node", "coincidences"], out=lines.append)
    best = BestEffortCallback()
    plan = quadtree_scan(small_bench(tmp_path), 8, mode=mode, **QUICK_TREE)
    with warnings.catch_warnings(action="error"):
        RE(plan, [witness, table, best])
    printed = capsys.readouterr().out.splitlines()
    for shown in (lines, printed):
        rows = [line for line in shown if line[1:].split("|")[0].strip().isdigit()]
        assert len(rows) == witness.result.acquisitions
        assert any("coincidences" in line for line in shown)
        assert any(" kx |" in row for row in rows)


def test_a_log_that_fails_does_not_end_the_run(monkeypatch):
    class Full(io.StringIO):
        def write(self, text):
            raise OSError("no space left")

    assert follow("short", Full(), monkeypatch)[1].complete
