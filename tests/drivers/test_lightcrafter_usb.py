"""The board's set-up over USB, with no window."""

import sys
import types
from contextlib import ExitStack

import pytest

from ebitscan.drivers.lightcrafter import usb
from ebitscan.drivers.lightcrafter.controller import Controller
from ebitscan.drivers.lightcrafter.settings import DmdSettings
from ebitscan.errors import InstrumentError
from tests.drivers.standins import dlpc350
from tests.drivers.standins.dlpc350 import StandInHid

QUICK = {
    "reply_timeout_seconds": 0.03,
    "state_timeout_seconds": 0.001,
    "standby_seconds": 0,
}
WRITES = [0x1008, 0x1A07, 0x1A00, 0x1A1B, 0x1A24, 0x1A22, 0x1A31, 0x1A29, 0x1A23]
WRITES += [0x1A33, 0x1A32, 0x1A34, 0x1A1A]
READS = [0x0200, 0x1A0A, 0x1A07, 0x1A1B, 0x071C, 0x1A24, 0x1A1A, 0x1A0C]


@pytest.fixture
def hid():
    return StandInHid()


@pytest.fixture
def board(hid):
    return hid.boards[0]


@pytest.fixture
def undo():
    with ExitStack() as undo:
        yield undo


def set_up(hid, undo, **changes):
    settings = DmdSettings(**QUICK | changes)
    link = usb.connect("DMD A", "lab.dmd_a", settings, hid, undo)
    controller = Controller(link, "lab.dmd_a", settings)
    controller.wake()
    controller.start_patterns()
    return controller


def test_a_board_found_in_video_mode_gets_the_documented_sequence(hid, board, undo):
    assert not board.pattern_mode
    set_up(hid, undo)
    writes = [f"{command:04X} {data.hex()}" for command, data in board.log if data]
    assert writes == [
        *("0200 00", "1A07 00", "1A00 08", "1A1B 01", "1A07 00", "1A24 00"),
        *("1008 00", "1009 00", "1A30 00", "1A22 00"),
        *("1A31 00010000", "1A29 1a4100001a410000", "1A23 00", "1A33 02", "1A32 00"),
        *("1A34 1d0104", "1A33 00", "1A1A 00", "1A24 02"),
    ]
    assert (board.plane, board.leds, board.refused) == (7, 0, [])
    assert not hid.boards[1].log


@pytest.mark.parametrize("left_in_standby", [True, False])
def test_a_board_is_set_up_from_the_state_it_was_left_in(
    hid, board, undo, left_in_standby
):
    controller = set_up(hid, undo)
    if left_in_standby:
        controller.standby()
        assert (board.standby, board.running, board.leds) == (True, False, 0)
    undo.close()
    set_up(hid, undo, bit_plane=15)
    assert (board.plane, board.leds, board.refused) == (15, 0, [])


@pytest.mark.parametrize("late", [False, True])
def test_one_reply_dropped_or_late_at_each_step_is_survived(late):
    with ExitStack() as undo:
        clean = StandInHid()
        set_up(clean, undo)
    for step in range(1, len(clean.boards[0].log) + 1):
        hid = StandInHid()
        board = hid.boards[0]
        board.late = late
        board.lose_reply = lambda *_, log=board.log, step=step: len(log) == step
        with ExitStack() as undo:
            set_up(hid, undo)
        assert board.log[step] == board.log[step - 1]
        assert (board.plane, board.leds, board.refused) == (7, 0, [])


@pytest.mark.parametrize(
    "step", [(c, False) for c in WRITES] + [(c, True) for c in READS]
)
def test_a_step_that_is_never_answered_is_named(hid, board, undo, step):
    board.lose_reply = lambda *request: request == step
    with pytest.raises(InstrumentError, match=f"DMD A: no reply to .* {step[0]:04X}"):
        set_up(hid, undo)


def test_validation_passes_but_the_sequencer_does_not_start(hid, board, undo):
    board.ignore[dlpc350.SEQUENCER, 2] = 99
    with pytest.raises(InstrumentError, match="valid, but the sequencer does not"):
        set_up(hid, undo)
    assert board.validated


def test_a_board_that_ignores_the_first_start(hid, board, undo):
    board.ignore[dlpc350.SEQUENCER, 2] = 1
    set_up(hid, undo)
    assert board.running


