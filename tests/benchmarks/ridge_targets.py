"""What the ridge plan certifies on the simulated benches, at 99%.

Whole runs through a RunEngine, over seeds 1 to 5 or those given as arguments.
"""

import sys
from itertools import product

import numpy as np
from bluesky import RunEngine

from ebitscan import load_bench
from ebitscan.app.cli.page_schema import cheap_page_checks
from ebitscan.callbacks import Witness
from ebitscan.plans import ridge_scan

BENCHES = ("fibre", "reference")
CASES = [(300, "subtracted"), (3600, "subtracted"), (900, "raw")]


def one_run(bench, seconds, favour, seed):
    witness = Witness()
    with cheap_page_checks():
        RunEngine()(
            ridge_scan(load_bench(bench, seed), seconds, favour=favour), witness
        )
    return witness.result


def main():
    seeds = [int(seed) for seed in sys.argv[1:]] or range(1, 6)
    for bench, (seconds, favour) in product(BENCHES, CASES):
        results = [one_run(bench, seconds, favour, seed) for seed in seeds]
        ebits = [getattr(result, favour).certified for result in results]
        print(
            f"{bench}, {seconds} s, {favour}: median {np.median(ebits):.3f} "
            f"({min(ebits):.3f} to {max(ebits):.3f}), "
            f"at most {max(result.mask_pairs for result in results)} mask pairs and "
            f"{max(result.bench_seconds for result in results):.1f} s",
            flush=True,
        )


if __name__ == "__main__":
    main()
