"""Instruments that fail, hang or are slow."""

import threading

import pytest
from ophyd import Signal
from ophyd.status import Status

from ebitscan.errors import InstrumentError
from ebitscan.plans import acquisition, resume_scan
from ebitscan.plans.backends import step
from tests.plans.rig import PLANS, Documents, Rig, assert_sound, carry_through, scan

plans = pytest.mark.parametrize("plan", PLANS)
modes = pytest.mark.parametrize("mode", ["fly", "step"])
paths = pytest.mark.parametrize("threaded", [False, True], ids=["virtual", "threaded"])
COMMANDS = [("hydraharp", "acquire"), ("dmd_b", "show"), ("basis_a", "select")]


@pytest.fixture(autouse=True)
def no_waiting(monkeypatch):
    monkeypatch.setattr(acquisition, "RETRY_WAITS", (0, 0, 0))


def break_calls(rig, device, command, numbers, trouble):
    """Let `trouble` come before the driver's calls of these numbers."""
    driver = getattr(rig.bench, device).driver
    sound, calls = getattr(driver, command), []

    def call(*arguments):
        calls.append(arguments)
        if len(calls) in numbers:
            trouble()
        return sound(*arguments)

    setattr(driver, command, call)
    return calls


def unplugged():
    raise OSError("no such device")


@modes
@paths
@pytest.mark.parametrize(("device", "command"), COMMANDS)
def test_errors_are_retried_and_recorded(RE, tmp_path, mode, threaded, device, command):
    calm = Rig(tmp_path, threaded=threaded)
    expected = carry_through(RE, scan("quadtree", calm.bench, seconds=8)).rows()
    rig = Rig(tmp_path, threaded=threaded)
    break_calls(rig, device, command, {1, 3, 4, 5}, unplugged)
    documents = carry_through(RE, scan("quadtree", rig.bench, seconds=8, mode=mode))
    result = assert_sound(documents)
    faults = documents.entries("notes", "fault")
    assert [fault["count"] for fault in faults] == [1, 1, 2, 3]
    assert all(f"{device}: {command} failed" in fault["error"] for fault in faults)
    assert result.complete and result.acquisitions == rig.exposures
    assert [row["coincidences"] for row in documents.rows()[:6]] == [
        row["coincidences"] for row in expected[:6]
    ]


@modes
def test_a_lasting_fault_ends_the_run_which_then_resumes(RE, tmp_path, mode):
    rig, first = Rig(tmp_path), Documents()
    calls = break_calls(rig, "hydraharp", "acquire", range(50, 999), unplugged)
    with pytest.raises(InstrumentError, match=r"no such device.*after 3 retries"):
        RE(scan("quadtree", rig.bench, mode=mode, seconds=300), first)
    assert len(calls) == 53
    assert len(first.rows()) == 49
    assert first[-1][1]["exit_status"] == "fail"
    assert "no such device" in first[-1][1]["reason"]
    assert rig.is_closed
    second = carry_through(RE, resume_scan(Rig(tmp_path).bench, first))
    result = assert_sound(first, second)
    assert result.complete and result.subtracted.certified > 0


@modes
@pytest.mark.parametrize(("device", "command"), COMMANDS)
def test_a_call_that_never_returns_blocks_nothing(RE, tmp_path, mode, device, command):
    rig, forever = Rig(tmp_path, threaded=True), threading.Event()
    getattr(rig.bench, device).timeout = 0.3
    break_calls(rig, device, command, {2}, forever.wait)
    documents = carry_through(RE, scan("quadtree", rig.bench, seconds=8, mode=mode))
    assert "did not finish" in documents.entries("notes", "fault")[0]["error"]
    assert assert_sound(documents).complete
    assert rig.is_closed


def test_a_move_that_arrives_during_a_later_count_spoils_it(RE, tmp_path):
    rig, go = Rig(tmp_path, threaded=True), threading.Event()
    dmd = rig.bench.dmd_a
    dmd.timeout = 0.3
    break_calls(rig, "dmd_a", "show", {2}, go.wait)

    def let_it_arrive():
        if rig.exposures == 15:
            go.set()
            for _ in range(1000):
                if dmd.shows(dmd.position, dmd.axis.get()):
                    threading.Event().wait(0.005)

    rig.after_exposure = let_it_arrive
    documents = carry_through(RE, scan("quadtree", rig.bench, seconds=10))
    assert "late move" in documents.entries("notes", "fault")[-1]["error"]
    assert 15 not in documents.stamps()
    assert assert_sound(documents).complete


