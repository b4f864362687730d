"""Each step of the derivation, on random tables, masks, weights and states."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import poisson, unitary_group

from ebitscan.core.records import COUNT_KINDS, Design, Node, Windows
from ebitscan.core.witness import conditional_entropy
from ebitscan.core.witness.bound import LOG_ZERO, entropy_grid, entropy_sum_bound
from ebitscan.core.witness.kraft import InvalidDesign, check_design
from ebitscan.core.witness.leaves import Partition
from ebitscan.sampling.weights import tree_weights
from tests.core.designs import random_design, swept, tree_design
from tests.offline import Accumulator, World, entropy_given_bob
from tests.presets import exact_tree, leaf_shares
from tests.small import DISTRIBUTIONS

PIXELS_OF_A_QUBIT = Partition.of(Node(0, 0, 2).children(), 2)
KAPPA_OF_ONE = Windows(250.0, 40, 2, 6, 4)


def random_world(rng, pixels=8):
    known = {}
    if rng.random() < 0.7:
        known["coupling"] = {"x": {s: rng.uniform(0.3, 1, pixels) for s in "ab"}}
        known["leakage"] = {s: rng.uniform(0, 0.05) for s in "ab"}
    table = rng.random((pixels, pixels)) ** rng.choice([1, 5, 40])
    return World.of(table, 1.0, rate=1e6, share=rng.uniform(0, 0.6), **known)


def test_no_bet_on_a_true_entropy_gains_on_average():
    rng, tested = np.random.default_rng(1), 0
    grid = entropy_grid(8)
    for _ in range(150):
        world = random_world(rng)
        design = random_design(rng, world.calibration)
        _, rows = swept(world, "x", design, 0.0)
        for figure, bets in check_design(
            design, world.calibration, "x", grid
        ).bets.items():
            rates = rows.signal(figure)[0] / rows.live
            entropy = entropy_given_bob(world.table("x", figure))
            thetas = bets[(grid <= entropy) & np.isfinite(bets)]
            gains = (np.outer(thetas, design.unit) - design.weights[figure]) @ rates
            assert (gains <= 1e-6).all()
            tested += len(thetas)
    assert tested > 5000


def test_tree_weights_bound_the_entropy_after_any_number_of_steps():
    rng = np.random.default_rng(2)
    for _ in range(100):
        table, guess = rng.random((2, 16, 16)) ** 30
        partition = exact_tree(guess, rng.uniform(0.01, 0.3))
        shares = leaf_shares(table, partition) / table.sum()
        for basis in (shares, leaf_shares(guess, partition)):
            weights = tree_weights(partition, basis, steps=rng.integers(1, 30))
            lengths = partition.spread(weights * partition.span**2)
            assert np.exp2(-lengths).sum(axis=0).max() <= 1 + 1e-12
            assert weights @ shares >= entropy_given_bob(table) - 1e-12


@pytest.mark.parametrize("figure", COUNT_KINDS)
def test_the_mean_of_a_factor_summed_over_all_counts(figure):
    """``E`` has mean ``exp(-sum of x times the mean signal)``, by direct summation."""
    world = World.of(np.ones((2, 2)), 4.0, rate=0.8, share=0.5, windows=KAPPA_OF_ONE)
    both = dict.fromkeys(COUNT_KINDS, np.ones(1)), dict.fromkeys(COUNT_KINDS, 1.0)
    design = Design(["0:2"], ["0:2"], np.full(1, 2.0), np.ones(1), *both)
    sweep, means = swept(world, "x", design, 0.9)
    mean = 0.0
    for peak, background in itertools.product(range(18), repeat=2):
        counts = {
            "coincidences": np.array([peak]),
            "accidentals": np.array([background]),
        }
        accumulator = Accumulator(world.calibration)
        accumulator.add(sweep, replace(means, **counts))
        chance = poisson.pmf([peak, background], [1.6, 0.8]).prod()
        mean += chance * np.exp(accumulator.sums.evidence["x", figure].log_e)
    signal = 1.6 if figure == "raw" else 0.8
    assert mean == pytest.approx(np.exp(-0.45 * (1 - entropy_grid(2)) * signal))


def test_a_factor_at_or_below_zero_voids_the_bet_even_without_a_count():
    world = World.of(np.eye(2) + 0.1, 4.0, rate=0.0)
    accumulator = Accumulator(world.calibration)
    design = tree_design(world, "x", PIXELS_OF_A_QUBIT)
    stake = 1 / (design.weights["raw"].max() - 0.49)
    accumulator.add(*swept(world, "x", design, stake))
    evidence = accumulator.sums.evidence["x", "raw"].log_e
    assert evidence.tolist() == np.where(entropy_grid(2) < 0.49, LOG_ZERO, 0).tolist()


def test_subtracted_evidence_need_not_be_concave_under_uneven_coupling():
    """Why the joint step may not lean on concavity."""
    coupling = {"x": {"b": [1.0, 0.5]}}
    world = World.of(np.ones((2, 2)), 4.0, windows=KAPPA_OF_ONE, coupling=coupling)
    ones, unit = np.ones(3), np.array([1.0, 0, 0])
    weights = dict.fromkeys(COUNT_KINDS, np.array([0.5, 0.5, 1.0]))
    centre = dict.fromkeys(COUNT_KINDS, 0.5)
    design = Design(["0:2"] * 3, ["0:2", "0:1", "1:2"], ones, unit, weights, centre)
    sweep, rows = swept(world, "x", design, 0.01)
    accumulator = Accumulator(world.calibration)
    accumulator.add(sweep, replace(rows, coincidences=0 * ones, accidentals=100 * unit))
    evidence = accumulator.sums.evidence["x", "subtracted"].log_e
    assert evidence[16] < (evidence[0] + evidence[32]) / 2 - 0.2


def test_no_entropies_that_the_evidence_allows_sum_to_more_than_the_bound():
    rng, grid = np.random.default_rng(3), entropy_grid(2)
    fine, gaps = np.linspace(0, 1, 513), []
    for _ in range(200):
        roughness = rng.choice([0, 3])
        curves = [
            rng.uniform(20, 60) * (grid - rng.uniform(0, 0.9))
            + rng.normal(0, roughness, len(grid))
            for _ in range(2)
        ]
        if rng.random() < 0.3:
            curves[0][rng.integers(len(grid))] = LOG_ZERO
        first, second = (np.interp(fine, grid, curve) for curve in curves)
        allowed = np.add.outer(first, second) < np.log(1 / 0.09)
        allowed &= np.maximum.outer(first, second) < np.log(2 / 0.01)
        largest = np.add.outer(fine, fine)[allowed].max(initial=0)
        gaps.append(entropy_sum_bound([(grid, c) for c in curves], 0.9) - largest)
    assert min(gaps) >= -1e-9
    assert np.median(gaps) < 0.01


def test_the_joint_bound_on_straight_evidence_is_one_margin_not_four():
    grid = entropy_grid(512)
    curves = [(grid, 100 * (grid - h)) for h in (3, 4, 3.5, 2)]
    expected = 12.5 + np.log(1 / 0.009) / 100
    assert entropy_sum_bound(curves, 0.99) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (
            {"weights": dict.fromkeys(COUNT_KINDS, np.full(4, 0.999))},
            "Kraft's inequality",
        ),
        ({"unit": np.array([1.0, 1, 1, 0])}, "do not cover"),
        ({"dwell": np.array([1.0, 1, 1, 0])}, "dwell"),
        ({"mask_a": ["0:3"] * 4}, "bad mask"),
    ],
)
def test_an_invalid_design_adds_nothing(change, reason):
    world = World.of(np.eye(2), 4.0)
    sweep, rows = swept(world, "x", tree_design(world, "x", PIXELS_OF_A_QUBIT), 0.01)
    accumulator = Accumulator(world.calibration)
    before = accumulator.sums
    with pytest.raises(InvalidDesign, match=reason):
        accumulator.add(replace(sweep, design=replace(sweep.design, **change)), rows)
    assert accumulator.sums is before
    assert not any(accumulator.sweeps.values())


def test_dark_counts_can_fool_the_raw_figure_but_not_the_subtracted():
    """The reason for the raw figure's own assumption."""
    world = World.of(np.ones((8, 8)), 1.0, rate=1e4, share=0, windows=KAPPA_OF_ONE)
    # Dark counts are the same on every leaf, so they make small leaves look bright.
    partition = exact_tree(np.eye(8), 0.05)
    apparent = World.of(partition.spread(np.ones(len(partition))), 1.0, share=0)
    design = tree_design(apparent, "x", partition)
    _, rows = swept(world, "x", design, 0.0)
    dark = replace(
        rows, coincidences=rows.coincidences + 1e6, accidentals=rows.accidentals + 1e6
    )
    signals = {figure: dark.signal(figure)[0] for figure in COUNT_KINDS}
    mean = {f: design.weights[f] @ n / n.sum() for f, n in signals.items()}
    assert mean["raw"] < 3 <= mean["subtracted"]


