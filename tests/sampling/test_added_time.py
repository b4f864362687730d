"""Going on only while the bound looks low does not raise the error rate.

With two pixels the weights are nearly the best, so only the margin guards the bound.
"""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np

from ebitscan.core.records import Goal
from ebitscan.sampling import QuadtreeSampler
from tests.offline import OfflineRun, World

WORLD = World.of(np.eye(2) + 0.1, 2.0, rate=2e4)
GOAL, RUNS = Goal(confidence=0.7, favour="raw"), 30


def is_too_high(seed):
    """Whether a run's bound, and its estimate, ever exceed the truth in four parts."""
    sampler = QuadtreeSampler(WORLD.calibration, GOAL, dwell=0.5)
    run, truth = OfflineRun(WORLD, sampler, 45, seed), WORLD.true_bound("raw")
    part = SimpleNamespace(goal=GOAL, settings={"sweeps": None, "target_error": None})
    by_estimate = False
    for _ in range(4):
        before = run.accumulator.sweeps["x"]
        assert run.finish().accumulator.sweeps["x"] > before
        certificate = run.accumulator.certificate(GOAL.confidence)
        means = (certificate.bets[name, "raw"].entropy().value for name in WORLD.tables)
        by_estimate |= certificate.ceiling - sum(means) > truth
        if certificate.lower_limit("raw") > truth:
            return True, by_estimate
        sampler.extend(part, 0.0)
        run.budget = replace(run.budget, seconds=30)
    return False, by_estimate


def test_the_bound_keeps_its_confidence_where_the_estimate_does_not():
    by_bound, by_estimate = np.mean([is_too_high(seed) for seed in range(RUNS)], axis=0)
    assert 0 < by_bound <= 1 - GOAL.confidence < by_estimate
