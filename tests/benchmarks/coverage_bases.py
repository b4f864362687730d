"""How often the witnesses for many bases overstate, on simulated tables.

Run as ``python -m tests.benchmarks.coverage_bases [COUNT]``. Each witness is judged
alone at 90% confidence, against its own value at the exact rates, and so is the result
of `analyze`, which is the better of the two.
"""

import math
import sys

import numpy as np

from ebitscan import analyze
from ebitscan.analysis.witnesses.fidelity import (
    fidelity_limit,
    formation,
    schmidt_number,
)
from ebitscan.analysis.witnesses.fold_events import CountTable
from ebitscan.analysis.witnesses.folds import certified_entropy_sum
from ebitscan.analysis.witnesses.mismatches import best_matching, mismatch_limit
from ebitscan.core.witness.entropy import conditional_entropy
from tests.benchmarks.coverage_files import CONFIDENCE, isotropic


def orderly(d, share):
    """A share of the counts lands on one neighbour."""
    return ((1 - share) * np.eye(d) + share * np.roll(np.eye(d), 1, axis=1)) / d


# Each has the shares of every basis, the counts of every basis, and a background.
# The product state |00> agrees in one basis and is random in the others, which puts it
# exactly on the edge of both witnesses.
EDGE = [np.diag([1.0, 0, 0])] + [isotropic(3, 0)] * 3
SCENARIOS = {
    "isotropic, d=3, 4 bases": ([isotropic(3, 0.9)] * 4, [3000, 300, 1000, 9000], 0),
    "isotropic, d=19, 3 bases": ([isotropic(19, 0.95)] * 3, [1000] * 3, 0),
    "product on the edge, d=3, 4 bases": (EDGE, [2000] * 4, 0),
    "pure noise, d=64, 40 counts": ([isotropic(64, 0)] * 2, [40] * 2, 0),
    "orderly errors, d=8": ([orderly(8, 0.3), orderly(8, 0.1)], [5000] * 2, 0),
    "subtracted, uneven exposure, d=4": ([isotropic(4, 0.9)] * 3, [20_000] * 3, 0.3),
}


def draw(shares, total, background, random):
    if not background:
        return CountTable(random.poisson(total * shares))
    times = np.where(np.eye(len(shares)), 1.0, 0.4)
    flat = background * total / shares.size * times
    counts = random.poisson(total * shares * times + flat)
    return CountTable(counts, random.poisson(3 * flat), 3, times)


def misses(name, learn, count):
    """Overstatements by the fidelity witness, the entropic one, and `analyze`."""
    shares, totals, background = SCENARIOS[name]
    d, bases = len(shares[0]), len(shares)
    error = np.mean([1 - p[np.arange(d), best_matching(p)].sum() for p in shares])
    fidelity = fidelity_limit(error, bases, d, None)
    entropies = sum(map(conditional_entropy, shares[:2]))
    ebits = max(formation(fidelity, d), math.log2(d) - entropies) + 1e-9
    dimension = max(schmidt_number(fidelity, d), math.ceil(2 ** (ebits - 2e-9)))
    random, missed = np.random.default_rng(list(name.encode())), np.zeros(3, int)
    for _ in range(count):
        tables = [
            draw(*both, background, random) for both in zip(shares, totals, strict=True)
        ]
        matchings = [None if learn else np.arange(d)] * bases
        extra = {}
        if background:
            extra["accidentals"] = [table.accidentals for table in tables]
            extra["exposures"] = [table.exposure for table in tables]
            extra["accidental_ratio"] = 3
        result = analyze(
            *(table.counts for table in tables),
            unbiased=True,
            trust="both",
            matching="learn" if learn else "diagonal",
            confidence=CONFIDENCE,
            **extra,
        )
        bound = result.subtracted or result.raw
        missed += (
            mismatch_limit(tables, matchings, CONFIDENCE)[0] < error,
            certified_entropy_sum(tables[:2], CONFIDENCE) < entropies - 1e-9,
            bound.certified > ebits or bound.dimension > dimension,
        )
    return missed.tolist()


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    print(
        f"Misses in {count} trials: fidelity, entropic, analyze; declared, then learned"
    )
    worst = 0
    for name in SCENARIOS:
        declared, learned = (misses(name, learn, count) for learn in (False, True))
        worst = max(worst, *declared, *learned)
        print(f"{name:38}{declared}  {learned}", flush=True)
    sys.exit(worst > (1 - CONFIDENCE) * count)