def wootters(state):
    flip = np.kron(*[np.array([[0, -1j], [1j, 0]])] * 2)
    roots = np.sqrt(np.abs(np.linalg.eigvals(state @ flip @ state.conj() @ flip)))
    concurrence = np.clip(2 * roots.max() - roots.sum(), 0, 1)
    p = (1 + np.sqrt(1 - concurrence**2)) / 2
    return -sum(q * np.log2(q) for q in (p, 1 - p) if q > 0)


def test_two_qubit_states_never_exceed_the_formula_of_wootters():
    rng, ratios = np.random.default_rng(4), []
    hadamard = np.kron(*[np.array([[1, 1], [1, -1]])] * 2) / 2
    for _ in range(120):
        ket = np.array([1, 0, 0, 1]) + rng.choice([0, 0.2, 3]) * (
            rng.normal(size=4) + 1j * rng.normal(size=4)
        )
        turn = unitary_group.rvs(4, random_state=rng)
        noise = turn @ np.diag(rng.dirichlet(np.ones(4))) @ turn.conj().T
        mixing = rng.random() ** 4
        state = (1 - mixing) * np.outer(ket, ket.conj()) / np.vdot(ket, ket)
        state += mixing * noise
        first, second = (
            np.abs(np.diag(s)).reshape(2, 2)
            for s in (state, hadamard @ state @ hadamard)
        )
        truth = wootters(state)
        exact = 1 - conditional_entropy(first) - conditional_entropy(second)
        assert exact <= truth + 1e-6
        # One copy on each axis; a pixel product of pi stands for an overlap of 1/2.
        tables = dict(zip(DISTRIBUTIONS, (first, first, second, second), strict=True))
        world = World.of(tables, np.pi, rate=1e6, share=0)
        accumulator = Accumulator(world.calibration)
        for name in DISTRIBUTIONS:
            design = tree_design(world, name, PIXELS_OF_A_QUBIT)
            accumulator.add(*swept(world, name, design, 0.003, rng))
        certified = accumulator.certificate(0.999).lower_limit("raw") / 2
        assert certified <= truth
        ratios.append(certified / max(truth, 0.1))
    assert max(ratios) > 0.98
