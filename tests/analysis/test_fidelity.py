import numpy as np
import pytest
from scipy import io
from scipy.stats import binom, unitary_group

from ebitscan.analysis.witnesses import fidelity as limits
from ebitscan.analysis.witnesses.mismatches import binomial_limit, weighted_evidence
from ebitscan.core.certify import certify
from ebitscan.core.implications import implications, with_implications
from ebitscan.core.witness.entropy import entropy


def figures(error, bases, d, overlap=None):
    fidelity = limits.fidelity_limit(error, bases, d, overlap)
    return fidelity, limits.schmidt_number(fidelity, d), limits.formation(fidelity, d)


@pytest.mark.parametrize(
    ("d", "bases", "expected"),
    [
        (3, 2, (0.020627, 0.9587, 3, 1.4612, 1.2132, 0.9188, 3, 1.3413)),
        (3, 4, (0.022118, 0.9705, 3, 1.4965, 1.3047, 0.9420, 3, 1.4110)),
        (7, 2, (0.031634, 0.9367, 7, 2.5784, 2.1137, 0.8758, 7, 2.3579)),
        (7, 8, (0.037570, 0.9571, 7, 2.6520, 2.3120, 0.9160, 7, 2.5034)),
        (19, 2, (0.048750, 0.9025, 18, 3.7935, 2.9590, 0.8100, 16, 3.3625)),
        (19, 20, (0.057030, 0.9400, 18, 3.9681, 3.4106, 0.8835, 17, 3.7052)),
        (2, 2, (0.055666, 0.8887, 2, 0.6919, 0.3196, 0.7897, 2, 0.4448)),
    ],
)
def test_the_public_counts(shared_data, d, bases, expected):
    if d == 2:
        path = shared_data / "counts/frequency_bin_qubits/counts.csv"
        cells = np.loadtxt(path, delimiter=",", skiprows=1, usecols=range(2, 6))
        stack = np.dstack([cells[0].reshape(2, 2)[::-1], cells[3].reshape(2, 2)])
    else:
        path = shared_data / "counts/pixel_mubs/mehul_data.mat"
        stack = io.loadmat(path)["data"][d - 1, 0][:, :, :bases].astype(int)
    totals = stack.sum(axis=(0, 1))
    error = binomial_limit(totals - np.trace(stack), totals, 0.99)
    trusted = figures(error, bases, d)
    untrusted = figures(limits.untrusted_error(error, d), bases, d)
    found = error, *trusted, limits.hashing_rate(trusted[0], d), *untrusted
    assert found == pytest.approx(expected, abs=5.1e-5)


def test_single_values():
    assert binomial_limit([0, 0], [100, 100], 0.99) == pytest.approx(0.025228, abs=1e-6)
    assert binomial_limit([0, 0], [100, 0], 0.99) == 1
    error = binomial_limit([27, 69], [998, 1517], 0.99)
    biased = figures(error, 2, 19, 1.1 / 19)
    assert biased == pytest.approx((0.8917, 17, 3.7430), abs=5e-5)
    assert figures(0, 2, 19, 2 / 19) == (0, 1, 0)
    found = [limits.formation(*case) for case in ((0.9, 2), (0.6, 3), (0.95, 3))]
    assert found == pytest.approx([0.721928, 0.442776, 1.434963], abs=1e-6)
    counts = np.array([[500, 30, 20, 450], [40, 80, 70, 50]])
    stakes = 0.5 * np.outer([1, -1 / 4], [1, 1 / 2, 1 / 2, 1])
    wrong = np.array([False, True, True, False])
    assert weighted_evidence(counts, stakes, wrong, 0.1) == pytest.approx(
        40.6827, abs=1e-4
    )


@pytest.mark.parametrize("rates", [(0.02, 0.3), (0.3, 0.02), (0.5, 0.5), (0.1, 0.1)])
def test_the_exact_chance_of_too_low_a_limit(rates):
    totals, chance = (12, 40), 0.0
    for wrong in np.ndindex(13, 41):
        weight = binom.pmf(wrong, totals, rates).prod()
        if weight > 1e-7 and binomial_limit(wrong, totals, 0.9) < np.mean(rates):
            chance += weight
    assert chance <= 0.1


def test_no_figure_exceeds_that_of_a_random_pure_state():
    d, random = 3, np.random.default_rng(0)
    k = np.arange(d)
    phases = [np.outer(k, k) + m * k[:, None] ** 2 for m in k]
    bases = [np.eye(d), *(np.exp(2j * np.pi * p / d) / np.sqrt(d) for p in phases)]
    for _ in range(200):
        noise = unitary_group.rvs(d, random_state=random) * random.random(d)
        state = np.eye(d) + random.exponential(0.5) * noise
        state /= np.linalg.norm(state)
        errors = [
            1 - np.sum(np.abs(np.diag(u.conj().T @ state @ u)) ** 2) for u in bases
        ]
        fidelity = abs(np.trace(state)) ** 2 / d
        assert figures(np.mean(errors), 4, d)[0] == pytest.approx(fidelity)
        two = figures(np.mean(errors[:2]), 2, d)
        ebits = entropy(np.linalg.svd(state, compute_uv=False) ** 2)
        assert (
            two[0] <= fidelity + 1e-12 and limits.formation(fidelity, d) <= ebits + 1e-9
        )


def test_only_a_raw_bound_that_stands_has_implications():
    assert implications(with_implications(certify(2.349))) == {
        "Distillable entanglement": "at least 2.34 ebits",
        "Steering": "B steers A",
    }
    withheld = certify(2, ["Wrong."], dimension=5, fidelity=0.9, steering="B steers A")
    assert (withheld.dimension, withheld.fidelity) == (1, None)
    for bound in (
        certify(2),
        with_implications(certify(-1)),
        with_implications(withheld),
    ):
        assert implications(bound) == {}
