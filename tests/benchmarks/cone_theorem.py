"""Search for a pure state whose charged witness exceeds its entanglement.

python -m tests.benchmarks.cone_theorem [SEARCHES]

Each search moves the state, both cones and all weights uphill, on 3 to 6 pixels.
Alice's cone depends on the other basis alone, and Bob's is any operator from 0 to 1.
"""

import sys

import numpy as np
from scipy.optimize import minimize
from scipy.special import entr, expit, log_softmax

from ebitscan.core.lost_light import beyond_cone
from ebitscan.core.witness.kraft import soft_maximum


def charged(mean, loss, weights):
    light = beyond_cone(loss, soft_maximum(weights), len(weights))
    return light.kept * mean + light.bits


def half_charged(mean, loss, weights):
    return (mean + charged(mean, loss, weights)) / 2


def uncharged(mean, loss, weights):
    return mean


def excess(x, pixels, entropy_limit):
    """The witness less the entanglement, in ebits."""
    blocks = x.reshape(-1, pixels, pixels)
    psi = blocks[0] + 1j * blocks[1]
    psi /= np.linalg.norm(psi)
    fourier = np.fft.fft(np.eye(pixels), norm="ortho")
    witness = np.log2(pixels)
    for basis, (cones, real, imaginary, logits) in enumerate(
        blocks[2:].reshape(2, 4, pixels, pixels)
    ):
        seen = fourier @ psi @ fourier.conj() if basis else psi
        other = fourier.conj() if basis else fourier
        modes = np.linalg.qr(real + 1j * imaginary)[0]
        alice, bob = (
            axes.conj().T @ (expit(4 * passed)[:, None] * axes)
            for axes, passed in ((other, cones[0]), (modes, cones[1]))
        )
        left, right, both = alice @ seen, seen @ bob.T, alice @ seen @ bob.T
        # What a mask less its complement measures, on both sides.
        table = (seen.conj() * both + left.conj() * right).real / 2
        weights = -log_softmax(3 * logits, axis=0) / np.log(2)
        passed = table.sum()
        witness -= entropy_limit((table * weights).sum() / passed, 1 - passed, weights)
    return witness - entr(np.linalg.svd(psi, compute_uv=False) ** 2).sum() / np.log(2)


def search(seed, entropy_limit=charged, steps=150):
    rng, pixels = np.random.default_rng(seed), 3 + seed % 4
    start = rng.normal(size=(10, pixels, pixels)) / 2
    # It begins near a good state and good weights, with each direction partly lost.
    start[[0, 5, 9]] += rng.uniform(1, 3) * np.eye(pixels)
    start[[2, 6], :2] += rng.uniform(0.5, 1.5)
    found = minimize(
        lambda x: -excess(x, pixels, entropy_limit),
        start.ravel(),
        method="L-BFGS-B",
        bounds=[(-4, 4)] * start.size,
        options={"maxiter": steps, "maxfun": 10**6},
    )
    return -found.fun


def main(searches=40):
    found = {
        limit.__name__: [search(seed, limit) for seed in range(searches)]
        for limit in (charged, half_charged, uncharged)
    }
    for name, excesses in found.items():
        over = sum(value > 1e-6 for value in excesses)
        print(f"{name}: {over} of {searches} above, by at most {max(excesses):.2g}")
    return int(max(found["charged"]) > 1e-6)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
