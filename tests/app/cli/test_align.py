"""The commands align, check and calibrate, as far as they measure the ridges."""

import io
import json
import re
import signal
import subprocess
import sys

import pytest
import tomli_w
from matplotlib.figure import Figure

from ebitscan import load_bench
from ebitscan.app.forecast import forecast
from ebitscan.callbacks import AlignmentView
from ebitscan.cli import main
from ebitscan.plans import align_scan
from ebitscan.views.plots.alignment import draw_alignment
from tests.plans.alignment.hands import gaussian

KEEP = [f"--keep={step}" for step in ("settling", "dead_time", "leakage", "coupling")]
KEEP += ["--keep=pixel_product", "--keep=pair_loss"]


def bench_file(folder, flaws=None, **source):
    entries = {"preset": "reference", **gaussian(**source), "flaws": flaws or {}}
    (path := folder / "bench.toml").write_text(tomli_w.dumps(entries))
    return str(path)


def said(capsys, *words):
    assert main([*words, "--seed", "1"]) == 0
    return capsys.readouterr().out


def calibrated(capsys, folder, bench, *more):
    files = ["--out", str(folder / "out.toml"), "--store", str(folder / "runs")]
    return said(
        capsys, "calibrate", "--bench", bench, "--time=2m", *files, *KEEP, *more
    )


def test_a_log_gets_plain_lines_and_no_claim(tmp_path, capsys):
    text = said(capsys, "align", "--bench", bench_file(tmp_path))
    assert "would allow" in text and "certify nothing" in text
    assert "at least" not in text and "\x1b" not in text


def test_ctrl_c_is_the_usual_end(tmp_path):
    words = ["align", "--bench", bench_file(tmp_path), "--time", "10h", "--json"]
    with subprocess.Popen(
        [sys.executable, "-m", "ebitscan", *words],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as child:
        assert json.loads(child.stdout.readline())["refresh"] == 1
        child.send_signal(signal.SIGINT)
        _, errors = child.communicate()
    assert child.returncode == 0
    assert "has ended" in errors and "Traceback" not in errors


def test_a_terminal_is_redrawn_and_the_window_follows(RE, tmp_path, monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    class Window(list):
        def send(self, frame, show, urgent):
            self.append(frame)

    window, module = Window(), "ebitscan.views.callbacks.alignment"
    monkeypatch.setattr(f"{module}.can_draw", lambda: True)
    monkeypatch.setattr(f"{module}.connect", lambda link: (window, None))
    monkeypatch.setattr(f"{module}._KEPT", 3)
    view = AlignmentView(terminal := Terminal())
    RE(align_scan(load_bench(bench_file(tmp_path), 1), 12), view)
    *tables, _ = parts = re.split(r"\x1b\[(\d+)F\x1b\[J", terminal.getvalue())
    assert [table.count("\n") for table in tables[::2]] == list(map(int, parts[1::2]))
    assert len(window) == view.history[-1]["refresh"] + 1 > len(view.history) == 3
    draw_alignment(figure := Figure(), window[-1])
    assert figure.get_suptitle().startswith("Ended.")


def test_check_ends_with_the_bound_to_expect(tmp_path, capsys):
    bench = bench_file(tmp_path)
    text = said(capsys, "check", "--bench", bench)
    assert "no problems and no warnings" in text
    ebits = float(re.search(r"about ([\d.]+) ebits", text.splitlines()[-1])[1])
    assert ebits == pytest.approx(forecast(bench).subtracted.expected, abs=0.25)


@pytest.mark.parametrize(
    ("flaws", "source", "words"),
    [
        ({}, {"schmidt": 1.2}, "would certify nothing. The ridges are too wide"),
        ({}, {"schmidt": 2, "coincidence_rate": 400}, "nothing. Give it --time"),
        ({"acceptance_rad_per_px": 0.3}, {}, "overfill"),
        ({"stuck_basis": ["a"]}, {}, "would certify nothing"),
        (
            {"coupling": {"kx": {"a": [0.6]}}},
            {},
            "Alice counts 40% fewer singles in mo",
        ),
    ],
)
def test_check_warns_of_a_poor_bench(tmp_path, capsys, flaws, source, words):
    text = said(capsys, "check", "--bench", bench_file(tmp_path, flaws, **source))
    assert words in " ".join(text.partition("WARNING")[2].split())
    assert "no warnings" not in text


def test_calibrate_ends_with_the_bound_to_expect(tmp_path, capsys):
    bench = bench_file(tmp_path)
    text = calibrated(capsys, tmp_path, bench)
    assert "ebitscan run" in text and "ebits in" in text.splitlines()[-1]
    found = json.loads(calibrated(capsys, tmp_path, bench, "--json"))
    assert found["before_a_run"] == []
    assert found["forecast"]["subtracted"]["expected"] == pytest.approx(
        forecast(bench).subtracted.expected, abs=0.25
    )


@pytest.mark.parametrize(
    ("flaws", "words"),
    [
        ({"beam_offset_px": {"y": {"b": 20}}}, "Centre the beam"),
        ({"dead_time_ns": {"a": 80, "b": 80}}, "not calibrated for dead time"),
        ({"beam_offset_px": {"y": {"b": 20}}, "dead_time_ns": 80}, "Centre the beam"),
        ({"acceptance_rad_per_px": 0.3}, "overfill"),
    ],
)
def test_calibrate_recommends_no_run_that_would_fail(tmp_path, capsys, flaws, words):
    text = calibrated(capsys, tmp_path, bench_file(tmp_path, flaws))
    assert "ebitscan run" not in text and (tmp_path / "out.toml").exists()
    last = text.splitlines()[-1]
    assert last.startswith("Put this right first") and words in last
