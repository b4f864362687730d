"""The separate checker, and its command."""

import ast
import contextlib
import copy
import json
import math
import sys
from pathlib import Path

import pytest

from ebitscan import open_store, replay
from ebitscan import verify as checker
from ebitscan.cli import main
from ebitscan.core import certificate
from ebitscan.core.records import COUNT_KINDS, KEY
from ebitscan.verify.controls import Controls
from ebitscan.verify.header import bench_of
from tests import recorded
from tests.recorded import (
    FLAWED,
    Documents,
    change_design,
    change_row,
    clean_bench,
    record,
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


def go_dark(run, body, first, finish):
    """Make the monitor that ends the sweep show no light."""
    monitor = run[finish - 1][1]["data"]
    assert monitor["phase"] == "monitor"
    monitor.update(singles_a=0.0, singles_b=0.0)


def go_dark_and_void(*where):
    go_dark(*where)
    recorded.void(*where)


@pytest.mark.parametrize("tamper", [go_dark, go_dark_and_void])
def test_an_unsteady_sweep_is_left_out_whatever_the_plan_said(tamper):
    verdict = assert_agreement(tampered(tamper))
    assert (verdict.counted, verdict.left_out) == (15, 1)


def test_a_sweep_counts_only_once_a_test_has_followed_it():
    run = small_run().singly()
    kinds = [(place, data["kind"]) for place, data in run.places("sweeps")]
    last = max(i for i, (_, kind) in enumerate(kinds) if kind == "declare")
    verdict = assert_agreement(Documents(run[: kinds[last + 1][0] + 1]))
    assert verdict.counted + verdict.left_out == 16
    assert 0 < verdict.counted < 16


def renamed(phase):
    """The small run, with one control relabelled as one that is not needed."""
    run = small_run().singly()
    for _, row in run.places("primary"):
        row["phase"] = "alignment" if row["phase"] == phase else row["phase"]
    return run


def test_no_sweep_counts_if_no_test_closes_it():
    verdict = assert_agreement(renamed("recheck"))
    assert (verdict.counted, verdict.left_out) == (0, 16)
    assert verdict.certified == {"raw": 0, "subtracted": 0}


@pytest.mark.parametrize("phase", ["linearity", "beam", "background"])
def test_a_control_without_rows_withholds_the_bound(phase):
    verdict = assert_agreement(renamed(phase))
    assert verdict.certified["subtracted"] == 0
    assert phase in verdict.reasons["subtracted"]


@pytest.mark.parametrize("flaw", ["stuck_basis", "stuck_axis"])
def test_optics_that_stick_late_withhold_the_bound(tmp_path, flaw):
    extra = f'[flaws]\n{flaw} = ["a", "b"]\nstuck_after_s = 500'
    run = record(clean_bench(tmp_path, extra), 900, sweeps=4, dwell=0.3)
    verdict = assert_agreement(run)
    assert verdict.counted > 0 and verdict.certified == {"raw": 0, "subtracted": 0}
    assert "do not switch" in verdict.reasons["raw"]


def test_flicker_widens_the_test_of_linearity_only_so_far():
    rows = [row for row in small_run().rows() if row["phase"] == "linearity"]
    brightest = max(rows, key=lambda row: row["singles_a"])
    brightest["singles_a"] /= 2
    assert Controls(rows, bench_of(small_run()[0][1][KEY])).flicker() == 0.01


def test_a_document_that_arrives_twice_counts_once():
    twice = [entry for entry in small_run() for _ in range(2)]
    expected = checker.verify(small_run())
    assert checker.verify(twice) == checker.verify([*twice, *twice]) == expected
    assert checker.verify(small_run().singly()) == expected


def test_any_missing_document_but_the_stop_is_noticed():
    run = small_run()
    for place in [*range(6), *range(6, len(run) - 1, 7), len(run) - 2]:
        with pytest.raises(checker.Rejected):
            checker.verify(run[:place] + run[place + 1 :])


def entries_in(value):
    """Yield each table or list within a value, with each key or its first place."""
    if isinstance(value, dict | list):
        for key in list(value) if isinstance(value, dict) else range(len(value))[:1]:
            yield value, key
            yield from entries_in(value[key])


def test_a_declaration_is_rejected_if_any_of_it_is_missing_or_no_number():
    run = small_run().singly()
    place, entry = next(p for p in run.places("sweeps") if p[1]["kind"] == "declare")
    run, body = run[: place + 1], json.loads(entry["body"])
    for table, key in entries_in(body):
        kept = copy.copy(table)
        if key not in ("charged", "charged_stake"):
            del table[key]
            entry["body"] = json.dumps(body)
            with pytest.raises(checker.Rejected):
                checker.verify(run)
        table.clear()
        table.update(kept) if isinstance(table, dict) else table.extend(kept)
        if isinstance(table[key], float):
            table[key] = math.nan
            entry["body"] = json.dumps(body)
            with pytest.raises(checker.Rejected):
                checker.verify(run)
            table[key] = kept[key]


@pytest.mark.parametrize("value", [None, "z", math.nan, -1, 10**400, [], {}])
def test_no_spoilt_document_raises_anything_but_rejected(value):
    run = copy.deepcopy(small_run()[:6])
    for name, doc in run:
        for table, key in () if name == "descriptor" else entries_in(doc):
            kept, table[key] = table[key], value
            with contextlib.suppress(checker.Rejected):
                assert max(checker.verify(run).certified.values()) == 0
            table[key] = kept


def test_the_pairs_are_those_of_the_start_document():
    name, start = copy.deepcopy(small_run()[0])
    start[KEY] |= {"distributions": ["y", "ky"], "conjugate_pairs": {"y": ["y", "ky"]}}
    assert checker.verify([(name, start)]).counted == 0
    with pytest.raises(checker.Rejected, match="the distribution x"):
        checker.verify([(name, start), *small_run()[1:]])
    start[KEY] |= {"distributions": ["y", "kx"], "conjugate_pairs": {"y": ["y", "kx"]}}
    with pytest.raises(checker.Rejected, match="not conjugate"):
        checker.verify([(name, start)])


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
        (recorded.lose_a_row, "missing"),
        (recorded.never_finish, "missing"),
        (recorded.void, "its singles were steady"),
        (change_row(phase="monitor"), "otherwise than declared"),
        (change_row(acquisition=0), "rows are missing"),
        (change_row(singles_a=math.nan), "no finite number"),
        (change_row(singles_b=math.inf), "no finite number"),
        (change_row(bench_time=-1.0), "negative"),
        (change_row(coincidences=10**6), "not those of its histogram"),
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


def test_the_command_fails_after_printing_a_check_that_fails(verify_command):
    code, out, _ = verify_command(renamed("background"))
    assert code == 1
    assert "fails a check" in out and "subtracted  withheld" in out


def test_the_command_fails_with_json_too(verify_command):
    code, out, _ = verify_command(renamed("background"), "--json")
    assert (code, json.loads(out)["verified"]) == (1, False)


def test_it_is_short_and_stands_alone():
    source = "".join(p.read_text() for p in Path(checker.__file__).parent.glob("*.py"))
    nodes = list(ast.walk(ast.parse(source)))
    imported = {a.name for n in nodes if isinstance(n, ast.Import) for a in n.names}
    imported |= {
        n.module for n in nodes if isinstance(n, ast.ImportFrom) and n.level != 1
    }
    assert imported - {"numpy", "collections.abc"} <= sys.stdlib_module_names
    assert len(source.splitlines()) < 2250
