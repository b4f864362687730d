"""Gaps are drawn here one by one, from a detector whose flaws are known."""

import numpy as np
import pytest

from ebitscan.plans.calibration.recovery import (
    GAP_BINS,
    Recovery,
    choose_guard,
    recovery,
)


def drawn(rate, dead, afterpulsing=0, decay=100, twilight=0, ringing=0, tags=10**6):
    rng = np.random.default_rng(1)
    waits = rng.exponential(1e9 / rate, tags)
    echoes = rng.exponential(decay, tags)
    waits = np.where(rng.random(tags) < afterpulsing, np.minimum(waits, echoes), waits)
    gaps = dead + waits * (rng.random(tags) >= twilight)
    gaps[rng.random(tags) < ringing] = 5
    return np.bincount(np.minimum(gaps.astype(int), GAP_BINS - 1), minlength=GAP_BINS)


@pytest.mark.parametrize(
    ("rate", "dead"), [(2e4, 24.6), (3e5, 80), (3e6, 50.2), (1e6, 0), (1e5, 1000)]
)
def test_a_detector_with_only_a_dead_time(rate, dead):
    found = recovery(drawn(rate, dead))
    assert dead - 1 < found.dead_ns <= dead + 1
    assert found.rate == pytest.approx(rate, rel=0.01)
    assert (found.afterpulsing, found.twilight) == (0, 0)


def test_afterpulses_and_twilight_pulses_are_told_apart():
    found = recovery(drawn(1e5, 50, afterpulsing=0.02, twilight=0.003))
    assert found.dead_ns == 50
    assert found.afterpulsing == pytest.approx(0.02, abs=0.002)
    assert found.twilight == pytest.approx(0.003, abs=0.0003)
    assert found.quiet_ns == pytest.approx(50 + 100 * np.log(10), abs=40)
    assert recovery(drawn(1e5, 50, afterpulsing=0.02)).twilight == 0


def test_a_ringing_pulse_does_not_pass_for_a_short_dead_time():
    assert recovery(drawn(1e6, 80, ringing=0.002)).dead_ns == 80


@pytest.mark.parametrize(
    "options",
    [
        {"rate": 1e5, "dead": 50, "tags": 100},
        {"rate": 1e5, "dead": 2e4},
        {"rate": 1e10, "dead": 50},
    ],
    ids=["dim", "slow", "saturated"],
)
def test_nothing_is_read_from_too_few_gaps(options):
    assert recovery(drawn(**options)) is None


@pytest.mark.parametrize(
    ("rate", "quiet", "span", "guard"),
    [
        (1e5, 80, 20, 250),
        (1e5, 80, 333, 340),
        (1e5, 700, 20, 700),
        # Three quarters of the time stay live at ln(4 / 3) / 6e5 = 479 ns.
        (3e5, 700, 20, 480),
        (3e6, 700, 20, 250),
    ],
)
def test_the_guard_covers_what_it_must_and_what_it_can_afford(rate, quiet, span, guard):
    sides = Recovery(rate, 24, 0, 0.01, 0, quiet), Recovery(rate, 80, 0, 0, 0, 80)
    assert choose_guard(sides, span) == guard
