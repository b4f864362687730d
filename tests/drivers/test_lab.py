import re
import subprocess
import sys
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import tomli_w
from pydantic import ValidationError
from serial.tools import list_ports

from ebitscan.drivers.lab import LabSettings, build_instruments
from ebitscan.errors import InputError, InstrumentError
from tests.drivers.standins.dlpc350 import StandInHid
from tests.drivers.standins.lab import ACTIVE_AREA, drivers_with, standin_lab
from tests.drivers.standins.screen import display_processes

NAMES = ["DMD A", "DMD B", "HydraHarp", "Basis selector A", "Basis selector B"]
MANUAL = Path(__file__).parents[2] / "docs/reference/instruments.md"


def together(*calls):
    with ThreadPoolExecutor(len(calls)) as pool:
        for future in [pool.submit(*call) for call in calls]:
            future.result()


@pytest.mark.parametrize("buses", [1, 2])
def test_counts_follow_the_pixels_and_motors_with_arms_in_parallel(tmp_path, buses):
    with standin_lab(tmp_path, buses=buses) as lab:
        lab.a.bus.move_seconds = lab.b.bus.move_seconds = 0.01

        def light(milliseconds, bins, bin_ps):
            # Equal columns in position, and opposite columns in momentum.
            a, b = (arm.mirrors()[ACTIVE_AREA].all(axis=0) for arm in (lab.a, lab.b))
            assert lab.a.basis() == lab.b.basis() is not None
            partner = b if lab.a.basis() == "position" else b[::-1]
            histogram = np.zeros(bins)
            histogram[40] = milliseconds * (a & partner).sum()
            return histogram, a.sum(), b.sum()

        lab.hydraharp.light = light
        bench = lab.build(pixels=8)
        together(*[(instrument.open,) for instrument in bench[1:]])
        started = bench.clock.now()
        for basis, shared_columns in [("position", 128), ("momentum", 64)]:
            together(
                (bench.basis_a.select, basis),
                (bench.basis_b.select, basis),
                (bench.dmd_a.show, np.arange(8) < 2, "x", 0),
                (bench.dmd_b.show, np.arange(8) < 7, "x", 0),
            )
            exposure = bench.correlator.acquire(10, 39, 3)
            assert exposure.histogram.tolist() == [0, 10 * shared_columns, 0]
            assert exposure[1:] == (128, 448)
        assert bench.clock.now() - started > 0.02 and not bench.clock.virtual
        together(*[(instrument.close,) for instrument in bench[1:]])

        for arm in (lab.a, lab.b):
            assert arm.transmission() == {"position": 0, "momentum": 0}
            assert arm.board.standby and not arm.board.held and not arm.board.refused
            assert not arm.bus.collisions and not arm.bus.handles
        assert not lab.hydraharp.state.is_open and not display_processes()


def test_with_no_instruments_each_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(list_ports, "comports", list)
    settings = LabSettings(hydraharp={"library": str(tmp_path / "hhlib.so")})
    bench = drivers_with(StandInHid(boards=0), settings, 512)
    assert (bench.correlator.bin_ps, bench.dmd_b.pixels) == (128, 512)
    for name, instrument in zip(NAMES, bench[1:], strict=True):
        with pytest.raises(InstrumentError, match=f"^{name}"):
            instrument.open()
        instrument.close()


WITHOUT_EXTRA = """
import importlib, pkgutil, sys
sys.modules.update(dict.fromkeys(["hid", "pyglet", "serial"]))
import ebitscan.drivers

def import_all(package, but=()):
    for module in pkgutil.iter_modules(package.__path__):
        if module.name not in but:
            imported = importlib.import_module(f"{package.__name__}.{module.name}")
            if module.ispkg:
                import_all(imported, but)

# The simulator and Numba load SciPy, so they come last.
import_all(ebitscan.drivers, but=("sim", "kernels", "live_kernels"))
from ebitscan.drivers.lab import LabSettings, build_instruments
from ebitscan.errors import InstrumentError

settings = LabSettings(hydraharp={"library": "/absent/hhlib.so"})
for instrument in build_instruments(settings, 512)[1:]:
    try:
        instrument.open()
    except InstrumentError as error:
        print(error)
assert not {"bluesky", "ophyd", "scipy"} & set(sys.modules)
import_all(ebitscan.drivers)
"""


def test_without_the_lab_extra_everything_imports_and_open_says_what_to_install():
    output = subprocess.check_output([sys.executable, "-c", WITHOUT_EXTRA], text=True)
    for name, line in zip(NAMES, output.splitlines(), strict=True):
        assert line.startswith(name)
        assert ("HHLib 3" if name == "HydraHarp" else "install hidapi") in line


def test_without_pyglet_alone(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyglet", None)
    hid = StandInHid()
    with pytest.raises(InstrumentError, match=r"DMD A.*cannot import pyglet"):
        drivers_with(hid, LabSettings(), 512).dmd_a.open()
    assert not hid.boards[0].held


def test_a_partial_table_keeps_that_arms_own_defaults():
    settings = LabSettings(dmd_b={"flip_x": True}, basis_b={"momentum_degrees": 44})
    assert (settings.dmd_b.settings.board, settings.dmd_b.settings.monitor) == (1, 1)
    assert settings.basis_b.settings.addresses == ["3", "4", "5"]
    assert (
        LabSettings(**tomllib.loads(tomli_w.dumps(settings.model_dump()))) == settings
    )


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"dmd": {}}, "Extra inputs"),
        ({"hydraharp": {"bin_ps": 100}}, "use 64 or 128"),
        ({"hydraharp": {"sync_level_mv": -50}}, "greater than or equal to 0"),
        ({"dmd_a": {"origin_column": 401}}, "less than or equal to 400"),
        ({"dmd_a": {"monitor": -1}}, "from 0 to 15"),
        ({"dmd_b": {"monitor": "0"}}, "same monitor"),
        ({"dmd_b": {"board": 0}}, "same board"),
        ({"basis_a": {"plate_address": 16}}, "Elliptec address"),
        ({"basis_a": {"plate_address": 1}}, "address of their own"),
        ({"basis_a": {"momentum_degrees": 90}}, "same polarisation"),
        ({"basis_a": {"position_degrees": float("nan")}}, "finite"),
        ({"basis_b": {"plate_address": 0}}, "both use address 0"),
    ],
)
def test_bad_settings(table, message):
    with pytest.raises(ValidationError, match=message):
        LabSettings(**table)


@pytest.mark.parametrize("pixels", [0, 100, 1024])
def test_masks_must_fit_the_mirrors(pixels):
    with pytest.raises(InputError, match="power of two"):
        build_instruments(LabSettings(), pixels)


def test_the_manual_lists_every_key_and_its_examples_are_valid():
    manual = MANUAL.read_text()
    for table in LabSettings().model_dump().values():
        assert [key for key in table if f"`{key}`" not in manual] == []
    examples = re.findall(r"```toml\n(.*?)```", manual, re.DOTALL)
    assert examples
    for example in examples:
        LabSettings(**tomllib.loads(example)["lab"])
