"""Calibrating and checking a simulated bench with a detector at both ports."""

import re
from types import SimpleNamespace

import numpy as np
import pytest

from ebitscan import EbitscanError, InputError, load_bench
from ebitscan.cli import main
from ebitscan.core.controls import cone
from ebitscan.plans.calibration import Findings, calibration_scan, checkup_scan
from ebitscan.plans.calibration.cone_limits import innermost, product_limits
from ebitscan.plans.calibration.context import SIGMAS
from tests.faulty import BENCH
from tests.plans.calibration.benches import findings_of, written

BOTH = BENCH + "optics.both_ports = true\ntiming.time_tags = true\n"
UNEQUAL = """flaws.off_port_efficiency = { a = 0.6, b = 1.3 }
flaws.off_port_delay_ns = { a = 3.3, b = -4.2 }
flaws.dead_time_ns = { a = 50, b = 50 }
flaws.off_port_dead_time_ns = { a = 80, b = 60 }
"""


@pytest.mark.parametrize("delays", [(3.3, -4.2), (47.61, 0.12), (-180.0, 215.4)])
def test_each_delay_and_efficiency_is_found_and_the_bench_is_left_alone(
    RE, tmp_path, delays
):
    lines = "flaws.off_port_delay_ns = {{ a = {}, b = {} }}\n".format(*delays)
    lines += "flaws.off_port_efficiency = { a = 0.1, b = 1.3 }\nflaws.jitter_ns = 0.2\n"
    lines += "flaws.off_port_stray_rate.b = 1e6\ncalibration.off_port_delay_ns.a = 1"
    bench, found = load_bench(written(tmp_path, BOTH + lines), 1), Findings()
    before = dict(vars(bench.ports)), bench.calibration
    RE(calibration_scan(bench, steps=["ports", "peak"]), found)
    assert (vars(bench.ports), bench.calibration) == before
    measured = found.entries["calibration"]["off_port_delay_ns"]
    assert [*measured.values()] == pytest.approx(delays, abs=0.03)
    ports = found.steps["ports"]
    ratios = [float(re.search(r"([\d.]+) times", fact)[1]) for fact in ports.facts]
    assert ratios == pytest.approx([0.1, 1.3], abs=0.021)
    assert [text[:29] for text in ports.advice] == ["Alice's off port is very weak"]
    assert found.entries["windows"]["window_ns"] <= 1


def test_the_peak_needs_no_delays_and_only_both_ports_have_the_step(RE, tmp_path):
    found = findings_of(RE, written(tmp_path, BOTH + UNEQUAL), ["peak"])
    assert found.entries["windows"]["delay_ns"] == pytest.approx(20, abs=0.1)
    assert found.entries["windows"]["window_ns"] <= 1
    with pytest.raises(InputError, match="needs both_ports"):
        findings_of(RE, written(tmp_path, BENCH), ["ports"])


def test_a_peak_out_of_reach_is_a_problem(RE, tmp_path):
    path = written(tmp_path, BOTH + "flaws.off_port_delay_ns.b = 900")
    with pytest.raises(EbitscanError, match="Bob's off-port detector sees the beam"):
        findings_of(RE, path, ["ports"])


def swap_alices(tagger):
    acquire = tagger.acquire_ports
    tagger.acquire_ports = lambda pairs, *rest: acquire(
        [pair._replace(alice_off=not pair.alice_off) for pair in pairs], *rest
    )


def swap_off_ports(tagger):
    acquire = tagger.acquire_ports

    def swapped(pairs, *rest):
        return [
            own._replace(singles=own.singles[::-1]) if all(pair[:2]) else own
            for pair, own in zip(pairs, acquire(pairs, *rest), strict=True)
        ]

    tagger.acquire_ports = swapped


@pytest.mark.parametrize(
    ("swap", "words"),
    [
        (swap_alices, "Alice's on and off ports are swapped"),
        (swap_off_ports, "Alice's off-port detector follows DMD B"),
    ],
)
def test_swapped_cables_are_named_and_end_the_check(RE, tmp_path, swap, words):
    bench, found = load_bench(written(tmp_path, BOTH), 1), Findings()
    swap(bench.hydraharp.driver)
    RE(checkup_scan(bench), found)
    assert list(found.steps) == ["ports"] and words in found.steps["ports"].problems[0]


def test_check_judges_the_delays_and_every_dead_time(tmp_path, capsys):
    lines = "calibration = { guard_ns = 180, off_port_delay_ns.a = 3.3 }"
    path = written(tmp_path, BOTH + UNEQUAL + lines)
    assert main(["check", "--bench", str(path), "--seed", "1"]) == 1
    said = " ".join(capsys.readouterr().out.split())
    assert "PROBLEM The peak of Bob's off port lies 4.2" in said
    assert "should last 3 dead times of 80 ns" in said and "Found 1 problem" in said


