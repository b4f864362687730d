"""The SLM's driver, on slmsuite's own simulated panel."""

import importlib
import inspect
import json
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
import tomli_w
from scipy.stats import kstest
from slmsuite.hardware.slms.simulated import SimulatedSLM

from ebitscan import InputError, load_bench
from ebitscan.cli import main
from ebitscan.drivers.slm import masks, panel
from ebitscan.drivers.slm.masks import SlmMasks
from ebitscan.drivers.slm.settings import VENDORS, SlmSettings
from ebitscan.errors import InstrumentError
from tests.drivers.test_whole_scan import PAIRS_PER_MS, PEAK_BIN, QUICK, partners
from tests.holograms import phase_of

ALICE = {
    "vendor": "simulated",
    "options": {"resolution": [40, 20]},
    "wavelength_nm": 810,
    "pitch_um": 8,
    "size_px": 16,
    "period_px": 4,
    "crosstalk_px": 0.3,
    "response_s": 0,
    "delay_s": 0,
    "frame_hz": 1e5,
}
BOB = ALICE | {"origin_column": 22, "origin_row": 3}
SQUARES = np.s_[:16, :16], np.s_[3:19, 22:38]
MASK = np.array([True, False, True, True])


class Panel(SimulatedSLM):
    """It counts its writes, and can be made to fail."""

    writes, fault, is_closed = 0, None, False

    def __init__(self, resolution=(40, 20), wav_um=0.81, **options):
        super().__init__(resolution, wav_um=wav_um, **options)

    def _set_phase_hw(self, display):
        self.writes += 1
        if self.fault:
            raise self.fault

    def close(self):
        self.is_closed = True


def driver(arm, table, slm=None, **changes):
    return SlmMasks(arm, SlmSettings(**table | changes), 4, slm)


@pytest.fixture
def shared():
    slm = Panel()
    both = driver("a", ALICE, slm), driver("b", BOB, slm)
    for own in both:
        own.open()
    yield slm, *both
    slm.fault = None
    for own in both:
        own.close()


def first_order(slm, square):
    """The share of each block of 4 x 4 pixels' amplitude that goes diagonally."""
    tilt = np.pi / 2 * np.add.outer(range(16), range(16))
    field = np.exp(1j * (phase_of(slm, square) - tilt))
    return np.abs(field.reshape(4, 4, 4, 4).mean(axis=(1, 3)))


def test_open_pixels_send_their_light_to_the_first_order(shared):
    slm, alice, bob = shared
    alice.show(MASK, "x", 0)
    bob.show(~MASK, "y", 0)
    assert first_order(slm, SQUARES[0]) == pytest.approx(
        np.tile(1.0 * MASK, (4, 1)), abs=1e-9
    )
    assert first_order(slm, SQUARES[1]) == pytest.approx(
        np.tile(1.0 - MASK, (4, 1)).T, abs=1e-9
    )
    beside = np.ones(slm.shape, bool)
    beside[SQUARES[0]] = beside[SQUARES[1]] = False
    assert set(slm.display[beside]) == {slm.display[0, 4]}


def test_a_flip_reverses_the_mask_and_not_the_grating():
    own = driver("a", ALICE, slm := Panel(), flip_x=True)
    own.open()
    own.show(MASK, "x", 0)
    assert first_order(slm, SQUARES[0])[0] == pytest.approx(1.0 * MASK[::-1], abs=1e-9)
    assert own.recentring("x", -0.25) == "lab.dmd_a.origin_column = 4"
    own.close()
    assert np.ptp(slm.display) == 0 and not slm.is_closed


def test_masks_that_change_together_take_one_write(shared, monkeypatch):
    slm, *both = shared
    monkeypatch.setattr(panel, "_GATHER_S", 30)
    before = slm.writes
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda own: own.show(MASK, "x", 0), both))
    monkeypatch.undo()
    assert slm.writes == before + 1
    assert all(first_order(slm, square)[0, 0] > 0.99 for square in SQUARES)


