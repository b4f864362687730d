import numpy as np
import pytest

from ebitscan.core.certificate import Certificate
from ebitscan.core.masks import stack
from ebitscan.core.older import Uncontrolled
from ebitscan.core.records import COUNT_KINDS, Design, Sweep
from ebitscan.core.witness.balance import is_balanced, open_weights
from ebitscan.sampling import Batch, Goal, QuadtreeSampler, RidgeSampler
from ebitscan.sampling.weights import valid_design
from ebitscan.verify.documents import flags
from ebitscan.verify.sweeps import form_of
from tests.offline import Accumulator, OfflineRun, World, entropy_given_bob
from tests.sources import shaped, world_of

TERM = [
    ("0:2", "1:3", 1),
    ("0:2", "0:1,3:4", -1),
    ("2:4", "1:3", -1),
    ("2:4", "0:1,3:4", 1),
]
OPEN = [("0:4", "0:4", 5)]


@pytest.mark.parametrize(
    ("rows", "kind"),
    [
        (OPEN + TERM, "balanced"),
        (OPEN + TERM + TERM + [("", "", 3)], "balanced"),
        ([*OPEN, ("0:4", "0:1,1:2", 2), ("0:4", "2:4", -2)], "balanced"),
        (OPEN + TERM[:3], None),
        (OPEN + TERM[:2], None),
        (OPEN + TERM + TERM[:1], None),
        ([*OPEN, ("0:4", "0:2", 2)], None),
        ([*OPEN, ("0:2", "0:2", -2), ("2:4", "2:4", 0)], "charged"),
    ],
)
def test_both_checkers_tell_the_kind_of_a_design(rows, kind):
    alice, bob, weights = map(list, zip(*rows, strict=True))
    unit = np.eye(len(rows))[0]
    each = dict.fromkeys(COUNT_KINDS, np.array(weights, float))
    design = Design(alice, bob, unit + 1, unit, each, dict.fromkeys(COUNT_KINDS, 0.0))
    assert is_balanced(design, 4) == (kind == "balanced")
    if kind != "balanced":
        assert (open_weights(design, 4) is not None) == (kind == "charged")
    masks = (flags(side, {"pixels": 4}) for side in (alice, bob))
    assert form_of(design.to_document(), *masks) == kind


def last_design(sampler, world, seconds):
    batches = OfflineRun(world, sampler, seconds, seed=1).batches()
    return [b.sweep.design for b in batches if b.sweep and b.distribution == "x"][-1]


def rates_behind(design, psi, collected, leak=0.0):
    """Rates for any operators between 0 and 1 behind the two masks."""
    alice, bob = (
        np.sqrt(np.where(stack(masks, len(psi)), 1, leak))
        for masks in (design.mask_a, design.mask_b)
    )
    fields = alice[:, :, None] * psi * bob[:, None, :]
    return (fields * (collected[0] @ fields @ collected[1])).sum(axis=(1, 2))


@pytest.fixture(scope="module")
def narrow_beam():
    """A table of rank 5, and random optics that collect its open beam whole."""
    left, sizes, right = np.linalg.svd(np.sqrt(shaped(32, width=lambda b: 0.8)))
    psi = left[:, :5] * sizes[:5] @ right[:5]
    rng, collected = np.random.default_rng(0), []
    for modes in (left, right.T):
        others = modes[:, 5:] @ np.linalg.qr(rng.normal(size=(27, 27)))[0]
        collected.append(np.eye(32) - others * rng.random(27) @ others.T)
    return psi / np.linalg.norm(psi), collected


def mean_weight(design, rates):
    return design.weights["subtracted"] @ rates / (design.unit @ rates)


def test_a_ridge_sweep_reads_the_same_behind_any_optics(narrow_beam):
    psi, collected = narrow_beam
    world = world_of(psi**2)
    design = last_design(RidgeSampler(world.calibration, Goal(), 60), world, 60)
    ideal, lossy = (rates_behind(design, psi, c) for c in ([np.eye(32)] * 2, collected))
    assert lossy.sum() < 0.95 * ideal.sum()
    assert mean_weight(design, lossy) == pytest.approx(mean_weight(design, ideal))
    for leak in (0.0, 0.01, 0.2):
        leaky = rates_behind(design, psi, collected, leak)
        assert mean_weight(design, leaky) >= entropy_given_bob(psi**2)


def test_a_charged_tree_pays_for_every_lost_pair(narrow_beam):
    psi, collected = narrow_beam
    world = world_of(psi**2)
    sampler = QuadtreeSampler(world.calibration, Goal(), alpha=0.03, dwell=0.1)
    design = last_design(sampler, world, 300).charged
    ideal, lossy = (rates_behind(design, psi, c) for c in ([np.eye(32)] * 2, collected))
    truth = entropy_given_bob(psi**2)
    assert truth < mean_weight(design, ideal) < mean_weight(design, lossy)


@pytest.mark.parametrize(
    ("rules", "counts"), [(Uncontrolled, True), (Certificate, False)]
)
def test_an_unbalanced_sweep_counts_only_in_runs_that_ignored_the_cone(rules, counts):
    world = World.of(np.eye(2), np.pi, share=0.0)
    accumulator, pixels = Accumulator(world.calibration), ["0:1", "1:2"]
    bets = dict.fromkeys(COUNT_KINDS, np.array([0.0, 9, 9, 0]))
    for name in world.tables:
        design = valid_design(
            [a for a in pixels for _ in pixels],
            2 * pixels,
            np.ones(4),
            np.ones(4),
            bets,
            world.calibration,
            name,
        )
        batch = Batch.of_sweep(
            Sweep(name, design, dict.fromkeys(COUNT_KINDS, 0.01)), "sweep", [""] * 4
        )
        accumulator.add(batch.sweep, world.measure(batch.requests))
    assert (accumulator.certificate(rules=rules).lower_limit("raw") > 1.5) == counts
