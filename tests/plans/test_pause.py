"""Pauses and suspensions lose nothing and double nothing."""

import itertools
import threading

import pytest
from bluesky import Msg
from bluesky import plans as bp
from bluesky import preprocessors as bpp
from bluesky.suspenders import SuspendBoolHigh
from ophyd import Signal
from ophyd.sim import SynSignal, det

from ebitscan.callbacks import Witness
from ebitscan.sampling import Controlled
from tests.plans.rig import (
    PLANS,
    Rig,
    assert_sound,
    at_message,
    carry_through,
    interrupt,
    is_interruptible,
    scan,
)

plans = pytest.mark.parametrize("plan", PLANS)
modes = pytest.mark.parametrize("mode", ["fly", "step"])
paths = pytest.mark.parametrize("threaded", [False, True], ids=["virtual", "threaded"])


def interrupt_all_along(engine, how, stride):
    """Interrupt every `stride`-th message, at each depth of its handling in turn."""
    numbers, ticks = itertools.count(), itertools.cycle(range(7))

    def hook(message):
        if is_interruptible(message) and next(numbers) % stride == 0:
            interrupt(engine, how, next(ticks))

    engine.msg_hook = hook


@pytest.fixture
def absorbed(monkeypatch):
    """The bench time and the counts of every row that reaches the sampler."""
    seen, absorb = [], Controlled.absorb

    def spy(self, block):
        seen.extend(zip(block.rows.bench_time, block.rows.coincidences, strict=True))
        absorb(self, block)

    monkeypatch.setattr(Controlled, "absorb", spy)
    return seen


@plans
@pytest.mark.parametrize(("mode", "how"), [("fly", "suspend"), ("step", "pause")])
def test_an_interrupted_simulation_gives_the_same_rows(RE, tmp_path, plan, mode, how):
    calm = carry_through(RE, scan(plan, Rig(tmp_path).bench))
    interrupt_all_along(RE, how, stride=19 if mode == "step" else 11)
    rig = Rig(tmp_path)
    documents = carry_through(RE, scan(plan, rig.bench, mode=mode))
    assert documents.rows() == calm.rows()
    assert documents.rows("sweeps") == calm.rows("sweeps")
    assert 0 < assert_sound(documents).subtracted.certified < rig.true_ebits()


@plans
@pytest.mark.parametrize(("mode", "how"), [("fly", "pause"), ("step", "suspend")])
def test_the_sampler_sees_what_a_threaded_run_records(
    RE, tmp_path, absorbed, plan, mode, how
):
    rig, witness = Rig(tmp_path, threaded=True), Witness()
    interrupt_all_along(RE, how, stride=101 if mode == "step" else 37)
    # The threads decide which exposures are cut off, and so the noise. A tree needs
    # this long to certify something whatever that is.
    longer = {"seconds": 240} if plan == "quadtree" else {}
    documents = carry_through(RE, scan(plan, rig.bench, mode=mode, **longer), witness)
    result = assert_sound(documents)
    assert result == witness.result
    assert result.complete
    assert 0 < result.subtracted.certified < rig.true_ebits()
    recorded = [
        (row["bench_time"], row["coincidences"])
        for row in documents.rows()
        if row["phase"] != "monitor" and row["bench_time"] <= max(absorbed)[0]
    ]
    assert sorted(absorbed) == recorded


@modes
@paths
@pytest.mark.parametrize("how", ["pause", "suspend"])
def test_each_message_of_the_first_steps(RE, tmp_path, mode, threaded, how):
    """Descriptors are made in the first steps, so these take longer to handle."""
    for number in range(16):
        rig, numbers = Rig(tmp_path, threaded=threaded), itertools.count()

        def hook(message, number=number, numbers=numbers):
            if next(numbers) == number:
                interrupt(RE, how, number % 3)

        RE.msg_hook = hook
        documents = carry_through(RE, scan("quadtree", rig.bench, seconds=2, mode=mode))
        assert assert_sound(documents).complete
        assert rig.exposures - 1 <= len(documents.rows()) > 0
        assert [name for name, _ in documents].count("start") == 1
        assert rig.is_closed


