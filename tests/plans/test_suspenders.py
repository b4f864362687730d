"""Suspenders act from the start, however busy the plan is, and log no error."""

import threading

import pytest
from bluesky import plan_stubs as bps
from bluesky.suspenders import SuspendBoolLow
from ophyd import Signal
from ophyd.status import Status

from ebitscan import plans, replay
from ebitscan.sampling import Controlled
from tests.plans.rig import RealClock, Rig, at_message, carry_through, interrupt
from tests.plans.test_stock_tools import MODES, PLANS, bench_for, each_plan


class Shutter:
    """A suspender whose first plan opens the shutter again."""

    def __init__(self, engine, value=1):
        self.signal, self.plans = Signal(name="shutter", value=value), []
        self.has_acted = threading.Event()
        engine.install_suspender(
            SuspendBoolLow(self.signal, pre_plan=self.before, post_plan=self.after)
        )

    def before(self):
        self.plans.append("pre")
        self.signal.put(1)
        self.has_acted.set()
        yield from bps.null()

    def after(self):
        self.plans.append("post")
        yield from bps.null()


def assert_alike(documents, calm, name):
    if name == "burst":
        # After a pause, a burst first looks at the light again.
        assert documents.rows() and replay(documents).complete
    else:
        assert documents.rows() == calm.rows()


@each_plan
def test_a_suspender_that_never_trips_changes_no_row(RE, tmp_path, name):
    calm = carry_through(RE, PLANS[name](bench_for(name, tmp_path)))
    Shutter(RE)
    documents = carry_through(RE, PLANS[name](bench_for(name, tmp_path)))
    assert documents.rows() == calm.rows() != []


@each_plan
def test_a_signal_that_is_bad_from_the_start(RE, tmp_path, name):
    bench, shutter, times = bench_for(name, tmp_path), Shutter(RE, value=0), []
    shutter.signal.subscribe(lambda **_: times.append(bench.clock.now()))
    assert carry_through(RE, PLANS[name](bench)).rows()
    assert (times, shutter.plans) == ([0], ["pre", "post"])


@each_plan
def test_a_trip_while_the_loop_is_held_runs_both_plans(RE, tmp_path, name):
    calm = carry_through(RE, PLANS[name](bench_for(name, tmp_path)))
    shutter = Shutter(RE)

    def hold_the_loop():
        thread = threading.Thread(target=shutter.signal.put, args=[0])
        thread.start()
        thread.join()

    at_message(RE, "wait", 1, hold_the_loop)
    documents = carry_through(RE, PLANS[name](bench_for(name, tmp_path)))
    assert shutter.plans == ["pre", "post"]
    assert_alike(documents, calm, name)


@pytest.mark.parametrize("mode", MODES)
def test_a_suspender_acts_while_masks_are_designed(RE, tmp_path, monkeypatch, mode):
    calm = carry_through(RE, PLANS[mode](bench_for(mode, tmp_path)))
    shutter, propose = Shutter(RE), Controlled.propose

    def slowly(self, budget):
        if not shutter.plans:
            shutter.signal.put(0)
            assert shutter.has_acted.wait(10)
        return propose(self, budget)

    monkeypatch.setattr(Controlled, "propose", slowly)
    documents = carry_through(RE, PLANS[mode](bench_for(mode, tmp_path)))
    assert shutter.plans == ["pre", "post"]
    assert_alike(documents, calm, mode)


@pytest.mark.parametrize("mode", MODES)
def test_a_suspension_in_an_exposure_logs_no_error(RE, tmp_path, caplog, mode):
    bench = bench_for(mode, tmp_path)
    bench.clock, shutter, expose = (
        RealClock(bench.clock),
        Shutter(RE),
        bench.hydraharp.expose,
    )

    def close_the_shutter(*args):
        if not shutter.plans:
            shutter.signal.put(0)
            shutter.has_acted.wait(10)
        return expose(*args)

    bench.hydraharp.expose = close_the_shutter
    assert carry_through(RE, PLANS[mode](bench)).rows()
    assert shutter.plans == ["pre", "post"]
    assert not [record for record in caplog.records if record.levelname == "ERROR"]


def test_nor_does_one_in_another_detectors_exposure(RE, tmp_path, caplog):
    statuses = []

    class Slow(Signal):
        def trigger(self):
            statuses.append(Status())
            if len(statuses) == 1:
                interrupt(RE, "suspend", ticks=8)
            elif len(statuses) == 2:
                statuses[0].set_finished()
            if len(statuses) > 1:
                statuses[-1].set_finished()
            return statuses[-1]

    plan = plans.ridge_scan(Rig(tmp_path).bench, 2, detectors=Slow(name="slow"))
    assert len(carry_through(RE, plan).rows()) == len(statuses) - 1
    assert not [record for record in caplog.records if record.levelname == "ERROR"]
