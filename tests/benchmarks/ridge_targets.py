"""What the ridge plan certifies on the simulated benches, at 99%.

Whole runs through a RunEngine, over seeds 1 to 5 or those given as arguments.
"""

import sys
import time
from itertools import product
from unittest import mock

import numpy as np
from bluesky import RunEngine

from ebitscan import load_bench
from ebitscan.callbacks import Witness
from ebitscan.plans import ridge_scan
from ebitscan.sampling import RidgeSampler

BENCHES = ("fibre", "reference")
CASES = [(300, "subtracted"), (3600, "subtracted"), (900, "raw")]


def one_run(bench, seconds, favour, seed):
    """The result, and the processor seconds spent on fitting and design."""
    thinking = []
    propose = RidgeSampler.propose

    def timed(sampler, budget):
        began = time.process_time()
        batch = propose(sampler, budget)
        thinking.append(time.process_time() - began)
        return batch

    witness = Witness()
    plan = ridge_scan(load_bench(bench, seed), seconds, favour=favour)
    with mock.patch.object(RidgeSampler, "propose", timed):
        RunEngine()(plan, witness)
    return witness.result, sum(thinking)


def main():
    seeds = [int(seed) for seed in sys.argv[1:]] or range(1, 6)
    for bench, (seconds, favour) in product(BENCHES, CASES):
        results, thinking = zip(
            *(one_run(bench, seconds, favour, seed) for seed in seeds), strict=True
        )
        ebits = [getattr(result, favour).certified for result in results]
        print(
            f"{bench}, {seconds} s, {favour}: median {np.median(ebits):.3f} "
            f"({min(ebits):.3f} to {max(ebits):.3f}), "
            f"at most {max(result.mask_pairs for result in results)} mask pairs and "
            f"{max(result.bench_seconds for result in results):.1f} s, "
            f"design {np.median(thinking) / seconds:.1%} of the bench time",
            flush=True,
        )


if __name__ == "__main__":
    main()
