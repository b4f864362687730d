"""The paper's algorithm, driven without a RunEngine."""

from collections import Counter
from itertools import groupby

import numpy as np
import pytest

from ebitscan.core.records import COUNT_KINDS, Node
from ebitscan.drivers.sim.sources import double_gaussian
from ebitscan.sampling import Goal, QuadtreeSampler
from ebitscan.sampling.estimate import ebits_from, leaf_entropy
from tests.benchmarks.paper_figures import figures
from tests.offline import OfflineRun, World
from tests.presets import exact_tree, preset_world
from tests.small import DISTRIBUTIONS

SMALL = World.of(double_gaussian(32, 5, 8), 0.16)


def start(world=SMALL, seconds=1e6, **options):
    options = {"alpha": 0.03, "dwell": 0.1} | options
    sampler = QuadtreeSampler(world.calibration, Goal(), **options)
    return OfflineRun(world, sampler, seconds, seed=1)


def leaves_of(run, name="x"):
    return run.sampler.trees[name].nodes()


def test_totals_then_partition_then_equal_time_for_every_leaf():
    run = start(sweeps=3)
    batches = list(run.batches())
    phases = [batch.requests[0].phase for batch in batches]
    assert [phase for phase, _ in groupby(phases)] == [
        "total",
        "partition",
        "iterative",
    ]
    assert [batch.distribution for batch in batches[:8]] == [*DISTRIBUTIONS] * 2
    for name in DISTRIBUTIONS:
        sweeps = [b for b in batches if b.sweep and b.distribution == name]
        readings = Counter(
            (r.node, r.dwell) for b in sweeps for r in b.requests if r.node
        )
        assert readings == {(str(node), 0.1): 3 for node in leaves_of(run, name)}
    assert run.sampler.ending == "sweeps"


def test_exact_rates_grow_the_exact_tree_of_reference():
    world = preset_world("reference")
    run = start(world, alpha=0.002, beta=0, gamma=0, dwell=0.5)
    run.rng = None
    next(batch for batch in run.batches() if batch.sweep)
    assert [len(leaves_of(run, n)) for n in DISTRIBUTIONS] == [1384, 1366, 1384, 1366]
    exact = exact_tree(world.table("x", "raw"), 0.002)
    assert set(leaves_of(run)) == set(map(Node, exact.a, exact.b, exact.span))


def test_a_perfect_diagonal_needs_three_leaves_a_pixel():
    run = start(World.of(np.eye(32), 0.2, share=0), alpha=0.01, sweeps=1).finish()
    assert len(leaves_of(run)) == 3 * 32 - 2


@pytest.mark.parametrize("resolution", [1, 2, 8])
def test_no_leaf_is_finer_than_the_maximum_resolution(resolution):
    run = start(max_resolution=resolution, sweeps=2).finish()
    assert min(node.span for node in leaves_of(run)) == 32 // resolution
    assert run.certified("raw") < SMALL.true_bound("raw")


def test_a_stricter_beta_or_gamma_prolongs_the_partition():
    def readings(**options):
        batches = start(seconds=600, sweeps=1, **options).batches()
        return sum(len(batch.requests) for batch in batches if not batch.sweep)

    assert readings(gamma=0.9) < readings() < readings(gamma=0.02)
    assert readings(beta=0, gamma=0.02) < readings(beta=6, gamma=0.02)


@pytest.mark.parametrize("extreme", [{"alpha": 1}, {"gamma": 1}, {"beta": 100}])
def test_extreme_settings_still_end_with_a_valid_bound(extreme):
    run = start(seconds=100, **extreme).finish()
    assert run.certified("subtracted") < SMALL.true_bound("subtracted")


def test_a_smaller_alpha_during_the_run_splits_further_and_is_noted():
    run = start(sweeps=4)
    batches = run.batches()
    next(batch for batch in batches if batch.sweep)
    before = len(leaves_of(run))
    run.sampler.retune({"alpha": 0.03})
    run.sampler.retune({"alpha": 0.005})
    assert next(batches).requests[0].phase == "partition"
    run.finish()
    tunings = [body for kind, body in run.sampler.notes if kind == "tuning"]
    assert tunings == [{"alpha": 0.005, "beta": 2, "gamma": 0.15}]
    assert len(leaves_of(run)) > 1.3 * before
    assert set(run.accumulator.sweeps.values()) == {4}
    assert 0 < run.certified("subtracted") < SMALL.true_bound("subtracted")


def test_it_uses_its_time_and_ends_on_a_whole_round():
    run = start(seconds=410).finish()
    assert run.sampler.ending == "time"
    assert 0 <= run.budget.seconds < 40
    assert len(set(run.accumulator.sweeps.values())) == 1


def test_it_stops_at_the_first_round_that_meets_a_target_error():
    run, errors = start(target_error=0.012), []
    for batch in run.batches():
        if batch.sweep and len(set(run.accumulator.sweeps.values())) == 1:
            tilings = [tree.tally.leaves() for tree in run.sampler.trees.values()]
            entropies = [leaf_entropy(leaves, "subtracted") for leaves in tilings]
            errors.append(ebits_from(0, entropies).sigma)
    assert run.sampler.ending == "target error"
    assert errors[-1] <= 0.012 < errors[-2]


def test_a_dark_source_ends_the_run():
    run = start(World.of(np.eye(4), 2.0, rate=0), dwell=10).finish()
    assert run.sampler.ending == "dark"


@pytest.mark.parametrize("figure", COUNT_KINDS)
def test_known_coupling_and_leakage_cost_little_of_the_bound(figure):
    slope = np.linspace(0.6, 1, 32)
    known = {
        "coupling": {name: {"a": slope, "b": slope[::-1]} for name in DISTRIBUTIONS},
        "leakage": {"a": 0.001, "b": 0.001},
    }
    flawed, flawless = (
        start(world, alpha=0.005, dwell=5, sweeps=4).finish().certified(figure)
        for world in (World.of(SMALL.tables, 0.16, **known), SMALL)
    )
    assert flawless - 0.25 < flawed < SMALL.true_bound(figure)


def test_the_calibrated_bench_gives_the_figures_of_the_paper():
    found = figures(preset_world("paper"), seed=100)
    assert found["leaves"] == pytest.approx(6456, rel=0.3)
    assert found["subtracted estimate"] == pytest.approx(7.11, abs=0.1)
    assert found["raw estimate"] == pytest.approx(3.43, abs=0.1)
