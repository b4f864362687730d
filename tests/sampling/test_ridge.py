from dataclasses import replace

import numpy as np
import pytest

from ebitscan.core.records import Block, Layout
from ebitscan.core.witness.balance import is_balanced
from ebitscan.drivers.sim.sources import double_gaussian
from ebitscan.sampling import Budget, Goal, RidgeSampler
from ebitscan.sampling.ridge.model import table as model_table
from tests.benchmarks import coverage_ridge
from tests.offline import Accumulator, OfflineRun, World, entropy_given_bob
from tests.sources import shaped, world_of

PIXELS = 128
DISTRIBUTIONS = Layout().distributions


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
def test_ten_minutes_come_close_to_any_ridges(table):
    world = world_of(table)
    run = run_ridge(world, 600)
    assert 0 < world.true_bound("subtracted") - run.certified("subtracted") < 0.8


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


STEPS = Budget(0.0, 0.05, 1.0)
BURSTS = Budget(0.0, 0.012, 1.0, per_mask=0.011, busy=(0.25, 0.25), slack=1.05)
TEST_SECONDS, CLOSING_SECONDS = 3.0, 5.0
OPEN_SINGLES = 1e8


def small_world():
    schmidt = {"x": 7, "y": 6}
    tables = {
        name: double_gaussian(64, 8, schmidt[name[-1]], anticorrelated="k" in name)
        for name in DISTRIBUTIONS
    }
    return World.of(tables, {axis: k / (2 * 8**2) for axis, k in schmidt.items()})


class SwitchedRun:
    """A run with a switching test after every few sweeps, and one at its end.

    `history` holds the notes, and each block with the seconds that it took.
    """

    def __init__(self, world, seconds, pace=STEPS, sweeps_per_test=4):
        self.world, self.seconds, self.pace = world, seconds, pace
        self.sweeps_per_test = sweeps_per_test
        self.sampler = RidgeSampler(world.calibration, Goal(), seconds)
        self.budget = replace(
            pace, seconds=seconds - CLOSING_SECONDS, reserved=CLOSING_SECONDS
        )
        self.rng, self.history, self.batches = np.random.default_rng(1), [], []

    @property
    def sweeps(self):
        return [
            event.sweep
            for event, _ in self.history
            if isinstance(event, Block) and event.sweep
        ]

    def lose(self, seconds):
        self.budget = replace(self.budget, seconds=self.budget.seconds - seconds)

    def step(self):
        """Measure one batch, and return it."""
        batch = self.sampler.propose(self.budget)
        self.history += [(note, 0.0) for note in self.sampler.notes]
        self.sampler.notes.clear()
        if batch is None:
            return None
        budget = self.budget.with_shared_masks()
        assert budget.allows([batch])
        # Sweeps count their means, so that two runs differ only by their masks.
        rows = self.world.measure(batch.requests, None if batch.sweep else self.rng)
        # Diffraction takes some light, so a burst ends sooner than planned.
        light = 0.9 * np.array([rows.singles_a, rows.singles_b]) / OPEN_SINGLES
        counting = float(rows.dwell @ budget.slowdown(*light))
        seconds = budget.cost([batch.distribution], len(rows), counting)
        block = Block(
            rows.select(batch.sweep.order) if batch.sweep else rows, batch.sweep
        )
        self.sampler.absorb(block)
        self.history.append((block, seconds))
        self.batches.append(batch)
        self.budget = replace(self.budget, momentum="k" in batch.distribution)
        self.lose(seconds)
        is_due = batch.sweep and len(self.sweeps) % self.sweeps_per_test == 0
        if is_due and self.budget.seconds > 2 * TEST_SECONDS:
            self.history.append(("test", TEST_SECONDS))
            self.budget = replace(self.budget, momentum=not self.budget.momentum)
            self.lose(TEST_SECONDS)
        return batch

    def finish(self):
        while self.step():
            pass
        return self

    def resumed(self, events):
        """A new run, after that many events. Untested sweeps get their time back."""
        run = SwitchedRun(self.world, self.seconds, self.pace, self.sweeps_per_test)
        kept = self.history[:events]
        tested = max((i for i, (e, _) in enumerate(kept) if e == "test"), default=0)
        for index, (event, seconds) in enumerate(kept):
            if isinstance(event, tuple):
                run.sampler.recall(*event)
            elif isinstance(event, Block):
                if event.sweep and index > tested:
                    event, seconds = Block(event.rows, None), 0.0
                run.sampler.absorb(event)
            run.history.append((event, seconds))
            run.lose(seconds)
        return run

    def first_sweep(self):
        """Return its place in the history."""
        return next(
            i for i, (e, _) in enumerate(self.history) if getattr(e, "sweep", None)
        )

    def certified(self):
        accumulator = Accumulator(self.world.calibration)
        for event, _ in self.history:
            if isinstance(event, Block) and event.sweep:
                accumulator.add(event.sweep, event.rows)
        return accumulator.certificate().lower_limit("subtracted")


