import numpy as np
import pytest
from ebitscan.sampling.ridge.families import Frame
from ebitscan.sampling.ridge.weighing import level_groups

from ebitscan.records import DISTRIBUTIONS
from ebitscan.sampling import Goal, QuadtreeSampler, RidgeSampler
from ebitscan.sampling.ridge.fit import first_guess
from tests.benchmarks import coverage_ridge
from tests.offline import OfflineRun, World, entropy_given_bob
from tests.sources import shaped, world_of

PIXELS = 128


def narrow(**shape):
    return shaped(PIXELS, **{"width": lambda b: 0.9, **shape})


def run_ridge(world, seconds, seed=1, **goal):
    sampler = RidgeSampler(world.calibration, Goal(**goal), seconds)
    return OfflineRun(world, sampler, seconds, seed).finish()


def fallbacks(run):
    notes = run.sampler.notes
    return {body["distribution"] for kind, body in notes if kind == "fallback"}


@pytest.mark.parametrize(
    "table",
    [
        narrow(centre=lambda b: 0.7 * b - 11, middle=9.0),
        narrow(centre=lambda b: b + 0.008 * b**2),
        narrow(width=lambda b: 0.25),
        narrow(width=lambda b: np.exp(b / 30)),
        np.eye(PIXELS),
        narrow() * (np.abs(np.arange(PIXELS) - 64) > 6),
    ],
    ids=[
        "tilted and off centre",
        "curved",
        "narrower than a pixel",
        "varying width",
        "a perfect diagonal",
        "a hole in Bob's beam",
    ],
)
def test_comes_within_half_an_ebit_of_any_single_ridge(table):
    world = world_of(table)
    run = run_ridge(world, 600)
    assert 0 < world.true_bound("subtracted") - run.certified("subtracted") < 0.5
    assert not fallbacks(run)


def test_the_fit_finds_a_curved_centre_line_and_its_width():
    def centre(b):
        return 0.8 * b + 0.008 * b**2 + 3

    world = world_of(narrow(centre=centre, width=lambda b: 1.5))
    ridge = run_ridge(world, 150).sampler.scouts["x"].ridge()
    bob = np.arange(PIXELS) + 0.5 - PIXELS / 2
    lit = np.abs(bob) < 20
    assert ridge.centre[lit] - PIXELS / 2 == pytest.approx(centre(bob[lit]), abs=0.5)
    truth = entropy_given_bob(world.tables["x"])
    assert entropy_given_bob(ridge.rates() + 1e-30) == pytest.approx(truth, abs=0.15)


def test_favouring_raw_tightens_the_raw_figure():
    world = world_of(narrow())
    favoured = run_ridge(world, 150, favour="raw").certified("raw")
    assert run_ridge(world, 150).certified("raw") < favoured < world.true_bound("raw")


def test_calibrated_coupling_and_leakage_cost_little():
    slope = np.linspace(0.6, 1.0, PIXELS).tolist()
    world = world_of(
        narrow(),
        coupling={name: {"a": slope, "b": slope} for name in DISTRIBUTIONS},
        leakage={"a": 0.002, "b": 0.002},
    )
    certified = run_ridge(world, 300).certified("subtracted")
    assert 0 < world.true_bound("subtracted") - certified < 0.5


def test_two_ridges_fall_back_to_a_tree_that_beats_the_quadtree():
    world = world_of(narrow() + narrow(centre=lambda b: -b))
    run = run_ridge(world, 7200)
    quadtree = QuadtreeSampler(world.calibration, Goal())
    rival = OfflineRun(world, quadtree, 7200, seed=1).finish().certified("subtracted")
    assert fallbacks(run) == set(DISTRIBUTIONS)
    assert 0 < rival < run.certified("subtracted") < world.true_bound("subtracted")


def test_a_fallback_tree_leaves_time_to_sweep_it():
    run = run_ridge(world_of(np.roll(np.eye(PIXELS), 40, axis=0)), 300)
    assert fallbacks(run)
    assert all(run.certifier.sweeps.values())


def test_only_the_distributions_without_a_ridge_fall_back():
    crossed = narrow() + narrow(centre=lambda b: -b)
    assert fallbacks(run_ridge(world_of(narrow(), crossed), 300)) == {"kx", "ky"}


def test_a_product_state_certifies_nothing():
    beam = np.exp(-0.5 * ((np.arange(64) - 31.5) / 6) ** 2)
    world = World.of(np.outer(beam, beam), 1 / (2 * 6**2))
    run = run_ridge(world, 300)
    assert max(run.certified("raw"), run.certified("subtracted")) < 0
    assert all(run.certifier.sweeps.values())


@pytest.mark.parametrize("seconds", [0.01, 1, 4, 9, 25])
def test_a_very_short_run_stays_within_its_time(seconds):
    run = run_ridge(world_of(shaped(32, width=lambda b: 0.5)), seconds)
    assert run.budget.seconds >= -1e-6
    assert run.certified("subtracted") < 6


def test_a_ramp_counts_the_distance_from_the_ridge():
    ridge = first_guess(np.eye(64))
    family = Frame(ridge, 1e-3).ramp(near=2, far=6, step=1, period=16)
    painted = (family.alice.T * family.scale) @ family.bob
    distance = np.abs((np.arange(64) - 30 + 8) % 16 - 8)
    assert len(family.scale) == 16
    assert painted[:, 30] == pytest.approx(np.clip((distance - 2) / 4, 0, 1))


def test_columns_are_grouped_only_where_a_group_pays():
    levels, shares = np.array([0.0, 1.0, 0.01, 1.02]), np.full(4, 0.25)
    assert level_groups(levels, shares, price=0.05).tolist() == [1, 0, 1, 0]
    assert len(set(level_groups(levels, shares, price=1e-4))) == 4
    assert len(set(level_groups(levels, shares, price=1.0))) == 1


def test_a_source_that_the_model_does_not_describe_is_not_overstated():
    table = coverage_ridge.SOURCES["ridge, with a faint second one"]
    assert coverage_ridge.misses(table, 100) <= 10