@pytest.mark.parametrize(("settle", "expected"), [(0.0, 0.35), (0.5, 0.5)])
def test_it_waits_for_the_crystals_whatever_it_is_told(monkeypatch, settle, expected):
    slept = []
    still = SimpleNamespace(perf_counter=lambda: 7.0, sleep=slept.append)
    for module in (masks, panel):
        monkeypatch.setattr(module, "time", still)
    own = driver("a", ALICE, Panel(), delay_s=0.2, response_s=0.03, frame_hz=50)
    own.open()
    for _ in range(400):
        own.show(MASK, "x", settle)
    own.close()
    assert slept[::2] == pytest.approx([expected] * 400)
    # So a count begins anywhere in a frame. The driver's chance has no seed.
    assert kstest(np.array(slept[1::2]) * 50, "uniform").pvalue > 1e-9


def test_two_panels_take_turns_at_the_random_wait(monkeypatch):
    inside, overlaps = threading.Lock(), []

    def sleep(_):
        overlaps.append(not inside.acquire(blocking=False))
        time.sleep(0.01)
        inside.release()

    monkeypatch.setattr(panel, "time", SimpleNamespace(sleep=sleep))
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(panel.wait_part_of_a_frame, [60] * 4))
    assert overlaps == [False] * 4


def test_a_failed_write_and_a_stranger_s_drawing_are_errors(shared):
    slm, alice, _ = shared
    slm.fault = OSError("cable")
    with pytest.raises(InstrumentError, match=r"SLM A: writing a frame failed.*cable"):
        alice.show(MASK, "x", 0)
    slm.fault = None
    alice.show(MASK, "x", 0)
    alice.check()
    slm.set_phase(None)
    with pytest.raises(InstrumentError, match="something else drew"):
        alice.check()
    with pytest.raises(InstrumentError, match="a mask of 4 pixels"):
        alice.show(MASK[:3], "x", 0)


def test_one_handle_serves_both_arms_until_the_last_closes(monkeypatch):
    made = []
    monkeypatch.setattr(
        "slmsuite.hardware.slms.simulated.SimulatedSLM",
        lambda **given: made.append(Panel(**given)) or made[-1],
    )
    with pytest.raises(InstrumentError, match="the panel has 40 x 20 pixels"):
        driver("a", ALICE, origin_row=5).open()
    assert made.pop().is_closed
    alice, bob = driver("a", ALICE), driver("b", BOB)
    alice.open(), bob.open()
    with pytest.raises(InstrumentError, match="already in use by SLM A"):
        driver("a", ALICE).open()
    alice.close()
    assert [(slm.wav_um, slm.is_closed) for slm in made] == [(0.81, False)]
    bob.close()
    assert made[0].is_closed


@pytest.mark.parametrize(
    ("options", "key"),
    [({"wav_um": 1}, "wavelength_nm"), ({"pitch_um": 9}, "pitch_um")],
)
def test_an_object_that_contradicts_the_file_is_refused(options, key):
    with pytest.raises(InstrumentError, match=f"{key} is"):
        driver("a", ALICE, Panel(**options)).open()


def test_without_slmsuite_the_error_names_the_extra(monkeypatch):
    for name in [name for name in sys.modules if name.startswith("slmsuite")]:
        monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(InstrumentError, match="extra 'slm'"):
        driver("a", ALICE).open()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("vendor", VENDORS.values(), ids=VENDORS)
def test_each_vendor_s_class_takes_what_we_pass(vendor):
    module, name = vendor.name.split(":")
    kind = getattr(importlib.import_module(f"slmsuite.hardware.slms.{module}"), name)
    base = kind.__mro__[1]
    known = {*inspect.signature(kind).parameters, *inspect.signature(base).parameters}
    assert {*vendor.options, "wav_um", "wav_design_um", "pitch_um"} <= known


