"""Ctrl-C, kill -9, a full disk and damage, as a user of the command meets them."""

import json
import signal

import pytest
from bluesky import plans as bp
from ophyd.sim import det

from ebitscan import open_store, replay
from ebitscan.cli import main
from tests.app.cli.child import Child, run_arguments
from tests.plans.rig import PLANS, Documents, Rig, assert_sound, scan, stop_early

plans = pytest.mark.parametrize("plan", PLANS)
SLOW = {"threaded": True, "delay": 0.01}


@pytest.fixture
def command(tmp_path, capsys):
    def call(*arguments):
        capsys.readouterr()
        code = main([*arguments, "--store", str(tmp_path / "runs")])
        return code, *capsys.readouterr()

    return call


def resumable(plan, *more):
    """A run that is long enough to certify after repeating its first controls."""
    return run_arguments(plan, f"--time={2 * PLANS[plan]['seconds']}", *more)


def states(command):
    return [run["state"] for run in json.loads(command("runs", "--json")[1])]


def assert_resumes(command, uid):
    assert states(command) == ["incomplete"]
    assert command("verify")[0] == 0
    code, out, _ = command("resume", uid[:8], "--json")
    result = json.loads(out)
    assert code == 0 and result["complete"] and result["uid"] == uid
    assert result["subtracted"]["certified"] > 0
    assert states(command) == [f"resumed as {result['parts'][1][:8]}", "complete"]
    for part in result["parts"]:
        assert json.loads(command("replay", part, "--json")[1]) == result
    verdict = json.loads(command("verify", "--json")[1])
    assert verdict["uid"] == uid
    code, _, err = command("resume")
    assert code == 2 and "is complete" in err


@pytest.mark.parametrize(
    ("name", "mode"), [("SIGINT", "fly"), ("SIGTERM", "step"), ("SIGHUP", "fly")]
)
def test_a_signal_ends_the_run_cleanly(tmp_path, command, name, mode):
    child = Child(tmp_path, resumable("quadtree", "--mode", mode), **SLOW)
    assert child.signal_after(25, getattr(signal, name)).end() == 1
    uid = child.result["uid"]
    assert not child.result["complete"]
    assert 0 <= child.exposures - child.result["acquisitions"] <= 1
    assert child.closed_everything
    assert f"ebitscan resume {uid[:8]} --store {tmp_path / 'runs'}" in child.err
    assert "Traceback" not in child.err
    assert open_store(tmp_path / "runs").run().stop["exit_status"] == "abort"
    assert json.loads(command("replay", "--json")[1]) == child.result
    if name == "SIGINT":
        assert_resumes(command, uid)


@plans
def test_a_killed_run_opens_everywhere_and_resumes(tmp_path, command, plan):
    child = Child(tmp_path, resumable(plan), **SLOW)
    child.signal_after(20, signal.SIGSTOP)
    code, _, err = command("resume")
    assert code == 2 and "still being measured" in err
    assert child.signal_after(0, signal.SIGKILL).end() == -signal.SIGKILL
    store = open_store(tmp_path / "runs")
    result, header = (
        assert_sound(Documents(store.run().documents())),
        store.broker()[-1],
    )
    assert replay(header) == result
    assert len(header.table()) == result.acquisitions > 0
    assert not header.stop
    assert_resumes(command, result.uid)


def test_a_full_disk_ends_the_run_and_keeps_what_was_written(tmp_path, command):
    child = Child(tmp_path, resumable("quadtree"), disk_bytes=40_000)
    assert child.end() == 1
    assert "cannot write" in child.err and "ebitscan resume" in child.err
    assert "Traceback" not in child.err
    assert child.closed_everything
    assert json.loads(command("replay", "--json")[1]) == child.result
    assert_resumes(command, child.result["uid"])


def test_a_disk_that_is_full_from_the_start_measures_nothing(tmp_path, command):
    child = Child(tmp_path, run_arguments("quadtree"), disk_bytes=500)
    assert child.end() == 1
    assert "cannot write the start document" in child.err
    assert child.exposures == 0 and child.closed_everything
    assert states(command) == []


@pytest.fixture
def stopped(RE, tmp_path):
    store = open_store(tmp_path / "runs")
    stop_early(RE, scan("quadtree", Rig(tmp_path).bench, seconds=300), store.write)
    return store.run()


def test_a_run_ended_with_stop_is_incomplete(RE, tmp_path, command, stopped):
    assert stopped.stop["exit_status"] == "success"
    RE(bp.count([det]), stopped.store.write)
    assert states(command) == ["incomplete", "complete"]
    assert json.loads(command("resume", "--json")[1])["uid"] == stopped.uid


def test_a_torn_last_record_is_dropped_with_a_message(tmp_path, command, stopped):
    stopped.path.write_bytes(stopped.path.read_bytes()[:-600])
    code, _, err = command("replay")
    assert code == 0 and "cut short" in err
    assert_resumes(command, stopped.uid)


@pytest.mark.parametrize("name", ["replay", "verify", "resume"])
def test_damage_in_the_middle_is_reported(command, stopped, name):
    data = bytearray(stopped.path.read_bytes())
    data[len(data) // 2] ^= 1
    stopped.path.write_bytes(data)
    code, out, err = command(name)
    assert (code, out) == (1, "") and "is damaged in record" in err
    assert len(stopped.store.runs()) == 1


def test_resuming_on_another_bench_names_the_difference(command, stopped):
    code, _, err = command("resume", "--bench", "reference")
    assert code == 2 and "calibration.pixels was 32 and is now 512" in err


def test_a_run_from_a_newer_version_is_listed_and_refused(tmp_path, command):
    store = open_store(tmp_path / "runs")
    header = {"format": 99, "bench": "laid out otherwise"}
    store.write("start", {"uid": "0123456789", "time": 1.0, "ebitscan": header})
    store.write("stop", {"uid": "end", "run_start": "0123456789"})
    assert states(command) == ["from a newer ebitscan"]
    for name in ("replay", "verify", "resume"):
        code, _, err = command(name)
        assert code == 2 and "Upgrade ebitscan" in err
