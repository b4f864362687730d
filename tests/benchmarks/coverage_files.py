"""How often `analyze` overstates the witness, on simulated tables.

Run as ``python -m tests.benchmarks.coverage_files [COUNT]``.
"""

import math
import sys

import numpy as np

from ebitscan.analysis import analyze
from ebitscan.core.witness.entropy import conditional_entropy

CONFIDENCE = 0.9


def isotropic(d, visibility):
    return visibility * np.eye(d) / d + (1 - visibility) / d**2


def ridge(d, width):
    a = np.arange(d) - (d - 1) / 2
    shares = np.exp(-((a[:, None] - a) ** 2) / (2 * width**2) - 8 * (a / d) ** 2)
    return shares / shares.sum()


def poisson(shares, total, **settings):
    return shares, lambda random: (
        random.poisson(total * shares, (2, *shares.shape)),
        settings,
    )


def fixed_total(shares, total):
    def draw(random):
        counts = random.multinomial(total, shares.ravel(), 2)
        return counts.reshape(2, *shares.shape), {}

    return shares, draw


def uneven(shares, total, background=0.0):
    """Cells off the diagonal are counted for less time, over a flat background."""
    times = np.where(np.eye(len(shares)), 1.0, 0.4)
    flat = background * total / shares.size * times

    def draw(random):
        size = (2, *shares.shape)
        settings = {"exposures": (times, times)}
        if background:
            settings["accidentals"] = random.poisson(3 * flat, size)
            settings["accidental_ratio"] = 3
        return random.poisson(total * shares * times + flat, size), settings

    return shares, draw


# The product state has A in a state of the first basis, so its witness is exactly 0.
def product_on_the_edge(d, total):
    certain = np.zeros((d, d))
    certain[0] = 1 / d
    shares = np.stack([certain, np.full((d, d), 1 / d**2)])
    return shares, lambda random: (random.poisson(total * shares), {})


SCENARIOS = {
    "product, d=64, 20 counts": fixed_total(isotropic(64, 0), 20),
    "product on the edge, d=4, 500 counts": product_on_the_edge(4, 500),
    "rare errors, d=2, 150 counts": poisson(isotropic(2, 0.98), 150),
    "isotropic, d=19, 1,000 counts": poisson(isotropic(19, 0.97), 1000),
    "fixed total, d=4, 100,000 counts": fixed_total(isotropic(4, 0.9), 100_000),
    "better direction, d=4": poisson(isotropic(4, 0.9), 100_000, direction="best"),
    "ridge, d=64, 3,000 counts": poisson(ridge(64, 1), 3000),
    "uneven exposure, d=4": uneven(isotropic(4, 0.9), 20_000),
    "subtracted, uneven exposure, d=4": uneven(isotropic(4, 0.9), 20_000, 0.3),
}


def misses(name, count):
    """How often the certificate, and the estimate less its error, exceed the truth."""
    shares, draw = SCENARIOS[name]
    d = shares.shape[-1]
    entropies = map(conditional_entropy, np.broadcast_to(shares, (2, d, d)))
    truth = max(math.log2(d) - sum(entropies), 0) + 1e-9
    random = np.random.default_rng(list(name.encode()))
    certified = plug_in = 0
    for _ in range(count):
        tables, settings = draw(random)
        result = analyze(*tables, unbiased=True, confidence=CONFIDENCE, **settings)
        bound = result.subtracted or result.raw
        certified += bound.certified > truth
        plug_in += bound.estimate - bound.sigma > truth
    return certified, plug_in


def trials(count: int) -> dict[str, tuple[int, int]]:
    """`misses` in `count` trials of each scenario, at 90% confidence."""
    return {name: misses(name, count) for name in SCENARIOS}


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    print(f"Misses in {count} trials: certificate, plug-in value less its error bar")
    results = trials(count)
    for name, (certified, plug_in) in results.items():
        print(f"{name:40}{certified:6}{plug_in:6}")
    sys.exit(any(missed > (1 - CONFIDENCE) * count for missed, _ in results.values()))
