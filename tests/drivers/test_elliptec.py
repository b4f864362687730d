import itertools
from contextlib import suppress
from types import SimpleNamespace

import pytest
import serial
from serial.tools import list_ports

from ebitscan.drivers.elliptec.selector import ElliptecSelector
from ebitscan.drivers.elliptec.settings import BasisSettings
from ebitscan.errors import InstrumentError
from tests.drivers.standins.elliptec import RotationMount, Slider, StandInBus

QUICK = {"reply_timeout_seconds": 0.2, "move_timeout_seconds": 0.2, "attempts": 2}
QUARTER = "0ma00004600"  # 45 degrees


@pytest.fixture
def bus():
    with StandInBus({"0": RotationMount(), "1": Slider(), "2": Slider()}) as bus:
        yield bus


@pytest.fixture
def connect(bus):
    made = []

    def connect(arm="a", **changes):
        settings = BasisSettings(**{"port": bus.port} | changes)
        made.append(ElliptecSelector(arm, settings))
        made[-1].open()
        return made[-1]

    yield connect
    bus.garble = lambda request, reply: [reply]
    for selector in made:
        with suppress(InstrumentError):
            selector.close()


def state(bus):
    """The plate's angle, and whether the imaging and Fourier paths are blocked."""
    plate, imaging, fourier = bus.modules.values()
    return round(plate.degrees, 1), imaging.forward, fourier.forward


def moves(bus):
    return [request for request in bus.log if request[1:3] not in ("in", "gs", "gp")]


def test_sliders_that_report_0_pulses_block_before_the_plate_turns(bus, connect):
    selector = connect()
    assert state(bus) == (0, True, True)
    selector.select("position")
    assert state(bus) == (0, False, True)
    selector.select("momentum")
    selector.select("momentum")
    assert state(bus) == (45, True, False)
    assert moves(bus) == ["1fw", "2fw", "0ho0", "1bw", "1fw", QUARTER, "2bw"]


def test_closing_and_reopening(bus, connect):
    selector = connect()
    for _ in range(2):
        selector.open()
        selector.select("momentum")
        assert (state(bus), bus.handles) == ((45, True, False), 1)
        selector.close()
        selector.close()
        assert (state(bus), bus.handles) == ((45, True, True), 0)
    with pytest.raises(InstrumentError, match="select was called before open"):
        selector.select("position")


def test_one_slider_that_serves_both_paths(bus, connect):
    selector = connect(sliders=[{"address": 2}])
    selector.select("position")
    assert state(bus) == (0, False, False)
    selector.select("momentum")
    assert state(bus) == (45, False, True)


@pytest.mark.parametrize(
    "garble",
    [
        pytest.param(lambda r: [r[:2], r[2:-1], r[-1:]], id="in pieces"),
        pytest.param(lambda r: [f"{r[0]}GS09\r\n", r], id="busy"),
        pytest.param(lambda r: ["7PO00004600\r\n7GS02\r\n" + r], id="another address"),
        pytest.param(lambda r: [f"{r[0]}BO00000007\r\n{r}"], id="button"),
        pytest.param(lambda r: [f"{r[0]}PO46\r\n\xff\0{r}"], id="noise"),
    ],
)
def test_awkward_replies(bus, connect, garble):
    bus.garble = lambda request, reply: garble(reply)
    connect(sliders=[{"address": 1}]).select("momentum")
    assert state(bus)[:2] == (45, True)
    assert moves(bus) == ["1fw", "0ho0", QUARTER]


@pytest.mark.parametrize(
    ("instead", "message"),
    [([], "no reply"), (["7PO00004600\r\n"], "no reply"), (["0GS09\r\n"], "busy")],
)
def test_a_module_that_never_answers(bus, connect, instead, message):
    selector = connect(**QUICK)
    bus.garble = lambda request, reply: instead if request[0] == "0" else [reply]
    with pytest.raises(InstrumentError, match=f"A.*ELL14.*'0gp' failed.*{message}"):
        selector.select("momentum")
    assert state(bus)[1:] == (True, True)


def test_an_unanswered_move_is_confirmed_by_asking(bus, connect):
    selector = connect(**QUICK)
    bus.garble = lambda request, reply: [] if request == QUARTER else [reply]
    selector.select("momentum")
    assert state(bus) == (45, True, False)


