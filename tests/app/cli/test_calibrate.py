import json
import sys

import numpy as np
import pytest
import tomli_w
from serial.tools import list_ports

from ebitscan import load_bench, open_store
from ebitscan.app.config.loading import read_bench_file
from ebitscan.app.config.schema import CalibrationTable
from ebitscan.cli import main
from ebitscan.plans.calibration import Findings
from tests.drivers.standins.dlpc350 import StandInHid
from tests.plans.calibration.benches import SMALL_ROUGH, written
from tests.small import small_bench_file


def command(*words):
    return main([str(word) for word in words])


def flat(text):
    return " ".join(text.split())


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("calibrated")
    files = ["--bench", written(folder, SMALL_ROUGH), "--out", folder / "out.toml"]
    files += ["--time", "4h"]
    assert command("calibrate", *files, "--seed", 1, "--store", folder / "runs") == 0
    return folder


def test_each_value_is_near_the_truth_and_on_its_safe_side(folder):
    settings = read_bench_file(folder / "out.toml")
    found, true = settings.calibration, settings.flaws
    assert settings.windows.delay_ns == pytest.approx(true.delay_ns, abs=0.13)
    assert 1 <= settings.timing.mask_change_s / true.settle_s < 1.3
    for side in "ab":
        assert 1 <= found.dead_time_ns[side] / true.dead_time_ns[side] < 1.05
        assert 0.9 < found.leakage[side] / true.leakage[side] <= 1
        for name, offsets in true.beam_offset_px.items():
            centre = found.beam_centre_px[name][side]
            assert centre == pytest.approx(32 + offsets[side], abs=0.4)
            assert found.beam_sigma_px[name][side] == pytest.approx(7, abs=0.4)


def test_coupling_is_right_to_two_sigmas_from_the_centre(folder):
    true = read_bench_file(folder / "out.toml").flaws
    calibration = load_bench(folder / "out.toml").calibration
    for name, sides in true.coupling.items():
        for side, knots in sides.items():
            beam = 32 + round(true.beam_offset_px[name][side]) + np.arange(-14, 14)
            real = np.interp(beam, np.linspace(0, 63, len(knots)), knots)
            ratio = calibration.efficiency(name, side)[beam] / real
            # The outer bands are counted to 1.5%; uncorrected, they are 10% off.
            assert np.abs(ratio / ratio.mean() - 1).max() < 3 * 0.015
            assert np.log(ratio).std() < 0.5 * np.log(real).std()


def test_the_steps_are_numbered_and_told_apart(folder, capsys):
    assert command("runs", "--store", folder / "runs") == 0
    lines = capsys.readouterr().out.splitlines()[1:]
    assert [line.split()[1] for line in lines] == list("12345678")
    steps = ("peak", "settling", "beams", "dead time", "leakage", "coupling")
    steps += ("pixel product", "pair loss")
    assert all(f": {step} " in line for step, line in zip(steps, lines, strict=True))


def test_the_stored_runs_give_the_same_findings(folder):
    findings = Findings()
    for run in open_store(folder / "runs").runs():
        for name, doc in run.documents():
            findings(name, doc)
    known = read_bench_file(folder / "out.toml").calibration.model_dump()
    assert len(known["runs"]) == 8
    again = CalibrationTable(**findings.entries["calibration"]).model_dump()
    for key, value in findings.entries["calibration"].items():
        assert known[key] == (None if value == {} else again[key])


def test_check_lists_every_problem_until_the_bench_is_calibrated(folder, capsys):
    assert command("check", "--bench", folder / "bench.toml", "--seed", 1) == 1
    said = flat(capsys.readouterr().out)
    for words in ("misses most of the peak", "Old masks", "not calibrated for dead"):
        assert words in said
    assert command("check", "--bench", folder / "out.toml", "--seed", 1) == 0
    assert "no problems and no warnings" in capsys.readouterr().out


def test_a_scan_warns_only_of_an_uncalibrated_bench(folder, tmp_path, capsys):
    for name, warned in (("bench.toml", True), ("out.toml", False)):
        options = ["--time", "60s", "--store", tmp_path, "--json"]
        assert command("run", "--bench", folder / name, *options) == warned
        said = capsys.readouterr()
        assert json.loads(said.out)["simulated"]
        assert ("not calibrated" in said.err) == warned


def test_kept_values_stay(tmp_path, capsys):
    path = small_bench_file(tmp_path, "[calibration]\ncoupling.x.a = [1, 0.5]")
    keep = [
        f"--keep={step}"
        for step in ("coupling", "leakage", "dead_time", "pixel_product", "pair_loss")
    ]
    out = tmp_path / "out.toml"
    options = ["--time", "60s", "--store", tmp_path / "runs", *keep]
    assert command("calibrate", "--bench", path, "--out", out, *options) == 0
    assert f"--bench {out} --plan ridge --store " in capsys.readouterr().out
    known = read_bench_file(out).calibration
    assert known.coupling == {"x": {"a": [1, 0.5]}}
    assert list(known.runs) == ["peak", "settling", "beams"]


def test_a_failed_calibration_writes_no_file(tmp_path, capsys):
    path, out = small_bench_file(tmp_path, "[flaws]\ndelay_ns = 900"), tmp_path / "o"
    store = ["--store", tmp_path / "runs"]
    assert command("calibrate", "--bench", path, "--out", out, *store) == 1
    assert "no coincidences" in capsys.readouterr().err and not out.exists()
    assert command("calibrate", "--bench", path, "--out", path, *store) == 2


def test_check_names_each_missing_instrument(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(list_ports, "comports", list)
    monkeypatch.setitem(sys.modules, "hid", StandInHid(boards=0))
    lab = {"preset": "lab", "lab": {"hydraharp": {"library": "absent.so"}}}
    assert command("check", "--bench", written(tmp_path, tomli_w.dumps(lab))) == 1
    said = flat(capsys.readouterr().out)
    for name in ("DMD A", "DMD B", "HydraHarp", "Basis selector A", "Basis selector B"):
        assert f"PROBLEM {name}" in said
    assert "A scan will be refused" in said and "5 problems" in said
