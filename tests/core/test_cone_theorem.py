"""The charge for the pairs that open mirrors lose."""

import math

import numpy as np
import pytest
from scipy.special import entr

from ebitscan.core.lost_light import beyond_cone
from ebitscan.core.witness.kraft import soft_maximum
from tests.benchmarks.cone_theorem import charged, search, uncharged


def test_a_search_passes_the_entanglement_only_without_the_charge():
    assert -0.05 < search(4, charged, steps=40) < 1e-6
    assert search(4, uncharged, steps=15) > 0.1


@pytest.mark.parametrize(
    ("losses", "charge"), [((0.069, 0.053), 3.289), ((0.0178, 0.0117), 0.897)]
)
def test_the_price_on_the_reference_source(losses, charge):
    """With a largest weight of 25, and the entropies that balanced masks see."""
    limit = {3.289: 6.113, 0.897: 7.072}[charge]
    mean = (10.9375 + 11.0296 - limit) / 4
    lights = (beyond_cone(loss, 25, 512) for loss in losses)
    paid = 2 * sum(light.bits - (1 - light.kept) * mean for light in lights)
    assert paid == pytest.approx(charge, abs=0.02)


@pytest.mark.parametrize("seed", range(20))
def test_the_charged_mean_is_the_length_of_a_code(seed):
    """Against the entropy of the proof's own measurement, for sharp cones."""
    rng, pixels = np.random.default_rng(seed), 8
    cones = [np.linalg.qr(rng.normal(size=(pixels, pixels)))[0][:, :1] for _ in "ab"]
    lost_a, lost_b = (mode @ mode.T for mode in cones)
    psi = np.diag(rng.random(pixels)) + rng.normal(size=(pixels, pixels)) / 30
    psi -= rng.random() * (lost_a @ psi + psi @ lost_b - lost_a @ psi @ lost_b)
    psi /= np.linalg.norm(psi)
    branches = [
        [np.eye(pixels) - lost / 2, math.sqrt(3) / 2 * lost]
        for lost in (lost_a, lost_b)
    ]
    hers_by_his = np.hstack(
        [sum((a @ psi @ b) ** 2 for a in branches[0]) for b in branches[1]]
    )
    entropy = (entr(hers_by_his).sum() - entr(hers_by_his.sum(0)).sum()) / math.log(2)
    left, right = psi - lost_a @ psi, psi - psi @ lost_b
    table = (psi * (left - left @ lost_b) + left * right) / 2
    guess = table.clip(10.0 ** rng.uniform(-9, -3))
    weights = -np.log2(guess / guess.sum(axis=0))
    mean = (table * weights).sum() / table.sum()
    assert hers_by_his.sum() == pytest.approx(1)
    assert entropy <= charged(mean, 1 - table.sum(), weights) < entropy + 2.5


def test_the_soft_maximum_lies_between_a_columns_mean_and_its_largest():
    weights = np.array([[1.0, 3.0], [7.0, 3.0]])
    assert soft_maximum(weights) == pytest.approx(1 + 3 * math.log2(2.5))


def test_the_charge_rises_smoothly_to_a_flat_code_and_lies_below_its_tangents():
    losses = np.linspace(0, 1, 201)
    lights = [beyond_cone(loss, 16, 512) for loss in losses]
    limits = np.array([light.kept * 9 + light.bits for light in lights])
    bits = np.array([light.bits for light in lights])
    assert limits[0] == 9 and (np.diff(limits) > 0).all()
    for loss, light in zip(losses[1:-1], lights[1:-1], strict=True):
        assert (bits <= light.bits + light.price * (losses - loss) + 1e-9).all()
