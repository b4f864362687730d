"""How well `calibrate` measures the pixel product and the cones.

python -m tests.benchmarks.pixel_product reference [SEEDS]
python -m tests.benchmarks.pixel_product coverage [SEEDS]

The first calibrates `reference` with no product stated, and then scans it for ten
minutes. The second repeats the measurement behind many cones, on 128 pixels.
"""

import math
import sys
import tempfile
from pathlib import Path

import numpy as np
from bluesky import RunEngine

from ebitscan import load_bench
from ebitscan.app.cli.page_schema import cheap_page_checks
from ebitscan.app.config.loading import read_bench_file
from ebitscan.plans.calibration.context import SIGMAS
from tests.benchmarks.mistakes import calibrate
from tests.benchmarks.rough_bench import trial


def source(pixels, sigma, schmidt):
    """A pure state. With its widths given, the preset's pixel product is dropped."""
    return (
        f'preset = "reference"\noptics.pixels = {pixels}\n'
        f"source.sigma_px = {{ x = {sigma}, y = {sigma}, "
        f"kx = {sigma}, ky = {sigma} }}\n"
        f"source.schmidt_number = {{ x = {schmidt[0]}, y = {schmidt[1]} }}\n"
    )


REFERENCE = source(512, 56, (20.094, 18.852)) + "flaws.acceptance_rad_per_px = 1.0\n"
SMALL, PRODUCT = source(128, 14, (8, 8)), 8 / (2 * 14**2)
WIDTH = 28.5 * 2 * math.pi / 128
"""The simulated edge is exact midway between two directions of its grid."""
CONES = {
    "sharp": "",
    "round": 'flaws.cone = "round"',
    "soft": "flaws.cone_softness_rad_per_px = 0.12",
    "off centre": f"flaws.cone_offset_rad_per_px = {4 * 2 * math.pi / 128}",
    "curved wavefront": "flaws.wavefront_rad_per_px2 = 0.004",
    "leaky": "flaws.leakage = { a = 0.01, b = 0.004 }\nflaws.dark_rate = 2e4",
    "mixed state": f"flaws.pixel_product = {{ x = {1.3 * PRODUCT}, y = {PRODUCT} }}",
    "far off centre": f"flaws.cone_offset_rad_per_px = {10 * 2 * math.pi / 128}",
    "dim": "source.coincidence_rate = 5000",
}


def bench_file(folder, lines):
    path = Path(folder, "bench.toml")
    path.write_text(f"{SMALL}flaws.acceptance_rad_per_px = {WIDTH}\n{lines}")
    return path


def true_product(path, axis):
    return load_bench(path).hydraharp.driver._physics.source.states[axis].product


def reference(engine, folder, seeds):
    (path := Path(folder, "bench.toml")).write_text(REFERENCE)
    ebits, widths = [], []
    for seed in range(1, seeds + 1):
        result, _ = trial(engine, path, folder, seed, 600)
        found = load_bench(Path(folder, f"calibrated-{seed}.toml")).calibration
        for axis, (low, high) in found.measured_product.items():
            assert low < true_product(path, axis) < high == result.pixel_product[axis]
            widths.append(high / low - 1)
        ebits.append(result.subtracted.certified)
        lost = (f"{c} {e:.2f}" for c, e in result.budget.lost.items() if e > 0.005)
        print(f"seed {seed}: {ebits[-1]:.2f}; {', '.join(lost)}", flush=True)
    print(f"{len(widths)} intervals, {min(widths):.1%} to {max(widths):.1%} wide")
    print(f"median {np.median(ebits):.2f} ({min(ebits):.2f} to {max(ebits):.2f})")
    return int(len(widths) < 2 * seeds or max(widths) > 0.1 or np.median(ebits) < 6.6)


def coverage(engine, folder, seeds):
    """Misses are too rare to count, so it also gives the errors in stated sigmas."""
    missed = 0
    for name, lines in CONES.items():
        path, pulls, widths, outside = bench_file(folder, lines), [], [], 0
        shift = read_bench_file(path).flaws.cone_offset_rad_per_px or 0.0
        for seed in range(seeds):
            out = Path(folder, "out.toml")
            found = calibrate(engine, path, out, seed, steps=["pixel_product"]).entries
            for axis, limits in found["calibration"]["pixel_product"].items():
                low, high = np.log(np.divide(limits, true_product(path, axis)))
                pulls.append((high + low) / (high - low) * SIGMAS)
                widths.append(math.expm1(high - low))
            for band, sides in found["calibration"]["cone_edges_px"].items():
                product = true_product(path, band[-1])
                middle = 64 + shift / product * (1 if "k" in band else -1)
                for low, high, _ in sides.values():
                    outside += max(middle - low, high - middle) > WIDTH / product
        misses = int((np.abs(pulls) > SIGMAS).sum())
        missed += misses + outside
        print(
            f"{name}: {len(pulls)} of {2 * seeds} measured, {np.median(widths):.1%} "
            f"wide, {misses} missed; errors {np.mean(pulls):+.2f} +- "
            f"{np.std(pulls):.2f} sigma; {outside} cones too wide",
            flush=True,
        )
    return int(missed > 0)


def main(which="reference", seeds=5):
    with tempfile.TemporaryDirectory() as folder, cheap_page_checks():
        job = {"reference": reference, "coverage": coverage}[which]
        return job(RunEngine(), folder, int(seeds))


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
