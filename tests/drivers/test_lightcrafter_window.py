"""Frames, read back from the windows' X servers."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from ebitscan.drivers.clock import wait_until
from ebitscan.drivers.lightcrafter.monitors import Monitor, choose
from ebitscan.errors import InstrumentError
from tests.drivers.standins import dlpc350
from tests.drivers.standins.screen import StandInScreen, display_processes, is_display

WHITE = 0xFFFFFF
MASK = np.random.default_rng(0).random(512) < 0.5


def expected(mask, axis, left=200, top=58):
    rows, columns = np.mgrid[:1140, :912]
    rows, columns = rows - top, columns - left
    inside = (rows >= 0) & (rows < 1024) & (columns >= 0) & (columns < 512)
    pixel = columns * len(mask) // 512 if axis == "x" else rows * len(mask) // 1024
    return WHITE * (inside & mask.take(pixel, mode="clip"))


def test_masks_appear_pixel_for_pixel_and_stay_through_a_dwell(lab):
    dmd = lab.build().dmd_a
    dmd.open()
    assert not lab.a.pixels().any()
    for mask, axis in [(MASK, "x"), (MASK, "y"), (~MASK, "x"), (~MASK, "y")]:
        dmd.show(mask, axis, 0)
        assert np.array_equal(lab.a.pixels(), expected(mask, axis))

    # No call is made from here on, as in a long dwell: the window tends itself.
    shown = lab.a.pixels()
    assert (lab.a.screen.flash_popup() == 0xFF0000).all()
    assert wait_until(lambda: np.array_equal(lab.a.pixels(), shown), 10, 0.02)

    started = time.perf_counter()
    dmd.show(MASK, "x", 0.2)
    assert time.perf_counter() - started >= 0.2

    with pytest.raises(InstrumentError, match="mask of 512 pixels"):
        dmd.show(MASK[:256], "x", 0)
    lab.a.board.running = False
    with pytest.raises(InstrumentError, match=r"DMD A.*no longer follow"):
        dmd.show(MASK, "x", 0)


def test_the_screen_saver_does_not_replace_a_mask(lab):
    dmd = lab.build().dmd_a
    dmd.open()
    dmd.show(MASK, "x", 0)
    lab.a.screen.set_screen_saver(1)
    try:
        time.sleep(1.5)
        assert np.array_equal(lab.a.pixels(), expected(MASK, "x"))
    finally:
        lab.a.screen.set_screen_saver(0)


def test_a_window_moved_off_its_monitor(lab):
    dmd = lab.build().dmd_a
    dmd.open()
    lab.a.screen.nudge_window()
    with pytest.raises(InstrumentError, match=r"DMD A.*\(1, 0, 912, 1140\)"):
        dmd.show(MASK, "x", 0)


@pytest.mark.parametrize("flipped", ["x", "y"])
def test_origin_flip_and_inversion(lab, flipped):
    invert = flipped == "y"
    lab.table["dmd_a"] |= {"origin_column": 3, "origin_row": 116, "invert": invert}
    lab.table["dmd_a"][f"flip_{flipped}"] = True
    dmd = lab.build(pixels=16).dmd_a
    dmd.open()
    mask = np.arange(16) < 3
    for axis in "xy":
        dmd.show(mask, axis, 0)
        frame = expected(mask[::-1] if axis == flipped else mask, axis, 3, 116)
        assert np.array_equal(lab.a.pixels(), frame ^ (WHITE * invert))


def test_the_mirrors_are_dark_when_the_board_goes_to_standby(lab):
    dmd = lab.build().dmd_a
    dmd.open()
    dmd.show(MASK, "x", 0)
    seen = []
    lab.a.board.lose_reply = lambda *_: seen.append(lab.a.pixels().any())
    dmd.close()
    assert seen and not any(seen)
    assert lab.a.board.standby and not lab.a.board.held
    assert not display_processes()


@pytest.mark.parametrize(
    ("fate", "message"), [(signal.SIGKILL, "died"), (signal.SIGSTOP, "hung")]
)
def test_a_display_process_that_died_or_hung(lab, fate, message):
    lab.table["dmd_a"]["frame_timeout_seconds"] = 2
    dmd = lab.build().dmd_a
    dmd.open()
    (process,) = display_processes()
    os.kill(process, fate)
    with pytest.raises(InstrumentError, match=f"DMD A.*display process {message}"):
        dmd.show(MASK, "x", 0)
    dmd.close()
    assert lab.a.board.standby and not display_processes()
    dmd.open()
    dmd.show(MASK, "y", 0)
    assert np.array_equal(lab.a.mirrors(), expected(MASK, "y") > 0)


def test_a_failed_set_up_leaves_nothing_open(lab):
    lab.table["dmd_a"]["reply_timeout_seconds"] = 0.05
    lab.a.board.lose_reply = lambda command, _: command == dlpc350.VALIDATE
    with pytest.raises(InstrumentError, match="no reply to command 1A1A"):
        lab.build().dmd_a.open()
    assert lab.a.board.standby and not lab.a.board.held
    assert not display_processes()


def test_the_wrong_resolution(lab, tmp_path):
    with StandInScreen(tmp_path, 1280, 800) as screen:
        lab.table["dmd_a"]["x_display"] = screen.display
        with pytest.raises(InstrumentError, match=r"DMD A.*at 1280 x 800.*Extend"):
            lab.build().dmd_a.open()
    assert not display_processes() and not lab.a.board.held


def test_no_desktop(lab, monkeypatch):
    monkeypatch.delenv("DISPLAY", raising=False)
    lab.table["dmd_a"]["x_display"] = ""
    with pytest.raises(InstrumentError, match=r"DMD A.*desktop session"):
        lab.build().dmd_a.open()


def test_two_dmds_on_one_monitor(lab):
    lab.table["dmd_b"] |= {"x_display": lab.a.screen.display, "monitor": "screen"}
    instruments = lab.build()
    instruments.dmd_a.open()
    instruments.dmd_a.show(MASK, "x", 0)
    with pytest.raises(InstrumentError, match=r"DMD B.*monitor.*in use by DMD A"):
        instruments.dmd_b.open()
    assert np.array_equal(lab.a.pixels(), expected(MASK, "x"))


DESK = Monitor("DP-1", 0, 0, 1920, 1080)
LEFT = Monitor("HDMI-2", 1920, 0, 912, 1140)
RIGHT = Monitor("HDMI-1", 2832, 0, 912, 1140)


@pytest.mark.parametrize(
    ("wanted", "chosen"), [(0, LEFT), (1, RIGHT), ("HDMI-2", LEFT)]
)
def test_monitors_are_chosen_by_rank_or_name(wanted, chosen):
    assert choose("DMD A", "lab.dmd_a", wanted, [RIGHT, DESK, LEFT]) == chosen


@pytest.mark.parametrize("wanted", [2, "DP-1", "HDMI-3"])
def test_the_wrong_monitor(wanted):
    with pytest.raises(InstrumentError, match=r"'DP-1' at 1920 x 1080.*dmd_a\.monitor"):
        choose("DMD A", "lab.dmd_a", wanted, [RIGHT, DESK, LEFT])


def test_mirrored_monitors():
    with pytest.raises(InstrumentError, match="mirrors or overlaps"):
        choose("DMD A", "lab.dmd_a", 0, [DESK, LEFT, RIGHT._replace(x=LEFT.x)])


SCAN = """
import json, signal, sys
import numpy as np
from ebitscan.drivers.lab import LabSettings
from tests.drivers.standins.lab import drivers_with
from tests.drivers.standins.dlpc350 import StandInHid