@pytest.mark.parametrize("pace", [STEPS, BURSTS], ids=["steps", "bursts"])
@pytest.mark.parametrize("sweeps_per_test", [4, 2, 1])
def test_sweeps_fill_the_time_that_switching_tests_leave(pace, sweeps_per_test):
    run = SwitchedRun(small_world(), 90, pace, sweeps_per_test).finish()
    assert sorted(s.distribution for s in run.sweeps) == sorted(DISTRIBUTIONS)
    assert 0 <= run.budget.seconds < 1.5
    assert run.certified() > 2.8


@pytest.mark.parametrize("pace", [STEPS, BURSTS], ids=["steps", "bursts"])
@pytest.mark.parametrize("sweeps_per_test", [4, 1])
def test_a_run_resumed_at_any_point_loses_little(pace, sweeps_per_test):
    whole = SwitchedRun(small_world(), 90, pace, sweeps_per_test).finish()
    first, certified = whole.first_sweep(), whole.certified()
    for events in [first // 3, first - 1, *range(first, len(whole.history) + 1)]:
        run = whole.resumed(events).finish()
        assert run.certified() > certified - 0.3
        assert sorted(s.distribution for s in run.sweeps) == sorted(DISTRIBUTIONS)
        assert run.budget.seconds < 1.5
        if events >= first:
            assert all(batch.sweep for batch in run.batches)


def test_a_resumed_early_stage_is_completed_before_the_next_begins():
    whole = SwitchedRun(small_world(), 600, sweeps_per_test=1).finish()
    run = whole.resumed(whole.first_sweep() + 6).finish()
    assert run.batches[0].sweep and not run.batches[1].sweep
    lengths = [float(sweep.design.dwell.sum()) for sweep in run.sweeps]
    assert lengths[3] == pytest.approx(lengths[0], rel=0.1)
    assert run.certified() > whole.certified() - 0.1


def test_a_resumed_run_with_a_bound_and_little_time_ends():
    whole = SwitchedRun(small_world(), 600).finish()
    run = whole.resumed(len(whole.history) - 1)
    run.lose(run.budget.seconds - 10)
    assert len(run.sweeps) == 4
    assert run.step() is None


@pytest.mark.parametrize("lost", [-8, 25])
def test_the_last_sweeps_share_a_change_of_the_budget(lost):
    run = SwitchedRun(small_world(), 90)
    while not run.step().sweep:
        pass
    run.lose(lost)
    lengths = [seconds for _, seconds in run.finish().history[-3:]]
    assert len(run.sweeps) == 4
    assert np.ptp(lengths) < 1.5
    assert 0 <= run.budget.seconds < 0.5


def test_a_long_run_repeats_its_designs_and_drops_rounds_for_lost_time():
    run = SwitchedRun(world_of(shaped(32, width=lambda b: 0.5)), 7200)
    while run.budget.seconds > 4000:
        run.step()
    before = len(run.sweeps)
    run.lose(2000)
    last = run.finish().sweeps[before:]
    assert min(sweep.design.dwell.sum() for sweep in last) > 100
    assert len({id(sweep.design) for sweep in last}) <= len(last) * 2 / 3
    assert 0 <= run.budget.seconds < 5


def test_only_the_distributions_of_the_layout_are_measured():
    world = small_world()
    world.calibration = replace(world.calibration, layout=Layout(("y",)))
    run = SwitchedRun(world, 60).finish()
    assert {batch.distribution for batch in run.batches} == {"y", "ky"}
    assert len(run.sweeps) == 2
    assert run.budget.seconds < 0.5
