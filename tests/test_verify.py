"""The separate checker, and its command."""

import ast
import json
import sys
from pathlib import Path

import pytest

from ebitscan import open_store, replay
from ebitscan import verify as checker
from ebitscan.cli import main
from ebitscan.core import certificate
from ebitscan.core.records import COUNT_KINDS, KEY
from tests import recorded
from tests.recorded import (
    FLAWED,
    Documents,
    change_design,
    change_row,
    small_run,
    tampered,
)


@pytest.fixture
def verify_command(tmp_path, capsys):
    def command(run, *options):
        store = open_store(tmp_path)
        for name, doc in run:
            store.write(name, doc)
        code = main(["verify", "--store", str(tmp_path), *options])
        return code, *capsys.readouterr()

    return command


def assert_agreement(run):
    verdict, result = checker.verify(run), replay(run)
    expected = {figure: getattr(result, figure).certified for figure in COUNT_KINDS}
    assert verdict.certified == pytest.approx(expected, abs=1e-6)
    return verdict


@pytest.mark.parametrize(
    "extra",
    ["", FLAWED, "pixel_product_tolerance = 0.05"],
    ids=["flawless", "coupling, leakage and dead time", "tolerance"],
)
def test_it_agrees_with_the_callback(extra):
    verdict = assert_agreement(small_run(extra))
    assert min(verdict.certified.values()) > 0.1
    assert (verdict.counted, verdict.left_out) == (16, 0)


def test_it_agrees_wherever_the_run_is_cut():
    run = small_run(FLAWED)
    for length in range(1, len(run), 11):
        assert_agreement(Documents(run[:length]))


@pytest.mark.parametrize("tamper", [recorded.never_finish, recorded.void])
def test_it_counts_the_sweeps_that_are_left_out(tamper):
    verdict = assert_agreement(tampered(tamper))
    assert (verdict.counted, verdict.left_out) == (15, 1)


def test_it_certifies_nothing_on_a_grid_that_holds_no_beam():
    run = small_run().singly()
    run[0][1][KEY]["calibration"]["pixel_product"]["y"] = 0.003
    assert assert_agreement(run).certified == {"raw": 0, "subtracted": 0}
    assert "No beam fits on 32 pixels" in " ".join(replay(run).remarks)


@pytest.mark.parametrize(
    ("tamper", "reason"),
    [
        (recorded.lower_weights, "break Kraft's inequality"),
        (recorded.declare_late, "declared after its counts"),
        (recorded.declare_after_one_count, "declared after its counts"),
        (recorded.lose_a_row, "otherwise than declared"),
        (recorded.stake_below_zero, "negative"),
        (change_row(mask_a="1:4"), "otherwise than declared"),
        (change_design("unit", lambda u: [0, *u[1:]]), "do not cover"),
        (change_design("mask_a", lambda m: ["0:33", *m[1:]]), "off the grid"),
        (change_design("weights", lambda w: None), "malformed"),
    ],
)
def test_the_command_fails_a_tampered_run_with_the_reason(
    verify_command, tamper, reason
):
    code, out, err = verify_command(tampered(tamper))
    assert (code, out) == (1, "")
    assert reason in err


def test_the_command_fails_if_the_callback_overstates(verify_command, monkeypatch):
    honest = certificate.entropy_sum_bound
    monkeypatch.setattr(
        certificate, "entropy_sum_bound", lambda *args: honest(*args) - 1e-5
    )
    code, _, err = verify_command(small_run())
    assert code == 1
    assert "but replay reports" in err


def test_the_command_states_the_bound_and_its_assumptions(verify_command):
    code, out, _ = verify_command(small_run())
    assert code == 0
    for words in (
        "(simulated) is verified",
        "99% confidence",
        "at least",
        "Not checked",
    ):
        assert words in out


def test_the_command_prints_json(verify_command):
    found = json.loads(verify_command(small_run(), "--json")[1])
    expected = replay(small_run()).subtracted.certified
    assert (found["verified"], found["sweeps"]) == (True, 16)
    assert found["subtracted"]["certified"] == pytest.approx(expected, abs=1e-6)


def test_it_is_short_and_stands_alone():
    source = "".join(p.read_text() for p in Path(checker.__file__).parent.glob("*.py"))
    nodes = list(ast.walk(ast.parse(source)))
    imported = {a.name for n in nodes if isinstance(n, ast.Import) for a in n.names}
    imported |= {
        n.module for n in nodes if isinstance(n, ast.ImportFrom) and n.level != 1
    }
    assert imported - {"numpy", "collections.abc"} <= sys.stdlib_module_names
    assert len(source.splitlines()) < 1000
