"""Calibrating and checking a simulated bench with time tags."""

import re
import threading

import pytest

from ebitscan import EbitscanError, load_bench
from ebitscan.cli import main
from ebitscan.config import BenchCopy
from ebitscan.core.records import Request
from ebitscan.errors import InstrumentError
from ebitscan.plans.calibration import Findings, calibration_scan
from tests.plans.calibration.benches import findings_of, written
from tests.plans.rig import Documents, RealClock, carry_through

TAGGED = """preset = "reference"
optics.pixels = 32
source.sigma_px = { x = 4, y = 4, kx = 4, ky = 4 }
source.schmidt_number = { x = 6, y = 6 }
timing.time_tags = true
flaws.dead_time_ns = { a = 80, b = 50 }
"""


def tagged(folder, extra=""):
    return written(folder, TAGGED + extra)


def open_singles(bench):
    bench.arrange(Request("x", "", "0:32", "0:32", 1))
    return bench.hydraharp.expose(1, bench.calibration.windows).singles_a


@pytest.mark.parametrize("old", ["", "calibration.guard_ns = 30"])
def test_the_guard_is_chosen_written_and_used_by_later_steps(RE, tmp_path, old):
    path = tagged(tmp_path, f"flaws.leakage.a = 0.01\n{old}")
    bench, found, documents = load_bench(path, 1), Findings(), Documents()
    before = bench.calibration
    steps = ["peak", "dead_time", "leakage"]
    RE(calibration_scan(bench, 900, steps=steps), [found, documents])
    assert bench.calibration == before
    BenchCopy(path, tmp_path / "new.toml").write(found.entries)
    new = load_bench(tmp_path / "new.toml").calibration
    assert (new.guard_ns, new.dead_time_ns) == (250, {})
    # The dead time, left in, would make the leak look 14% larger.
    assert 0.009 < new.leakage["a"] <= 0.01 <= new.leakage_most["a"]
    headers = [doc["ebitscan_calibration"] for n, doc in documents if n == "start"]
    guarded = [header["step"] for header in headers if header.get("guard_ns") == 250]
    assert guarded == ["linearity", "leakage"]
    assert not found.steps["linearity"].warnings
    [gaps] = documents.entries("notes", "gaps")
    assert [next(i for i, n in enumerate(gaps[s]) if n) for s in "ab"] == [80, 50]
    assert (
        "Bob's dead time is 50 ns. No afterpulses" in found.steps["dead_time"].facts[1]
    )


def test_afterpulses_and_twilight_pulses_are_reported_and_covered(RE, tmp_path):
    text = TAGGED.replace("a = 80, b = 50", "a = 10, b = 10")
    path = written(
        tmp_path, text + "flaws.afterpulsing.b = 0.02\nflaws.twilight_ns.a = 3"
    )
    found = findings_of(RE, path, ["dead_time"], seconds=200)
    alice, bob, _ = found.steps["dead_time"].facts
    rate = open_singles(load_bench(path, 1))
    twilight, afterpulsing = (
        float(re.search(r"([\d.]+)%", t)[1]) for t in (alice, bob)
    )
    assert "No afterpulses" in alice and "Twilight" not in bob
    assert twilight / 100 == pytest.approx(rate * 3e-9, rel=0.1)
    # Its counting noise is 0.08.
    assert afterpulsing == pytest.approx(2, abs=0.3)
    # Nine tenths of them come within 10 + 30 ln(10) = 79 ns.
    assert 70 <= found.entries["calibration"]["guard_ns"] <= 100


def test_a_detector_that_is_not_linear_in_live_time_is_a_warning(RE, tmp_path):
    bench, found = load_bench(tagged(tmp_path), 1), Findings()
    acquire = bench.hydraharp.driver.acquire_live

    def sagging(*asked):
        counted = acquire(*asked)
        rate = counted.singles_a
        return counted._replace(singles_a=rate * (1 - rate * 1e-8))

    bench.hydraharp.driver.acquire_live = sagging
    RE(calibration_scan(bench, 200, steps=["dead_time"]), found)
    [warning] = found.entries["calibration"]["warnings"]
    assert "Alice's bright rows count" in warning and "too few" in warning


@pytest.mark.parametrize(
    ("extra", "steps", "message"),
    [
        ("flaws.dead_time_ns.a = 900", ["dead_time"], "too little to count"),
        ("calibration.guard_ns = 10", ["leakage"], "windows span 20 ns"),
    ],
)
def test_a_guard_that_cannot_serve_ends_the_calibration(
    RE, tmp_path, extra, steps, message
):
    text = TAGGED.replace("flaws.dead_time_ns = { a = 80, b = 50 }", extra)
    bench = load_bench(written(tmp_path, text), 1)
    before = bench.calibration
    with pytest.raises(EbitscanError, match=message):
        RE(calibration_scan(bench, 60, steps=steps))
    assert bench.calibration == before


def test_a_slow_count_of_gaps_can_be_paused_and_a_failed_one_is_repeated(RE, tmp_path):
    bench, calls = load_bench(tagged(tmp_path), 1), []
    driver, interrupted = bench.hydraharp.driver, threading.Event()
    gaps, bench.clock = driver.gaps, RealClock(bench.clock)

    def awkward(*asked):
        calls.append(gaps(*asked))
        if len(calls) == 1:
            # This returns only if the engine's loop is free.
            RE.request_pause()
            assert interrupted.wait(20)
        elif len(calls) == 2:
            raise InstrumentError("the buffer overran")
        return calls[-1]

    driver.gaps, driver.interrupt = awkward, lambda: calls and interrupted.set()
    documents = carry_through(RE, calibration_scan(bench, 60, steps=["dead_time"]))
    [stored] = documents.entries("notes", "gaps")
    assert stored["a"] == sum(calls[2:])[0].tolist()
    assert documents.entries("notes", "fault") == [
        {"error": "the buffer overran", "count": 1}
    ]


@pytest.mark.parametrize(
    ("line", "code", "said"),
    [
        ("calibration.guard_ns = 250", 0, "ok With a guard time of 250 ns"),
        ("calibration.guard_ns = 150", 0, "WARNING The guard time of 150 ns is too"),
        ("calibration.guard_ns = 80", 1, "PROBLEM The guard time of 80 ns is too"),
        ("calibration.guard_ns = 15", 1, "PROBLEM The coincidence and background"),
        ("", 0, "advice This counter gives time tags"),
    ],
)
def test_check_judges_the_guard(tmp_path, capsys, line, code, said):
    assert (
        main(["check", "--bench", str(tagged(tmp_path, line)), "--seed", "1"]) == code
    )
    assert said in " ".join(capsys.readouterr().out.split())