@pytest.mark.parametrize(
    ("ignored", "message"),
    [((dlpc350.MODE, 1), "stays in video mode"), ((dlpc350.LEDS, 0), "LEDs stay on")],
)
def test_an_acknowledged_command_is_read_back(hid, board, undo, ignored, message):
    board.ignore[ignored] = 99
    with pytest.raises(InstrumentError, match=message):
        set_up(hid, undo)


def test_a_period_longer_than_a_frame(hid, undo):
    with pytest.raises(InstrumentError, match=r"rejects lab\.dmd_a\.period_us"):
        set_up(hid, undo, period_us=20_000, check_video=False)


@pytest.mark.parametrize(
    ("video", "message"), [((1280, 800), "1280 x 800"), (None, "no signal")]
)
def test_the_wrong_video_signal(hid, board, undo, video, message):
    board.video = video
    with pytest.raises(InstrumentError, match=f"{message} instead of 912 x 1140"):
        set_up(hid, undo)


@pytest.mark.parametrize(
    ("field", "value", "message"),
    [
        ("pattern_mode", False, "in video mode"),
        ("running", False, "no longer follow"),
        ("hardware_status", 0x41, "sequencer abort"),
        ("hardware_status", 0x09, "forced swap"),
        ("video", (1280, 800), "1280 x 800 instead"),
        ("hertz", 120, "period_us = 8333"),
        ("leds", 0x02, "LEDs are on"),
        ("plugged", False, "USB failed at command 1A1B"),
    ],
)
def test_a_later_fault_is_noticed(hid, board, undo, field, value, message):
    controller = set_up(hid, undo)
    setattr(board, field, value)
    with pytest.raises(InstrumentError, match=f"DMD A: .*{message}"):
        controller.check()


def test_an_absent_board(hid, board, undo):
    board.plugged = False
    with pytest.raises(InstrumentError, match=r"not on USB \(found: 0 = '1-2:1.0'\)"):
        set_up(hid, undo, board="1-1:1.0")


def test_a_board_held_by_another_program(hid, board, undo):
    board.held = True
    with pytest.raises(InstrumentError, match=r"cannot open .* Close TI's GUI"):
        set_up(hid, undo)


def test_one_board_under_two_names(hid, undo):
    set_up(hid, undo, board=1)
    with pytest.raises(InstrumentError, match="already in use"):
        set_up(hid, undo, board="1-2:1.0")


def test_the_other_package_called_hid(monkeypatch, undo):
    monkeypatch.setitem(sys.modules, "hid", types.ModuleType("hid"))
    with pytest.raises(InstrumentError, match="hides hidapi"):
        set_up(None, undo)


@pytest.mark.parametrize(
    ("command", "data"),
    [
        ("EXPOSURE", bytes(8)),
        ("MAILBOX_DATA", bytes(3)),
        ("LEDS", b""),
        ("STANDBY", b"\1"),
    ],
)
def test_what_a_running_board_refuses_is_an_error(hid, undo, command, data):
    set_up(hid, undo)
    undo.close()
    link = usb.connect("DMD A", "lab.dmd_a", DmdSettings(), hid, undo)
    with pytest.raises(InstrumentError, match="refused command"):
        link.write(usb.Command[command], *data)


def test_a_period_that_does_not_fill_the_frame(hid, undo):
    with pytest.raises(InstrumentError, match=r"60 Hz.*period_us = 16666"):
        set_up(hid, undo, period_us=8333)


def test_a_board_that_wakes_without_a_word(hid, board, undo):
    board.standby = True
    board.lose_reply = lambda *request: request == (dlpc350.STANDBY, False)
    set_up(hid, undo)
    assert board.plane == 7


def test_a_board_that_does_not_echo_the_commands_number(hid, board, undo):
    board.echoes = False
    controller = set_up(hid, undo)
    board.replies.append(bytes([0xC0, 0, 1, 0, 0]))  # A stale "video mode".
    controller.check()
    assert board.plane == 7


def test_a_flip_that_stays_on(hid, board, undo):
    board.ignore[dlpc350.FLIP_SHORT, 0] = 99
    with pytest.raises(InstrumentError, match=r"1009 .* still flips"):
        set_up(hid, undo)


def test_a_missing_rank_may_be_either_board(hid, board, undo):
    board.plugged = False
    with pytest.raises(InstrumentError, match="both boards"):
        set_up(hid, undo, board=1)
