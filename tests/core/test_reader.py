"""Which rows and sweeps the documents are taken to hold."""

from functools import cache

import pytest

from ebitscan import InputError, replay
from ebitscan.core.older import judge_for
from ebitscan.core.records import KEY, Block
from tests import recorded
from tests.recorded import Documents, change_design, change_row, small_run, tampered


@cache
def untouched():
    return replay(small_run())


def test_a_sweep_comes_in_the_order_of_its_design_without_monitors():
    judge = judge_for(small_run()[0][1])
    found = [finding for doc in small_run() for finding in judge.read(*doc)]
    sweeps = [block for block in found if isinstance(block, Block) and block.sweep]
    assert len(sweeps) == 16
    assert {block.sweep.reverse for block in sweeps} == {False, True}
    for block in sweeps:
        assert block.rows.mask_a.tolist() == block.sweep.design.mask_a
        assert set(block.rows.phase) == {"iterative"}


def test_events_pages_and_rows_delivered_twice_give_one_result():
    twice = Documents()
    for name, doc in small_run():
        twice += [(name, doc)] * (2 if name == "event_page" else 1)
    assert replay(small_run().singly()) == replay(twice) == replay(small_run())


def without_the_sweep(run, body, first, finish):
    body["stake"] = body["charged_stake"] = {"raw": 0, "subtracted": 0}


@pytest.mark.parametrize(
    ("tamper", "reason"),
    [
        (recorded.lower_weights, "subtracted weights break Kraft's inequality"),
        (change_design("unit", lambda u: [0, *u[1:]]), "do not cover the grid"),
    ],
)
def test_an_unsound_design_adds_nothing_and_the_user_is_told(tamper, reason):
    result, unstaked = replay(tampered(tamper)), replay(tampered(without_the_sweep))
    assert any(reason in remark for remark in result.remarks)
    assert any("left out" in assumption for assumption in result.assumptions)
    for figure in ("raw", "subtracted"):
        certified = getattr(result, figure).certified
        # The sweep's rows may still serve the controls.
        assert certified == pytest.approx(getattr(unstaked, figure).certified, abs=1e-3)
        assert certified != getattr(untouched(), figure).certified


@pytest.mark.parametrize(
    ("tamper", "reason"),
    [
        (recorded.declare_late, "declared after its counts"),
        (recorded.declare_after_one_count, "declared after its counts"),
        (recorded.never_finish, "missing"),
        (recorded.lose_a_row, "missing"),
        (recorded.void, "though its singles show a steady source"),
        (recorded.stake_below_zero, "a stake is negative"),
        (change_row(dwell=0.25), "not measured as declared"),
        (change_row(mask_b="1:4"), "not measured as declared"),
        (change_row(distribution="z"), "unknown distribution"),
        (change_row(singles_a=float("nan")), "singles_a is negative, or no finite"),
        (change_row(phase="linearity"), "mixes controls with other rows"),
        (change_design("unit", lambda u: [1e300, *u[1:]]), "not finite"),
        (change_row(coincidences=1), "not those of its histogram"),
        (change_design("unit", lambda u: u[1:]), "damaged"),
        (change_design("unit", lambda u: [float("nan"), *u[1:]]), "not finite"),
    ],
)
def test_a_faulty_record_gives_an_estimate_and_no_bound(tamper, reason):
    result = replay(tampered(tamper))
    for figure in ("raw", "subtracted"):
        bound, sound = getattr(result, figure), getattr(untouched(), figure)
        assert bound.certified == 0 and reason in bound.reason
        assert bound.estimate == pytest.approx(sound.estimate, abs=0.05)


def test_a_run_of_another_plan_or_a_newer_format_is_named():
    start = small_run()[0][1]
    newer = start | {KEY: start[KEY] | {"format": 99}}
    with pytest.raises(InputError, match="Upgrade ebitscan"):
        replay(Documents([("start", newer)]))
    with pytest.raises(InputError, match="made by count"):
        replay(Documents([("start", {"uid": "abc", "plan_name": "count"})]))