def test_negative_positions(bus, connect):
    selector = connect(momentum_degrees=-45)
    selector.select("momentum")
    assert state(bus)[0] == -45 and "0maFFFFBA00" in bus.log
    bus.modules["0"].shortfalls.append(5)
    selector.select("position")
    assert bus.modules["0"].position == -5
    assert bus.log.count("0ma00000000") == 1


def test_a_move_that_stops_short_is_repeated(bus, connect):
    selector = connect()
    bus.modules["0"].shortfalls.append(400)
    selector.select("momentum")
    assert state(bus) == (45, True, False)
    assert bus.log.count(QUARTER) == 2


def test_a_move_that_keeps_stopping_short_leaves_the_beams_blocked(bus, connect):
    selector = connect()
    selector.select("position")
    bus.modules["0"].shortfalls.extend(itertools.repeat(400, 3))
    with pytest.raises(InstrumentError, match="stopped at 17520 instead of 17920"):
        selector.select("momentum")
    assert state(bus)[1:] == (True, True)


@pytest.mark.parametrize(
    ("status", "meaning", "tries"), [("02", "mechanical", 3), ("08", "too hot", 1)]
)
def test_a_fault_is_named(bus, connect, status, meaning, tries):
    selector = connect()
    bus.modules["0"].move_status = status
    with pytest.raises(InstrumentError, match=f"'{QUARTER}' failed.*{meaning}"):
        selector.select("momentum")
    assert bus.log.count(QUARTER) == tries


def test_close_blocks_what_it_can_and_says_what_it_cannot(bus, connect):
    selector = connect()
    selector.select("momentum")
    bus.modules["1"].position = 0
    bus.modules["2"].move_status = "0B"
    with pytest.raises(InstrumentError, match=r"motor error.*block it by hand"):
        selector.close()
    assert (state(bus)[1], bus.handles) == (True, 0)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"plate_address": "c"}, "'Cin' failed: no reply"),
        ({"plate_address": 2, "sliders": [{}]}, "this is an ELL6"),
        ({"port": "/absent/port"}, r"cannot open /absent/port.*lab\.basis_a\.port"),
    ],
)
def test_open_says_what_is_wrong(bus, connect, changes, message):
    with pytest.raises(InstrumentError, match=f"Basis selector A.*{message}"):
        connect(**QUICK | changes)
    assert bus.handles == 0


def test_a_port_held_by_another_program(bus, connect):
    with (
        serial.Serial(bus.port, exclusive=True),
        pytest.raises(InstrumentError, match="Close Thorlabs' software"),
    ):
        connect()


def test_half_a_command_left_by_another_program(bus, connect):
    with serial.Serial(bus.port) as port:
        port.write(b"0ma00")
    connect(attempts=1)
    assert state(bus) == (0, True, True)


def test_an_unplugged_port(bus, connect):
    selector = connect()
    bus.unplug()
    with pytest.raises(InstrumentError, match="failed at command '1gp'"):
        selector.select("momentum")


def test_two_arms_on_one_module_by_two_names_of_a_port(bus, connect, tmp_path):
    (tmp_path / "alias").symlink_to(bus.port)
    connect()
    with pytest.raises(InstrumentError, match=r"B.*in use by Basis selector A"):
        connect("b", port=str(tmp_path / "alias"))


def test_the_port_is_found_only_if_there_is_no_doubt(bus, connect, monkeypatch):
    board = SimpleNamespace(device=bus.port, vid=0x0403, pid=0x6015)
    other = SimpleNamespace(device="/absent/laser", vid=0x0403, pid=0x6001)
    monkeypatch.setattr(list_ports, "comports", lambda: [board, board])
    with pytest.raises(InstrumentError, match="2 serial ports look like"):
        connect(port="")
    monkeypatch.setattr(list_ports, "comports", lambda: [other, board])
    connect(port="")
    assert state(bus) == (0, True, True)


@pytest.mark.parametrize("model", [16, 18, 21])
def test_other_rotation_mounts_take_the_same_commands(bus, connect, model):
    bus.modules["0"].identity = f"{model:02X}{RotationMount.identity[2:]}"
    connect().select("momentum")
    assert state(bus) == (45, True, False)


def test_a_jammed_slider_is_named_and_the_other_still_blocks(bus, connect):
    bus.modules["1"].move_status = "02"
    with pytest.raises(InstrumentError, match=r"address 1.*may still be open"):
        connect(**QUICK)
    assert state(bus)[1:] == (False, True)
