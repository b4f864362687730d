"""Scans through all of the real drivers, with counts from the pixels really shown."""

import json
import subprocess
import sys
import threading
import tomllib
from itertools import product

import numpy as np
import pytest
import tomli_w
from bluesky.utils import RunEngineInterrupted

from ebitscan import load_bench, open_store
from ebitscan.cli import main
from ebitscan.drivers.sim.photons import Detector, Light, photon_tags
from ebitscan.drivers.timetags.tags import DETECTORS
from ebitscan.errors import InstrumentError
from ebitscan.masks import decode
from ebitscan.plans import acquisition, quadtree_scan
from tests.drivers.standins.lab import ACTIVE_AREA
from tests.drivers.standins.records import tag_records
from tests.drivers.standins.screen import display_processes

PAIRS_PER_MS = 400
PEAK_BIN = 156
QUICK = ["--dwell", "5ms", "--alpha", "0.2", "--sweeps", "2", "--time", "24s"]


def partners(a, b, momentum):
    """The share of pairs that pass: one cell each of a 2 x 2 grid is a qubit."""
    return float((a * (b[::-1, ::-1] if momentum else b)).mean())


@pytest.fixture
def bench_file(lab, tmp_path, monkeypatch):
    def light(milliseconds, bins, bin_ps):
        a, b = (arm.mirrors()[ACTIVE_AREA] for arm in (lab.a, lab.b))
        assert lab.a.basis() == lab.b.basis() is not None
        histogram = np.zeros(bins)
        share = partners(a, b, lab.a.basis() == "momentum")
        histogram[PEAK_BIN] = milliseconds * PAIRS_PER_MS * share
        return histogram, 1e7 * a.mean(), 1e7 * b.mean()

    lab.hydraharp.light = light
    monkeypatch.setitem(sys.modules, "hid", lab.hid)
    entries = {
        "preset": "lab",
        "optics": {
            "pixels": 2,
            "pixel_product": {"x": np.pi, "y": np.pi},
            "acceptance_rad_per_px": 100,
        },
        "calibration": {"dead_time_ns": {"a": 0, "b": 0}},
        "timing": {"mask_change_s": 0.0, "basis_change_s": 0.1},
        "lab": lab.table,
    }
    path = tmp_path / "lab.toml"
    path.write_text(tomli_w.dumps(entries))
    return path


def assert_safe(lab):
    for arm in (lab.a, lab.b):
        assert arm.transmission() == {"position": 0, "momentum": 0}
        assert arm.board.standby and not arm.board.held and not arm.board.refused
        assert not arm.bus.collisions and not arm.bus.handles
    assert not lab.hydraharp.state.is_open and not display_processes()


def rows_of(run):
    for name, doc in run.documents():
        if name == "event_page" and "coincidences" in doc["data"]:
            for values in zip(*doc["data"].values(), strict=True):
                yield dict(zip(doc["data"], values, strict=True))


def fail_from(lab, count):
    light, calls = lab.hydraharp.light, iter(range(10**6))

    def failing(*arguments):
        if next(calls) == count:
            lab.hydraharp.faults["GetHistogram"] = -32
        return light(*arguments)

    lab.hydraharp.light = failing


def test_a_whole_scan(lab, bench_file, tmp_path, capsys):
    store = str(tmp_path / "runs")
    options = ["--store", store, "--json", *QUICK]
    assert main(["run", "--bench", str(bench_file), *options]) == 0
    said = capsys.readouterr()
    result = json.loads(said.out)
    assert result["complete"] and not result["simulated"]
    assert "not calibrated" in said.err
    # Two perfect qubits, one in each axis.
    assert result["subtracted"]["estimate"] == pytest.approx(2)
    assert "does not state the coupling" in result["subtracted"]["reason"]
    run = open_store(store).run()
    rows = list(rows_of(run))
    assert {row["distribution"] for row in rows} == {"x", "y", "kx", "ky"}
    for row in rows:
        a, b = (decode(row[f"mask_{side}"], 2)[None] for side in "ab")
        share = partners(a, b, row["distribution"].startswith("k"))
        assert row["coincidences"] == round(row["dwell"] * 1000) * PAIRS_PER_MS * share
        assert row["singles_b"] == 1e7 * b.mean()
    header = run.start["ebitscan"]
    assert header["bench"]["settings"]["windows"]["window_ns"] == 1.0
    windows = header["calibration"]["windows"]
    assert windows["peak"] * windows["bin_ps"] == 1024
    calls = lab.hydraharp.calls
    assert calls.count("Initialize") == 1 and calls.count("ClearHistMem") == len(rows)
    assert_safe(lab)