def real_bench(bob=(), instruments=None, **tables):
    tables = {"optics": {"pixels": 4, "acceptance_rad_per_px": 3}} | tables
    make = {"make": "slm"}
    lab = {"dmd_a": ALICE | make, "dmd_b": BOB | make | dict(bob)}
    return load_bench("lab", lab=lab, instruments=instruments, **tables)


def test_a_bench_file_gives_the_pitch_the_deflection_and_the_wait():
    slow = {"vendor": "own", "options": {}, "response_s": 0.05, "period_px": 8}
    bench = real_bench(
        slow, {"dmd_b": Panel()}, calibration={"coupling_tolerance": 0.1}
    )
    assert bench.calibration.deflection == pytest.approx({"a": 2 * np.pi, "b": np.pi})
    assert bench.calibration.coupling_tolerance > 0.1
    assert (bench.dmd_a.driver.pitch_um, bench.mask_change) == (32, 0.25)
    assert bench.calibration.grating_fault().startswith("Bob's grating is too coarse")


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"bob": {"origin_column": 15}}, "overlap on one SLM"),
        ({"bob": {"options": {}}}, "the same keys in options"),
        ({"bob": {"frame_hz": 50}}, "share an SLM, but not its frame_hz"),
        ({"bob": {"vendor": "os:system"}}, "should be 'hamamatsu', 'holoeye'"),
        ({"bob": {"options": {"sdk_path": "x"}}}, "has no option 'sdk_path'"),
        ({"bob": {"vendor": "own", "options": {}}}, "give your slmsuite object"),
        ({"bob": {"size_px": 14}}, "whole multiple of optics.pixels"),
        ({"bob": {"crosstalk_px": 0.6}}, "too fine .* Raise period_px to 5"),
        ({"bob": {"response_s": True}}, "response_s"),
        (
            {"optics": {"pixels": 4, "acceptance_rad_per_px": 3, "cone": "slit"}},
            "round",
        ),
    ],
)
def test_mistakes_in_the_file_are_named(given, words):
    with pytest.raises(InputError, match=words):
        real_bench(**given)


def test_an_slmsuite_object_needs_its_table():
    with pytest.raises(InputError, match=r'needs make = "slm" in \[lab.dmd_a\]'):
        load_bench("lab", instruments={"dmd_a": Panel()})


def test_a_whole_scan_on_one_panel(lab, tmp_path, monkeypatch, capsys):
    slm = Panel()
    monkeypatch.setattr(
        "slmsuite.hardware.slms.simulated.SimulatedSLM", lambda **_: slm
    )

    def light(milliseconds, bins, bin_ps):
        a, b = (first_order(slm, square) ** 2 for square in SQUARES)
        histogram = np.zeros(bins)
        share = partners(a, b, lab.a.basis() == "momentum")
        histogram[PEAK_BIN] = round(milliseconds * PAIRS_PER_MS * share)
        return histogram, 1e7 * a.mean(), 1e7 * b.mean()

    lab.hydraharp.light = light
    make = {"make": "slm"}
    entries = {
        "preset": "lab",
        "optics": {"pixels": 2, "pixel_product": np.pi, "acceptance_rad_per_px": 6},
        "timing": {"mask_change_s": 0.0, "basis_change_s": 0.1},
        "lab": lab.table | {"dmd_a": ALICE | make, "dmd_b": BOB | make},
    }
    (path := tmp_path / "lab.toml").write_text(tomli_w.dumps(entries))
    options = ["--store", str(tmp_path / "runs"), "--json", *QUICK]
    assert main(["run", "--bench", str(path), *options]) == 0
    result = json.loads(capsys.readouterr().out)
    # Two perfect qubits, one in each axis.
    assert result["complete"] and result["subtracted"]["estimate"] == pytest.approx(2)
    assert slm.is_closed and np.ptp(slm.display) == 0
