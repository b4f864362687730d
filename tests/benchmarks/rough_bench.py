"""Calibrate `rough` afresh for each seed, scan it, and compare with the true bound.

python -m tests.benchmarks.rough_bench [SEEDS] [SECONDS]
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from bluesky import RunEngine
from scipy.stats import norm

from ebitscan import load_bench, plans
from ebitscan.callbacks import Witness
from ebitscan.config import BenchCopy
from ebitscan.config.loading import read_bench_file
from ebitscan.config.simulated import build_physics
from ebitscan.plans.calibration import Findings, calibration_scan
from tests.offline import World

TARGET = 6.5


def calibrate(engine, bench, out, seed, **options):
    findings = Findings()
    engine(calibration_scan(load_bench(bench, seed), **options), findings)
    BenchCopy(bench, out).write(findings.entries)
    return findings


def true_bounds(path):
    """Of the source's own tables, with the accidentals that the window lets in."""
    settings, calibration = read_bench_file(path), load_bench(path).calibration
    source, flaws, windows = settings.source, settings.flaws, calibration.windows
    first = windows.first_bin + windows.background + windows.gap
    ends = np.array([first, first + windows.peak]) * windows.bin_ps / 1000
    kept = np.diff(norm.cdf(ends, flaws.delay_ns, flaws.jitter_ns))[0]
    chance = source.accidental_share * windows.window_ns
    share = chance / (chance + (1 - source.accidental_share) * kept)
    tables = build_physics(settings, source, 0).source.tables
    world = World(dict(tables), calibration, share=share)
    return {figure: world.true_bound(figure) for figure in ("subtracted", "raw")}


def trial(engine, bench, folder, seed, seconds, **options):
    """The result of one calibration and one ridge scan, and the true bounds."""
    out, witness = Path(folder, f"calibrated-{seed}.toml"), Witness()
    calibrate(engine, bench, out, seed, **options)
    engine(plans.ridge_scan(load_bench(out, seed + 1000), seconds), witness)
    return witness.result, true_bounds(out)


def main(seeds=5, seconds=3600):
    engine, certified, over = RunEngine(), [], 0
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(1, seeds + 1):
            result, truth = trial(engine, "rough", folder, seed, seconds)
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
    sys.exit(main(*map(int, sys.argv[1:])))