def test_a_whole_scan_with_both_ports(lab, bench_file, tmp_path, capsys):
    rng, gains = np.random.default_rng(0), np.outer([1, 0.6], [1, 1.3])
    detectors = [Detector(50), Detector(50), Detector(80, delay_ps=7300)]
    detectors.append(Detector(80, delay_ps=-4100))

    def light(milliseconds, bins, bin_ps):
        a, b = (arm.mirrors()[ACTIVE_AREA] for arm in (lab.a, lab.b))
        lights = []
        for hers, his in product((0, 1), repeat=2):
            share = partners(a != hers, b != his, lab.a.basis() == "momentum")
            rate = 1000 * PAIRS_PER_MS * gains[hers, his] * share
            channels = DETECTORS[2 * hers], DETECTORS[1 + 2 * his]
            # The recording is stopped long before its end.
            lights.append(Light(milliseconds / 20_000, rate, 300, 300, channels))
        lab.hydraharp.reads = [tag_records(photon_tags(rng, lights, detectors))]
        return np.zeros(bins), 0, 0

    lab.hydraharp.light, lab.hydraharp.state.inputs = light, 4
    entries = tomllib.loads(bench_file.read_text())
    entries["optics"]["both_ports"] = True
    delays = {"a": 7.3, "b": -4.1}
    entries["calibration"] = {"guard_ns": 250, "off_port_delay_ns": delays}
    inputs = {"time_tags": True, "alice_off_channel": 2, "bob_off_channel": 3}
    entries["lab"]["hydraharp"] |= inputs
    bench_file.write_text(tomli_w.dumps(entries))
    store = str(tmp_path / "runs")
    options = ["--store", store, "--json", *QUICK, "--sweeps", "1"]
    assert main(["run", "--bench", str(bench_file), *options]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["complete"]
    assert result["subtracted"]["estimate"] == pytest.approx(2, abs=0.05)
    for row in rows_of(open_store(store).run()):
        a, b = (decode(row[f"mask_{side}"], 2)[None] for side in "ab")
        share = partners(a, b, row["distribution"].startswith("k"))
        mean = 1000 * PAIRS_PER_MS * row["dwell"] * gains.mean() * share
        assert abs(row["coincidences"] - mean) < 4.5 * np.sqrt(mean + 1)
    assert_safe(lab)


def test_a_lasting_fault_leaves_the_bench_safe_and_the_run_resumes(
    lab, bench_file, tmp_path, capsys
):
    store = ["--store", str(tmp_path / "runs"), "--json"]
    fail_from(lab, 6)
    assert main(["run", "--bench", str(bench_file), *store, *QUICK]) == 1
    said = capsys.readouterr()
    assert "HH_GetHistogram" in said.err and json.loads(said.out)["acquisitions"] == 6
    assert_safe(lab)
    lab.hydraharp.faults.clear()
    bench_file.unlink()
    assert main(["resume", *store]) == 0
    assert json.loads(capsys.readouterr().out)["subtracted"]["estimate"] > 1.9
    assert_safe(lab)


def test_an_abort_in_a_long_dwell_leaves_the_bench_safe(RE, lab, bench_file):
    light = lab.hydraharp.light
    abort = threading.Thread(target=RE.abort)

    def aborting(*arguments):
        abort.start()
        return light(*arguments)

    lab.hydraharp.light = aborting
    with pytest.raises(RunEngineInterrupted):
        RE(quadtree_scan(load_bench(bench_file), dwell=600))
    abort.join()
    assert_safe(lab)


def test_a_crash_in_a_callback_leaves_the_bench_safe(RE, lab, bench_file):
    with pytest.raises(ZeroDivisionError):
        plan = quadtree_scan(load_bench(bench_file), dwell=0.005)
        RE(plan, {"event": lambda name, doc: 1 / 0})
    assert_safe(lab)


def test_one_missing_instrument_closes_those_already_open(RE, lab, bench_file):
    lab.hydraharp.faults["OpenDevice"] = -2
    with pytest.raises(InstrumentError, match="HydraHarp"):
        RE(quadtree_scan(load_bench(bench_file)))
    assert not display_processes() and not any(b.held for b in lab.hid.boards)


@pytest.mark.parametrize("swapped", [False, True])
def test_check_sees_swapped_monitors(lab, bench_file, monkeypatch, capsys, swapped):
    for dwell in ("settling._WATCH", "settling._REFERENCE", "checkup._PEAK_SECONDS"):
        monkeypatch.setattr(f"ebitscan.plans.calibration.{dwell}", 0.02)
    if swapped:
        lab.a.screen, lab.b.screen = lab.b.screen, lab.a.screen
    assert main(["check", "--bench", str(bench_file)]) == swapped
    said = capsys.readouterr().out
    assert "The peak is at 20.03 ns" in said
    assert ("DMD A darkens the other arm" in said) == swapped
    assert_safe(lab)


WITHOUT_EXTRA = """
import sys
sys.modules.update(dict.fromkeys(["hid", "pyglet", "serial"]))
from ebitscan.cli import main
sys.exit(main(["run", "--time", "60s", "--json", "--store", sys.argv[1]]))
"""


def test_without_the_lab_extra_the_package_simulates(tmp_path):
    output = subprocess.check_output([sys.executable, "-c", WITHOUT_EXTRA, tmp_path])
    assert json.loads(output)["acquisitions"] > 50


@pytest.mark.parametrize("fault", ["stopped board", "dead detector"])
def test_a_fault_while_the_masks_stay_the_same_stores_no_row(
    lab, bench_file, tmp_path, capsys, monkeypatch, fault
):
    monkeypatch.setattr(acquisition, "RETRY_WAITS", (0,))
    light, calls = lab.hydraharp.light, iter(range(10**6))

    def failing(*arguments):
        if next(calls) < 2:
            return light(*arguments)
        lab.a.board.running = fault != "stopped board"
        return np.zeros(arguments[1]), 1e3 * (fault == "stopped board"), 1e3

    # A real run begins with three rows of open mirrors.
    lab.hydraharp.light = failing
    options = ["--store", str(tmp_path / "runs"), "--json", *QUICK]
    assert main(["run", "--bench", str(bench_file), *options]) == 1
    said = capsys.readouterr()
    assert json.loads(said.out)["acquisitions"] == 2
    assert ("DMD A" if fault == "stopped board" else "Alice's detector") in said.err


def test_a_failed_open_leaves_all_paths_blocked(lab, bench_file, tmp_path):
    lab.a.board.plugged = lab.b.board.plugged = False
    assert (
        main(["run", "--bench", str(bench_file), "--store", str(tmp_path / "r")]) == 1
    )
    assert (
        lab.a.transmission() == lab.b.transmission() == {"position": 0, "momentum": 0}
    )
