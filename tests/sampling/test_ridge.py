import numpy as np
import pytest

from ebitscan.core.records import DISTRIBUTIONS
from ebitscan.core.witness.balance import is_balanced
from ebitscan.sampling import Goal, RidgeSampler
from ebitscan.sampling.ridge.model import table as model_table
from tests.benchmarks import coverage_ridge
from tests.offline import OfflineRun, World, entropy_given_bob
from tests.sources import shaped, world_of

PIXELS = 128


def narrow(**shape):
    return shaped(PIXELS, **{"width": lambda b: 0.9, **shape})


def run_ridge(world, seconds, seed=1, **goal):
    sampler = RidgeSampler(world.calibration, Goal(**goal), seconds)
    return OfflineRun(world, sampler, seconds, seed).finish()


@pytest.mark.parametrize(
    "table",
    [
        narrow(centre=lambda b: 0.7 * b - 11, middle=9.0),
        narrow(centre=lambda b: b + 0.008 * b**2),
        narrow(width=lambda b: 0.25),
        narrow(width=lambda b: np.exp(b / 30)),
        np.eye(PIXELS),
        narrow() * (np.abs(np.arange(PIXELS) - 64) > 6),
        narrow() * (np.abs(np.arange(PIXELS) - 63.5) > 12),
        narrow() + narrow(centre=lambda b: -b),
        narrow(centre=lambda b: b - 8) + narrow(centre=lambda b: b + 8),
    ],
    ids=[
        "tilted and off centre",
        "curved",
        "narrower than a pixel",
        "varying width",
        "a perfect diagonal",
        "a hole in Bob's beam",
        "a wide gap in it",
        "crossed",
        "parallel",
    ],
)
def test_ten_minutes_come_close_to_any_ridges(table, request):
    world = world_of(table)
    run = run_ridge(world, 600)
    # With two ridges, the fit often needs longer to find every arm.
    most = 2.5 if request.node.callspec.id in ("crossed", "parallel") else 1.3
    assert 0 < world.true_bound("subtracted") - run.certified("subtracted") < most


def test_the_fit_finds_a_curved_centre_line_and_its_width():
    def centre(b):
        return 0.8 * b + 0.008 * b**2 + 3

    world = world_of(narrow(centre=centre, width=lambda b: 1.5))
    model = run_ridge(world, 150).sampler.scouts["x"].model()
    fitted = model_table(model.segments, PIXELS) + 1e-30
    places = np.arange(PIXELS) + 0.5 - PIXELS / 2
    lit = np.abs(places) < 20
    found = places @ fitted / fitted.sum(axis=0)
    assert np.sqrt(np.mean((found - centre(places))[lit] ** 2)) < 0.4
    truth = entropy_given_bob(world.tables["x"])
    assert entropy_given_bob(fitted) == pytest.approx(truth, abs=0.15)


def test_favouring_raw_tightens_the_raw_figure():
    world = world_of(narrow())
    favoured = run_ridge(world, 150, favour="raw").certified("raw")
    assert run_ridge(world, 150).certified("raw") < favoured < world.true_bound("raw")


@pytest.mark.parametrize("scale", [1, 100])
def test_calibrated_coupling_and_leakage_cost_little(scale):
    slope = (scale * np.linspace(0.6, 1.0, PIXELS)).tolist()
    world = world_of(
        narrow(),
        coupling={name: {"a": slope, "b": slope} for name in DISTRIBUTIONS},
        leakage={"a": 0.002, "b": 0.002},
        rate=26400 / scale**2,
    )
    certified = run_ridge(world, 900).certified("subtracted")
    assert 0 < world.true_bound("subtracted") - certified < 0.7


def test_every_sweep_is_balanced_even_without_a_ridge():
    world = world_of(np.random.default_rng(0).random((32, 32)) ** 30)
    run = OfflineRun(world, RidgeSampler(world.calibration, Goal(), 100), 100, seed=1)
    designs = [batch.sweep.design for batch in run.batches() if batch.sweep]
    assert len(designs) >= 4
    assert all(is_balanced(design, 32) for design in designs)


def test_a_steady_drift_within_a_sweep_cancels():
    world = world_of(narrow())
    run = OfflineRun(world, RidgeSampler(world.calibration, Goal(), 200), 200, seed=1)
    batch = next(batch for batch in run.batches() if batch.sweep)
    design, rows = batch.sweep.design, world.measure(batch.requests)
    steady = rows.signal("subtracted")[0] / rows.live
    clock = np.cumsum(design.dwell + 0.05)
    entropies = [
        design.weights["subtracted"] @ rates / (design.unit @ rates)
        for rates in (steady, steady * (1 + 0.03 * clock / clock[-1]))
    ]
    # One open row at the start would make this 0.15 bit.
    assert abs(entropies[1] - entropies[0]) < 0.01


def test_a_product_state_certifies_nothing():
    beam = np.exp(-0.5 * ((np.arange(64) - 31.5) / 6) ** 2)
    world = World.of(np.outer(beam, beam), 1 / (2 * 6**2))
    run = run_ridge(world, 300)
    assert max(run.certified("raw"), run.certified("subtracted")) < 0
    assert all(run.accumulator.sweeps.values())


@pytest.mark.parametrize("seconds", [0.01, 1, 4, 9, 25])
def test_a_very_short_run_stays_within_its_time(seconds):
    run = run_ridge(world_of(shaped(32, width=lambda b: 0.5)), seconds)
    assert run.budget.seconds >= -1e-6
    assert run.certified("subtracted") < 6


def test_a_source_that_the_model_does_not_describe_is_not_overstated():
    table = coverage_ridge.SOURCES["ridge, with a faint second one"]
    assert coverage_ridge.misses(table, 100) <= 10


def test_the_same_weights_overstate_without_their_margin():
    table = coverage_ridge.SOURCES["ridge, with a faint second one"]
    assert coverage_ridge.misses(table, 100, coverage_ridge.without_margin) > 30
