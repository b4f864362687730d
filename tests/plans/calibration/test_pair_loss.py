"""Pairs over singles show what high rates lose, and nothing else."""

import pytest

from tests.benchmarks.hidden_effects import DIODES, TWILIGHT, both
from tests.faulty import BENCH
from tests.plans.calibration.benches import findings_of, written

DEAD = both("flaws.dead_time_ns", 50)
LEAKY = (
    DEAD + both("flaws.leakage", 0.01) + "flaws.dark_rate = 3e4\nflaws.drift = 0.02\n"
)


@pytest.mark.parametrize(
    ("lines", "loss_ns"),
    [
        (LEAKY + "flaws.acceptance_rad_per_px = 1.2", 0),
        (LEAKY + "flaws.acceptance_rad_per_px = 2.4", 0),
        # A run charges for this one itself.
        (DIODES + both("flaws.jitter_growth", 0.2), 0),
        (TWILIGHT, 10),
        (TWILIGHT + "timing.time_tags = true", 0),
        # Only Alice's side loses these, for 60 ns.
        (DEAD + "flaws.start_stop = true\nflaws.delay_ns = 110", 30),
        # A loss of 0.5% for each million a second is what 5 ns of dead time take.
        (
            both("flaws.warming", 0.005)
            + "flaws.warming_time_s = 1e-4\ntiming.time_tags = true\n"
            + DEAD,
            5,
        ),
    ],
    ids=["narrow", "wide", "jitter", "twilight", "tags", "start-stop", "live time"],
)
def test_the_limits_hold_the_true_loss(RE, tmp_path, lines, loss_ns):
    path, steps = written(tmp_path, BENCH + lines), ["peak", "dead_time", "pair_loss"]
    low, high = findings_of(RE, path, steps, 5400).entries["calibration"][
        "pair_loss_ns"
    ]
    assert low < loss_ns < high < low + 6


def test_too_few_pairs_give_no_limits(RE, tmp_path):
    path = written(tmp_path, BENCH + "source.coincidence_rate = 30")
    finding = findings_of(RE, path, ["pair_loss"], 60).steps["pair_loss"]
    assert finding.entries == {"calibration": {"pair_loss_ns": None}}
    assert "too few pairs" in finding.advice[0]


def test_the_window_holds_the_peak_at_low_rates_too(RE, tmp_path):
    path = written(tmp_path, BENCH + "flaws.delay_growth_ns.b = 1")
    windows = findings_of(RE, path, ["peak"]).entries["windows"]
    middle, half = windows["delay_ns"], windows["window_ns"] / 2
    # Bob counts 1.7 million a second with open mirrors, and half that behind a mask.
    assert middle - half < 20.85 and middle + half > 21.7
