"""The paper's algorithm for 30 h on `reference` and `paper`, over several seeds."""

import argparse

import numpy as np

from ebitscan.core.certificate import total_ceiling
from ebitscan.core.records import COUNT_KINDS
from ebitscan.sampling import Goal, QuadtreeSampler
from ebitscan.sampling.estimate import (
    ebits_from,
    leaf_entropy,
    resampled_sigma,
    spread_entropy,
)
from tests.offline import OfflineRun
from tests.presets import leaf_shares, preset_world


def figures(world, seed, seconds=30 * 3600):
    sampler = QuadtreeSampler(world.calibration, Goal())
    OfflineRun(world, sampler, seconds, seed).finish()
    trees = {name: tree.tally.leaves() for name, tree in sampler.trees.items()}
    found = {"leaves": sum(len(leaves.partition) for leaves in trees.values())}
    ceiling, rng = total_ceiling(world.calibration), np.random.default_rng(seed)
    for figure in reversed(COUNT_KINDS):
        entropies = [leaf_entropy(leaves, figure) for leaves in trees.values()]
        estimate = ebits_from(ceiling, entropies)
        noiseless = ceiling - sum(
            spread_entropy(
                leaves.partition,
                leaf_shares(world.table(name, figure), leaves.partition),
            ).value
            for name, leaves in trees.items()
        )
        redrawn = [resampled_sigma(tree, figure, 100, rng) for tree in trees.values()]
        found |= {
            f"{figure} estimate": estimate.value,
            f"{figure} propagated error": estimate.sigma,
            f"{figure} Monte Carlo error": np.linalg.norm(redrawn),
            f"{figure} less exact rates on its tree": estimate.value - noiseless,
        }
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=16)
    parser.add_argument("presets", nargs="*", default=["reference", "paper"])
    args = parser.parse_args()
    for preset in args.presets:
        runs = [figures(preset_world(preset), seed) for seed in range(args.seeds)]
        print(f"{preset:42}{'mean':>11}{'spread':>11}{'least':>11}{'most':>11}")
        for key in runs[0]:
            values = np.array([run[key] for run in runs])
            numbers = values.mean(), values.std(ddof=1), values.min(), values.max()
            print(f"  {key:40}" + "".join(f"{n:11.4f}" for n in numbers), flush=True)


if __name__ == "__main__":
    main()
