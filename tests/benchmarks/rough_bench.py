"""Calibrate `rough` afresh for each seed, scan it, and compare with the true bound.

python -m tests.benchmarks.rough_bench [SEEDS] [SECONDS] [CALIBRATION_SECONDS] [BENCH]
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from bluesky import RunEngine

from ebitscan import load_bench, plans
from ebitscan.callbacks import Witness
from tests.benchmarks.mistakes import calibrate, limits_of

TARGET = 6.5


def trial(engine, bench, folder, seed, scan_seconds, **options):
    """The result of one calibration and one ridge scan, and the true bounds."""
    out, witness = Path(folder, f"calibrated-{seed}.toml"), Witness()
    calibrate(engine, bench, out, seed, **options)
    engine(plans.ridge_scan(load_bench(out, seed + 1000), scan_seconds), witness)
    return witness.result, limits_of(out)


def main(seeds=5, seconds=3600, calibration=1800, bench="rough"):
    engine, certified, over = RunEngine(), [], 0
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(1, int(seeds) + 1):
            result, truth = trial(
                engine, bench, folder, seed, seconds, seconds=calibration
            )
            found = {figure: getattr(result, figure).certified for figure in truth}
            over += any(found[figure] > truth[figure] for figure in truth)
            certified.append(found["subtracted"])
            parts = (f"{found[f]:.3f} {f} (true: {truth[f]:.3f})" for f in truth)
            print(f"seed {seed}: {', '.join(parts)}", flush=True)
    low, middle, high = np.percentile(certified, [0, 50, 100])
    print(f"subtracted: {low:.2f} to {high:.2f}, median {middle:.2f} (target {TARGET})")
    print(f"above the true bound: {over} of {seeds} (target 0)")
    return int(over > 0 or low < TARGET)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