def test_an_instrument_that_does_not_open_leaves_no_run(RE, tmp_path):
    rig, documents = Rig(tmp_path), Documents()
    break_calls(rig, "hydraharp", "open", {1}, unplugged)
    with pytest.raises(InstrumentError, match="hydraharp: open failed"):
        RE(scan("quadtree", rig.bench), documents)
    assert not documents
    assert rig.is_closed


def test_an_instrument_that_does_not_close_leaves_no_other_open(RE, tmp_path):
    rig = Rig(tmp_path)
    break_calls(rig, "basis_b", "close", range(99), unplugged)
    documents = carry_through(RE, scan("quadtree", rig.bench, seconds=3))
    assert assert_sound(documents).complete
    assert [name for name, is_open in rig.is_open.items() if is_open] == ["basis_b"]


class Flaky(Signal):
    """Another detector, which goes wrong in the rows of these numbers."""

    def __init__(self, how, numbers, name="flaky"):
        super().__init__(name=name, value=0)
        self._how, self._numbers, self._triggers = how, numbers, 0

    def _now(self, how):
        return how == self._how and self._triggers in self._numbers

    def trigger(self):
        self._triggers += 1
        status = Status()
        if self._now("trigger"):
            raise RuntimeError("busy")
        if self._now("status"):
            threading.Timer(0.01, status.set_exception, [RuntimeError("busy")]).start()
        elif not self._now("hang"):
            status.set_finished()
        return status

    def read(self):
        if self._now("read"):
            raise RuntimeError("busy")
        return super().read()


@paths
@pytest.mark.parametrize("how", ["trigger", "status", "hang", "read"])
def test_faults_of_other_detectors(RE, tmp_path, monkeypatch, threaded, how):
    monkeypatch.setattr(step, "DETECTOR_PATIENCE", 0.1)
    rig, documents = Rig(tmp_path, threaded=threaded), Documents()
    detectors = [Flaky(how, {1, *range(5, 99)}), Flaky(how, {1}, "other")]
    with pytest.raises(InstrumentError, match="after 3 retries"):
        RE(scan("quadtree", rig.bench, detectors=detectors), documents)
    counts = [fault["count"] for fault in documents.entries("notes", "fault")]
    assert counts[0] == 1 and counts[-4:] == [1, 2, 3, 4]
    assert assert_sound(documents).acquisitions in (2, 3)


@modes
def test_a_subscriber_that_fails_doubles_no_row(RE, tmp_path, mode):
    rig, documents = Rig(tmp_path), Documents()

    def plot(name, doc):
        if name.startswith("event") and rig.exposures > 10:
            raise ConnectionError("the display is gone")

    with pytest.raises(ConnectionError):
        RE(scan("quadtree", rig.bench, mode=mode), [documents, plot])
    assert assert_sound(documents).acquisitions == rig.exposures


@plans
def test_a_slow_counter_still_finishes_its_sweeps_in_time(RE, tmp_path, plan):
    rig = Rig(tmp_path, threaded=True, least=0.205)
    seconds = 3 * PLANS[plan]["seconds"]
    documents = carry_through(RE, scan(plan, rig.bench, seconds=seconds))
    result = assert_sound(documents)
    declared, finished = (
        {entry["batch"] for entry in documents.entries("sweeps", kind)}
        for kind in ("declare", "finish")
    )
    assert len(declared) >= 4 and declared <= finished
    assert result.subtracted.certified > 0
    pages = [doc["data"] for name, doc in documents if name == "event_page"]
    assert max(page["bench_time"][-1] - page["bench_time"][0] for page in pages) < 2


def test_a_slow_counter_starts_no_row_that_would_end_late(RE, tmp_path):
    for seconds in (6.0, 6.05, 6.1, 6.15, 6.2):
        rig = Rig(tmp_path, threaded=True, least=0.205)
        carry_through(RE, scan("quadtree", rig.bench, seconds=seconds, dwell=0.02))
        assert seconds - 1.5 < rig.clock.now() <= seconds