@modes
def test_a_deferred_pause_is_honoured(RE, tmp_path, mode):
    rig, pauses = Rig(tmp_path), []
    at_message(RE, "wait", 2, lambda: interrupt(RE, "defer"))
    plan = scan("quadtree", rig.bench, seconds=5, mode=mode)
    documents = carry_through(RE, plan, while_paused=lambda: pauses.append(1))
    assert pauses == [1]
    assert assert_sound(documents).acquisitions == rig.exposures


@modes
def test_an_exposure_that_a_pause_touches_is_thrown_away(RE, tmp_path, mode):
    rig, paused = Rig(tmp_path, threaded=True), threading.Event()

    def pause_in_the_tenth():
        if rig.exposures == 10:
            RE.request_pause()
            paused.wait(10)

    rig.after_exposure = pause_in_the_tenth
    plan = scan("quadtree", rig.bench, seconds=8, mode=mode)
    documents = carry_through(RE, plan, while_paused=paused.set)
    assert_sound(documents)
    assert documents.stamps() == [n for n in range(1, rig.exposures + 1) if n != 10]


@modes
def test_optics_moved_during_a_pause_are_put_back(RE, tmp_path, mode):
    calm = carry_through(RE, scan("quadtree", Rig(tmp_path).bench, seconds=5))
    rig = Rig(tmp_path)

    def meddle():
        rig.bench.dmd_a.set("").wait()
        rig.bench.hydraharp.window.put(0.25)

    at_message(RE, "wait", 1, lambda: interrupt(RE, "pause"))
    plan = scan("quadtree", rig.bench, seconds=5, mode=mode)
    rows = carry_through(RE, plan, while_paused=meddle).rows()
    assert [row["coincidences"] for row in rows[:4]] == [
        row["coincidences"] for row in calm.rows()[:4]
    ]


def pause_in_the_first_sweep(engine, rig, rows=5):
    """A subscriber that pauses some rows into the first sweep."""
    due = []

    def subscriber(name, doc):
        if name == "event" and doc["data"].get("kind") == "declare" and not due:
            due.append(rig.exposures + rows)

    def after_exposure():
        if due == [rig.exposures]:
            engine.request_pause()

    rig.after_exposure = after_exposure
    return subscriber


@plans
def test_a_long_pause_costs_the_run_no_time(RE, tmp_path, plan):
    rig = Rig(tmp_path, threaded=True)
    documents = carry_through(
        RE,
        scan(plan, rig.bench, seconds=1.3 * PLANS[plan]["seconds"]),
        pause_in_the_first_sweep(RE, rig),
        while_paused=lambda: rig.clock.spend(7200),
    )
    result = assert_sound(documents)
    assert rig.clock.now() > 7200
    assert result.complete and result.subtracted.certified > 0
    assert not documents.entries("sweeps", "void")


def test_a_brightness_that_differs_only_after_a_pause_is_seen(RE, tmp_path):
    rig = Rig(tmp_path, threaded=True)
    rates = rig.physics.rates

    def come_back_dimmer():
        rig.clock.spend(600)
        until = rig.clock.now() + 0.4
        rig.physics.rates = lambda level: rates(0.9 if rig.clock.now() < until else 1)

    documents = carry_through(
        RE,
        scan("quadtree", rig.bench),
        pause_in_the_first_sweep(RE, rig),
        while_paused=come_back_dimmer,
    )
    (void,) = documents.entries("sweeps", "void")
    assert void["batch"] == documents.entries("sweeps", "declare")[0]["batch"]
    assert assert_sound(documents).complete


class Interlock:
    """A suspender with its signal."""

    def __init__(self, engine, name, **options):
        self.signal = Signal(name=name, value=0)
        engine.install_suspender(SuspendBoolHigh(self.signal, **options))
        self.trip, self.clear = (lambda: self.signal.put(1)), lambda: self.signal.put(0)


