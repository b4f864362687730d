"""How soon a long ridge run certifies, and what that haste costs by its end.

Simulated on `fibre`, for 3 h, over seeds 1 to 3 or those given as arguments.
"""

import sys
from unittest import mock

from bluesky import RunEngine

from ebitscan import load_bench
from ebitscan.callbacks import Witness
from ebitscan.plans import ridge_scan
from ebitscan.sampling.ridge import tuning

SECONDS, EARLY = 3 * 3600, 300


def one_run(seed):
    """The bound after the last batch that ended by `EARLY`, and at the end."""
    witness, early = Witness(), [0.0]

    def look(name, doc):
        if name == "event" and doc["data"].get("kind") == "finish":
            result = witness.result
            if result.bench_seconds <= EARLY:
                early.append(result.subtracted.certified)

    RunEngine()(ridge_scan(load_bench("fibre", seed), SECONDS), [witness, look])
    return early[-1], witness.result.subtracted.certified


def main():
    for seed in map(int, sys.argv[1:] or "123"):
        early, last = one_run(seed)
        with mock.patch.object(tuning, "HASTE", 0.0):
            _, unhurried = one_run(seed)
        print(
            f"seed {seed}: {early:.2f} by {EARLY} s, and {last:.3f} at the end; "
            f"without haste, {unhurried:.3f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
