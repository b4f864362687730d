"""Every plan, on every back end, under Bluesky's stock wrappers."""

import io
from contextlib import redirect_stdout

import pytest
from bluesky import plans as bp
from bluesky import preprocessors as bpp
from bluesky.suspenders import SuspendBoolHigh
from ophyd import Signal
from ophyd.sim import TrivialFlyer

from ebitscan import EbitscanError, InputError, plans, replay
from tests.plans.rig import Documents, at_message, carry_through, interrupt
from tests.small import small_bench

WRAPPERS = {
    "baseline": lambda plan, b: bpp.baseline_wrapper(plan, [b.dmd_a, b.basis_b]),
    "fly_during": lambda plan, b: bpp.fly_during_wrapper(plan, [TrivialFlyer()]),
    "inject_md": lambda plan, b: bpp.inject_md_wrapper(plan, {"sample": "BiBO"}),
    "lazily_stage": lambda plan, b: bpp.lazily_stage_wrapper(plan),
    "monitor_during": lambda plan, b: bpp.monitor_during_wrapper(plan, [b.dmd_a.mask]),
    "print_summary": lambda plan, b: bpp.print_summary_wrapper(plan),
    "relative_set": lambda plan, b: bpp.relative_set_wrapper(plan),
    "reset_positions": lambda plan, b: bpp.reset_positions_wrapper(plan),
    "rewindable": lambda plan, b: bpp.rewindable_wrapper(plan, False),
    "run_key": lambda plan, b: bpp.run_wrapper(bpp.set_run_key_wrapper(plan, "in")),
    "stage": lambda plan, b: bpp.stage_wrapper(plan, [b]),
    "suspend": lambda plan, b: bpp.suspend_wrapper(
        plan, [SuspendBoolHigh(Signal(name="s"))]
    ),
}
PLANS = {
    **{
        f"{name}, {mode}": lambda b, name=name, mode=mode: getattr(
            plans, f"{name}_scan"
        )(b, 3, mode=mode)
        for name in ("quadtree", "ridge")
        for mode in ("step", "fly")
    },
    "calibration": lambda b: plans.calibration_scan(b, 60, steps=["peak", "settling"]),
    "checkup": plans.checkup_scan,
}


def counts(RE, plan):
    documents = Documents()
    with redirect_stdout(io.StringIO()):
        RE(plan, documents)
    return [row["coincidences"] for row in documents.rows()]


@pytest.mark.parametrize("name", PLANS)
def test_stock_wrappers_change_no_row(RE, tmp_path, name):
    bare = counts(RE, PLANS[name](small_bench(tmp_path)))
    assert bare
    for label, wrap in WRAPPERS.items():
        bench = small_bench(tmp_path)
        assert counts(RE, wrap(PLANS[name](bench), bench)) == bare, label


@pytest.mark.parametrize("name", PLANS)
def test_a_plan_stripped_of_its_run_refuses_before_its_first_row(RE, tmp_path, name):
    documents, plan = Documents(), PLANS[name](small_bench(tmp_path))
    with pytest.raises(InputError, match="leave out stub_wrapper"):
        RE(bpp.run_wrapper(bpp.stub_wrapper(plan)), documents)
    assert not documents.rows()


def test_a_wrapper_that_drops_events_cannot_hang_a_plan(RE, tmp_path):
    def drop(message):
        return (
            message._replace(command="drop") if message.command == "save" else message
        )

    with pytest.raises(EbitscanError, match="a wrapper drops them"):
        RE(bpp.msg_mutator(PLANS["ridge, step"](small_bench(tmp_path)), drop))


@pytest.mark.parametrize("mode", ["step", "fly"])
def test_a_settling_time_set_by_hand_is_recorded(RE, tmp_path, mode):
    bench, documents = small_bench(tmp_path), Documents()
    bench.dmd_b.settle_time.put(0.07)
    RE(PLANS[f"ridge, {mode}"](bench), documents)
    [primary] = (
        d for n, d in documents if n == "descriptor" and d["name"] == "primary"
    )
    assert primary["configuration"]["bench"]["data"]["dmd_b_settle_time"] == 0.07
    assert replay(documents).complete


def test_an_instrument_with_no_known_position_stays_where_it_is(RE, tmp_path):
    bench = small_bench(tmp_path)
    scan = bp.list_scan([], bench.basis_a, ["momentum"], bench.dmd_a, ["0:4"])
    RE(bpp.reset_positions_wrapper(scan))
    assert (bench.basis_a.position, bench.dmd_a.position) == ("momentum", "0:4")


def test_bluesky_still_overlooks_a_suspender_that_trips_in_a_pause(RE):
    """Once this fails, the plans need not look at the suspenders themselves."""
    alarm = Signal(name="alarm", value=0)
    RE.install_suspender(SuspendBoolHigh(alarm))
    at_message(RE, "checkpoint", 2, lambda: interrupt(RE, "pause"))

    def trip():
        alarm.put(1)

    def release():
        alarm.put(0)

    timer = RE.loop.call_later(5, release)
    documents = carry_through(RE, bp.count([alarm], 4), while_paused=trip)
    timer.cancel()
    assert documents.rows()[-1]["alarm"] == 1