def exposures_while(rig, *interlocks):
    made = []

    def note():
        if any(interlock.signal.get() for interlock in interlocks):
            made.append(rig.exposures)

    rig.after_exposure = note
    return made


def in_turn(*actions, every=0.05):
    def work():
        for action in actions:
            threading.Event().wait(every)
            action()

    threading.Thread(target=work, daemon=True).start()


@modes
def test_a_suspender_that_is_tripped_at_the_start(RE, tmp_path, mode):
    rig, laser = Rig(tmp_path), Interlock(RE, "laser")
    made = exposures_while(rig, laser)
    laser.trip()
    in_turn(laser.clear, every=0.2)
    documents = carry_through(RE, scan("quadtree", rig.bench, seconds=10, mode=mode))
    assert not made
    assert assert_sound(documents).acquisitions == rig.exposures > 0


@modes
@pytest.mark.parametrize("first_to_clear", [0, 1])
def test_two_suspenders_that_overlap(RE, tmp_path, mode, first_to_clear):
    rig, both = Rig(tmp_path), [Interlock(RE, "laser"), Interlock(RE, "door")]
    made = exposures_while(rig, *both)

    def overlap():
        both[0].trip()
        in_turn(both[1].trip, both[first_to_clear].clear, both[~first_to_clear].clear)

    at_message(RE, "wait", 2, overlap)
    documents = carry_through(RE, scan("quadtree", rig.bench, seconds=10, mode=mode))
    assert not made
    assert assert_sound(documents).acquisitions == rig.exposures
    assert RE.rewindable and len(RE.suspenders) == 2


@modes
def test_a_suspender_that_trips_during_a_pause(RE, tmp_path, mode):
    rig, laser = Rig(tmp_path), Interlock(RE, "laser")
    made = exposures_while(rig, laser)

    def trip():
        laser.trip()
        in_turn(laser.clear, every=0.2)

    at_message(RE, "wait", 2, lambda: interrupt(RE, "pause"))
    plan = scan("quadtree", rig.bench, seconds=10, mode=mode)
    assert assert_sound(carry_through(RE, plan, while_paused=trip)).complete
    assert not made


@modes
@paths
@pytest.mark.parametrize("ending", ["abort", "stop", "halt"])
def test_ending_a_paused_run(RE, tmp_path, mode, threaded, ending):
    rig = Rig(tmp_path, threaded=threaded)
    at_message(RE, "wait", 6, lambda: interrupt(RE, "pause"))
    plan = scan("quadtree", rig.bench, mode=mode)
    documents = carry_through(RE, plan, while_paused=lambda: getattr(RE, ending))
    result = assert_sound(documents)
    assert not result.complete
    assert documents[-1][0] == "stop"
    in_flight = threaded or (mode, ending) == ("step", "halt")
    assert rig.exposures - result.acquisitions <= in_flight
    assert rig.is_closed
    assert RE.rewindable


@pytest.mark.parametrize("how", ["pause", "suspend"])
def test_other_detectors_stay_with_their_own_rows(RE, tmp_path, how):
    rig = Rig(tmp_path)
    meter = SynSignal(lambda: rig.exposures, name="meter")
    interrupt_all_along(RE, how, stride=23)
    plan = scan("quadtree", rig.bench, seconds=24, detectors=[meter])
    documents = carry_through(RE, plan)
    assert assert_sound(documents).complete
    assert rig.exposures > len(documents.rows()) > 20
    assert [row["meter"] for row in documents.rows()] == documents.stamps()


def test_other_plans_before_and_after_can_still_rewind(RE, tmp_path):
    flags = []

    def recipe():
        yield from bp.count([det])
        yield from scan("quadtree", Rig(tmp_path).bench, seconds=3)
        flags.append((yield Msg("rewindable", None, None)))

    RE.record_interruptions = True
    RE.preprocessors.append(bpp.SupplementalData(baseline=[det]))
    at_message(RE, "kickoff", 2, lambda: interrupt(RE, "pause"))
    witness = Witness()
    carry_through(RE, recipe(), witness)
    assert flags == [True]
    assert witness.result.complete
