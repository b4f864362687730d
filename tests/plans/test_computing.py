"""A long computation holds up neither the display, nor a pause, nor a stop.

Each computation here lasts until the test lets it go, so nothing is timed.
"""

import io
import subprocess
import sys
import threading

import pytest
from bluesky.utils import RunEngineInterrupted

from ebitscan.app.cli.notice import Notice
from ebitscan.callbacks import Progress, Witness
from ebitscan.core.witness import sums
from ebitscan.plans import computing, resume_scan
from ebitscan.sampling import Controlled
from ebitscan.sampling.background import THREAD_NAME
from ebitscan.views import heartbeat
from tests.app.cli.child import run_arguments
from tests.plans.rig import Documents, Rig, assert_sound, carry_through, interrupt, scan
from tests.small import small_bench_file

PATIENCE = 60


class Held:
    """Holds the sampler's tenth proposal, and calls `action` at a beat meanwhile."""

    def __init__(self, monkeypatch, action):
        self.let_go, self.is_holding = threading.Event(), False
        self._action, propose, numbers = action, Controlled.propose, iter(range(10**6))

        def slow(sampler, budget):
            if next(numbers) == 10:
                self.is_holding = True
                assert self.let_go.wait(PATIENCE)
                self.is_holding = False
            return propose(sampler, budget)

        monkeypatch.setattr(Controlled, "propose", slow)
        monkeypatch.setattr(computing, "_SECONDS_BETWEEN_BEATS", 0.02)
        heartbeat.listeners.add(self)

    def beat(self, uid, work):
        if self.is_holding and self._action(work):
            heartbeat.listeners.discard(self)


def test_progress_says_that_the_plan_is_computing(RE, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "stderr", log := io.StringIO())
    monkeypatch.setattr("ebitscan.views.callbacks.progress._LONGEST_SILENCE", 0)

    def look(work):
        if "simulated: computing for " in log.getvalue():
            held.let_go.set()

    held, witness = Held(monkeypatch, look), Witness()
    RE(scan("quadtree", Rig(tmp_path).bench, seconds=30), [witness, Progress(witness)])
    assert held.let_go.is_set()
    assert "done" in log.getvalue().splitlines()[-1]


def test_an_abort_does_not_wait_and_loses_nothing(RE, tmp_path, monkeypatch):
    def abort(work):
        threading.Thread(target=RE.abort).start()
        return True

    rig, held, first = Rig(tmp_path), Held(monkeypatch, abort), Documents()
    with pytest.raises(RunEngineInterrupted):
        RE(scan("quadtree", rig.bench), first)
    assert held.is_holding and rig.is_closed
    assert len(first.rows()) == rig.exposures > 0
    held.let_go.set()
    second = carry_through(RE, resume_scan(rig.bench, first))
    assert assert_sound(first, second).complete


@pytest.mark.parametrize("how", ["pause", "defer"])
def test_a_pause_does_not_wait_and_changes_no_row(RE, tmp_path, monkeypatch, how):
    def rows(**options):
        plan = scan("quadtree", Rig(tmp_path).bench, seconds=30)
        found = carry_through(RE, plan, **options).rows()
        return [(row["mask_a"], row["bench_time"], row["histogram"]) for row in found]

    def while_paused():
        assert held.is_holding
        held.let_go.set()

    expected = rows()
    held = Held(monkeypatch, lambda work: interrupt(RE, how) or True)
    assert rows(while_paused=while_paused) == expected
    assert held.let_go.is_set()


def test_designs_are_checked_and_optics_prepared_beside_the_engine(
    RE, tmp_path, monkeypatch
):
    threads, check, prepared = [], sums.check_design, set()

    def spy(*arguments):
        threads.append(threading.current_thread().name)
        return check(*arguments)

    def prepare(*row):
        assert threading.current_thread().name == THREAD_NAME
        prepared.add(row)

    monkeypatch.setattr(sums, "check_design", spy)
    monkeypatch.setattr(sums, "_CHECKED", {})
    bench = Rig(tmp_path).bench
    bench.hydraharp.driver.simulate_ahead = prepare
    rows = carry_through(RE, scan("quadtree", bench), Witness()).rows()
    assert len(threads) >= 8 and set(threads) == {THREAD_NAME}
    assert prepared >= {(r["distribution"], r["mask_a"], r["mask_b"]) for r in rows}


def test_the_command_leaves_a_computation_behind(tmp_path):
    program = (
        "import os, signal, sys, threading\n"
        "from ebitscan.cli import main\n"
        "from ebitscan.sampling import Controlled\n"
        "def endless(*_):\n"
        "    os.kill(os.getpid(), signal.SIGTERM)\n"
        "    threading.Event().wait()\n"
        "Controlled.propose = endless\n"
        "sys.exit(main())\n"
    )
    options = f"--bench={small_bench_file(tmp_path)}", f"--store={tmp_path / 'runs'}"
    command = [sys.executable, "-c", program, *run_arguments("quadtree", *options)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)
    assert done.returncode == 1 and done.stdout
    assert "ebitscan resume" in done.stderr


@pytest.mark.parametrize(("repeats", "lines"), [(False, 1), (True, 3)])
def test_a_notice_repeats_only_if_asked_to(monkeypatch, repeats, lines):
    for name in ("_FIRST_SECONDS", "_LATER_SECONDS"):
        monkeypatch.setattr(f"ebitscan.app.cli.notice.{name}", 0)
    notice = Notice("Starting", repeats)

    class Log(io.StringIO):
        def write(self, text):
            super().write(text)
            if self.getvalue().count("\n") == 3:
                notice.cancel()

    monkeypatch.setattr(sys, "stderr", log := Log())
    notice.run()
    assert log.getvalue() == "Starting ...\n" * lines