signal.signal(signal.SIGINT, lambda *_: print("paused", flush=True))
lab = drivers_with(StandInHid(), LabSettings(**json.loads(sys.argv[1])), 1)
lab.dmd_a.open()
lab.basis_a.open()
lab.basis_a.select("position")
print("ready", flush=True)
input()
lab.dmd_a.show(np.ones(1, bool), "x", 0)
print("resumed", flush=True)
input()
raise RuntimeError("a bug in a script")
"""


@pytest.mark.parametrize("crash", ["killed", "exception"])
def test_the_window_survives_ctrl_c_but_not_a_crash(lab, crash):
    with subprocess.Popen(
        [sys.executable, "-c", SCAN, json.dumps(lab.table)],
        cwd=Path(__file__).parents[2],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as scan:
        assert scan.stdout.readline() == "ready\n"
        (window,) = display_processes(scan.pid)
        os.killpg(scan.pid, signal.SIGINT)
        assert scan.stdout.readline() == "paused\n"
        print(file=scan.stdin, flush=True)
        assert scan.stdout.readline() == "resumed\n"
        assert np.count_nonzero(lab.a.pixels()) == 512 * 1024
        assert lab.a.basis() == "position"
        if crash == "killed":
            scan.kill()
        else:
            print(file=scan.stdin, flush=True)
    assert wait_until(lambda: not is_display(window), 10, 0.02)
    if crash == "exception":
        assert lab.a.transmission() == {"position": 0, "momentum": 0}
