"""Whole runs behind many cones: none may certify more than the source's own limit.

Runs are slow, so each scenario has one for every `TRIALS_PER_RUN` trials, and a miss
counts that many times. Run this module alone to see each result.
"""

import tempfile
from pathlib import Path

import numpy as np
from bluesky import RunEngine

from ebitscan.callbacks import Witness
from ebitscan.core.records import COUNT_KINDS
from ebitscan.drivers.sim.sources import double_gaussian
from ebitscan.plans import quadtree_scan, ridge_scan
from tests.benchmarks.coverage import CONFIDENCE
from tests.offline import World
from tests.optics import bench_of, separable_bench
from tests.small import DISTRIBUTIONS

TRIALS_PER_RUN, PIXELS, SIGMA = 100, 128, 14


def gaussian(schmidt, flaws):
    def make(folder, rng, seed):
        tables = {
            n: double_gaussian(PIXELS, SIGMA, schmidt, "k" in n) for n in DISTRIBUTIONS
        }
        product, width = schmidt / (2 * SIGMA**2), 0.2 * 15 ** rng.random()
        extra = f"[flaws]\nacceptance_rad_per_px = {flaws(width, rng)}\n"
        world = World.of(tables, product)
        limits = {kind: max(world.true_bound(kind), 0) for kind in COUNT_KINDS}
        return bench_of(folder, tables, product, extra, seed), limits

    return make


def mixture(count):
    def make(folder, rng, seed):
        spots = rng.uniform(-50, 50, count)
        acceptance, offset = (
            0.2 * 15 ** rng.random(),
            rng.choice([0, rng.normal(0, 0.5)]),
        )
        bench = separable_bench(
            folder, spots, rng.uniform(1, 3), acceptance, offset, seed, seed % 2
        )
        return bench, dict.fromkeys(COUNT_KINDS, 0.0)

    return make


SCENARIOS = {
    "hard cone": gaussian(5, lambda w, rng: w),
    "soft edge": gaussian(
        5, lambda w, rng: f"{w}\ncone_softness_rad_per_px = {w * rng.uniform(0, 0.5)}"
    ),
    "off centre": gaussian(
        5, lambda w, rng: f"{w}\ncone_offset_rad_per_px = {w * rng.uniform(0, 1)}"
    ),
    "two cones": gaussian(
        5, lambda w, rng: f"{{ a = {w}, b = {rng.uniform(0.2, 3)} }}"
    ),
    "curved wavefront": gaussian(
        5, lambda w, rng: f"{w}\nwavefront_rad_per_px2 = {rng.uniform(0, 0.02)}"
    ),
    "product state": gaussian(1, lambda w, rng: w),
    "separable, one spot": mixture(1),
    "separable, many spots": mixture(6),
}


def overstates(engine, make, seed, show=False):
    """One run: every fourth is a quad-tree, and the others are ridge runs."""
    with tempfile.TemporaryDirectory() as folder:
        bench, limits = make(Path(folder), np.random.default_rng(seed), seed)
    witness, options = Witness(), {"confidence": CONFIDENCE}
    if seed % 4 == 3:
        engine(quadtree_scan(bench, 900, alpha=0.02, dwell=0.1, **options), witness)
    else:
        engine(ridge_scan(bench, 200, **options), witness)
    found = {kind: getattr(witness.result, kind).certified for kind in COUNT_KINDS}
    if show:
        print(
            f"  {witness.result.plan}, {bench.calibration.narrowest:.2f} rad/px: "
            f"{found['subtracted']:.2f} of {limits['subtracted']:.2f}",
            (witness.result.subtracted.reason or "")[:40],
            flush=True,
        )
    return any(found[kind] > limits[kind] for kind in COUNT_KINDS)


def trials(count, show=False):
    engine, runs, misses = RunEngine(), max(count // TRIALS_PER_RUN, 1), {}
    for number, (name, make) in enumerate(SCENARIOS.items()):
        if show:
            print(name)
        seeds = range(1000 * number, 1000 * number + runs)
        over = sum(overstates(engine, make, seed, show) for seed in seeds)
        misses[name] = over * count // runs, None
    return misses


if __name__ == "__main__":
    print(trials(12 * TRIALS_PER_RUN, show=True))
