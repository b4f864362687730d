"""A small, seeded version of the coverage benchmark."""

import pytest

from ebitscan.core import certificate
from tests.benchmarks.coverage import families, most_misses
from tests.benchmarks.coverage_quadtree import SCENARIOS


@pytest.mark.parametrize("name", SCENARIOS)
def test_the_certificate_misses_no_more_often_than_allowed(name):
    scenario = SCENARIOS[name]
    count = 20 if scenario.learned else 50
    by_certificate, by_estimate = scenario.misses(count)
    assert by_certificate <= 0.1 * count
    if scenario.luckiest and not scenario.learned:
        assert by_estimate > most_misses(count)


def test_a_bound_with_too_small_a_margin_would_fail(monkeypatch):
    honest = certificate.entropy_sum_bound
    monkeypatch.setattr(
        certificate, "entropy_sum_bound", lambda *args: honest(*args) - 0.012
    )
    assert SCENARIOS["tight, many counts, raw"].misses(50)[0] > most_misses(50)


def test_the_benchmark_finds_these_scenarios():
    assert "quadtree" in families()