@pytest.mark.parametrize(("factor", "warnings"), [(1, 0), (0.6, 2)])
def test_check_takes_unequal_cones_for_no_error_in_a_measured_product(
    RE, tmp_path, factor, warnings
):
    lines = """flaws.acceptance_rad_per_px = 2.3
flaws.off_port_acceptance_rad_per_px.a = 1.5
calibration.guard_ns = 150
"""
    for axis, true in {"x": 7 / 128, "y": 6 / 128}.items():
        limits = [0.99 * factor * true, 1.01 * factor * true]
        lines += f"calibration.pixel_product.{axis} = {limits}\n"
    found = Findings()
    RE(checkup_scan(load_bench(written(tmp_path, BOTH + lines), 1)), found)
    assert len(found.steps["pixel_product"].warnings) == warnings


def test_summed_rows_give_the_ports_mean_leak_and_the_true_coupling(RE, tmp_path):
    lines = (
        "flaws.leakage.a = 0.002\nflaws.off_port_leakage = { a = 0.01, b = 0.004 }\n"
    )
    lines += "flaws.coupling.x.a = [0.5, 1]\nflaws.off_port_stray_rate.b = 1e5"
    steps = ["ports", "dead_time", "leakage", "coupling", "pair_loss"]
    path = written(tmp_path, BOTH + UNEQUAL + lines)
    found = findings_of(RE, path, steps, 1800).entries["calibration"]
    assert found["guard_ns"] == 250
    for side, leak in {"a": (0.002 + 0.6 * 0.01) / 1.6, "b": 1.3 * 0.004 / 2.3}.items():
        assert 0.85 * leak < found["leakage"][side] < leak < found["leakage_most"][side]
    # The knots at a quarter and three quarters of the width.
    curve = found["coupling"]["x"]["a"]
    assert curve[4] / curve[12] == pytest.approx(0.625 / 0.875, abs=0.03)
    assert min(found["coupling"]["x"]["b"]) > 0.95
    low, high = found["pair_loss_ns"]
    assert low < 0 < high < low + 10


def test_the_narrower_cone_counts_and_a_dead_off_port_is_a_warning(RE, tmp_path):
    """tests/benchmarks/unequal_ports.py goes on to a scan."""
    lines = """flaws.acceptance_rad_per_px = { a = 2.3, b = 2.9 }
flaws.off_port_acceptance_rad_per_px.a = 2.0
flaws.off_port_efficiency.b = 0
flaws.dark_rate = 500"""
    steps = ["ports", "dead_time", "pixel_product"]
    findings = findings_of(RE, written(tmp_path, BOTH + lines), steps, 1800)
    found = findings.entries["calibration"]
    [warning] = found["warnings"]
    assert "Bob's off-port detector is dead" in warning
    widths = found["acceptance_rad_per_px"]
    assert widths == pytest.approx({"a": 2.0, "b": 2.9}, rel=0.04)
    for axis, true in {"x": 7 / 128, "y": 6 / 128}.items():
        low, high = found["pixel_product"][axis]
        assert low < true < high < 1.2 * low
        low, high, _ = found["cone_edges_px"][axis]["a"]
        assert 0.75 < (high - low) / 2 / (2.0 / true) < 1


def test_the_edges_lie_inside_both_cones_at_every_depth_that_a_run_counts():
    rng = np.random.default_rng(0)
    for cones in rng.uniform([0, 90, 0], [30, 120, 8], (200, 2, 3)):
        low, high, blur = innermost(cones.tolist())
        for depth in cone._DEPTHS:
            assert low + depth * blur > max(cones @ [1, 0, depth]) - 0.01
            assert high - depth * blur < min(cones @ [0, 1, -depth]) + 0.01
    # A wide cone that is softer costs the narrow one nothing.
    assert innermost([[0, 128, 6], [20, 108, 2]])[:2] == [20, 108]


def test_two_products_are_pooled_unless_they_disagree():
    def limits(*logs):
        arms = [SimpleNamespace(product=np.exp(x), product_error=0.01) for x in logs]
        return np.log(product_limits(arms))

    margins = SIGMAS * 0.01 * np.array([-1, 1])
    assert limits(0, 0.02) == pytest.approx(0.01 + margins / np.sqrt(2))
    assert limits(0, 0.1) == pytest.approx(margins + np.array([0, 0.1]))
