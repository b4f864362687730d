"""Hold the forecast against five runs each, on 20 random simulated benches.

Run: python -m tests.benchmarks.forecast [SEED]
"""

import math
import statistics
import sys
import tempfile
import time

import numpy as np
from bluesky import RunEngine

import ebitscan
from ebitscan.callbacks import Witness
from ebitscan.plans import ridge_scan

BENCHES, RUNS = 20, 5
TOLERANCE, FEWEST_WITHIN, MOST_TIME = 0.25, 18, 0.2


def spread(rng, low, high):
    return float(math.exp(rng.uniform(math.log(low), math.log(high))))


def pump_source(rng, pixels):
    """A crystal behind lenses that make both beams fill about the same pixels."""
    pump, length = spread(rng, 60, 150) * pixels / 256, spread(rng, 1, 4)
    pitch = 10.8 * 512 / pixels
    sigma_k = math.sqrt(12 * math.pi * 1.821 / (length * 405) / 8)
    source = {"pump_sigma_um": pump, "crystal_length_mm": length}
    source["phase_matching"] = str(rng.choice(["gaussian", "gaussian", "sinc"]))
    fill = pixels * rng.uniform(0.07, 0.11, 2)
    optics = {
        "pitch_um": pitch,
        "magnification": fill[0] * pitch / pump,
        "focal_length_mm": fill[1] * 2 * math.pi * pitch / (810 * sigma_k),
    }
    return source, optics


def random_bench(rng):
    """Return the tables to lay over `reference`, and a run's seconds."""
    pixels = int(rng.choice([64, 128, 256, 256, 512, 512]))
    sigma, optics = pixels * rng.uniform(0.07, 0.12), {}
    schmidt = min(spread(rng, 6, 28), sigma)
    source = {
        "sigma_px": sigma,
        "schmidt_number": {"x": schmidt, "y": schmidt * rng.uniform(0.7, 1)},
    }
    if pixels >= 128 and rng.random() < 0.5:
        source, optics = pump_source(rng, pixels)
    source["coincidence_rate"] = spread(rng, 5e3, 1e5)
    source["accidental_share"] = spread(rng, 0.01, 0.15)
    flaws, known, timing = {}, {}, {"mask_change_s": spread(rng, 0.02, 0.1)}
    if rng.random() < 0.7:
        flaws["acceptance_rad_per_px"] = spread(rng, 1.0, 2.5) * (256 / pixels) ** 0.4
        flaws["cone"] = "round" if pixels < 512 and rng.random() < 0.4 else "slit"
    if rng.random() < 0.5:
        shift = pixels * rng.uniform(-0.03, 0.03)
        flaws["beam_offset_px"] = {"x": {"a": shift}, "ky": {"b": -shift}}
    if rng.random() < 0.35:
        timing |= {"time_tags": True, "burst_entries": 400}
        flaws["dead_time_ns"], known["guard_ns"] = 45, 150
    elif rng.random() < 0.5:
        flaws["dead_time_ns"] = known["dead_time_ns"] = spread(rng, 20, 60)
        flaws["dark_rate"] = 500
    tables = {"source": source, "optics": optics | {"pixels": pixels}, "flaws": flaws}
    return tables | {"calibration": known, "timing": timing}, round(
        spread(rng, 120, 900)
    )


def timed(work):
    began = time.process_time()
    return work(), time.process_time() - began


def run(tables, seconds, seed):
    """Measure and store a run, as a user would."""
    with tempfile.TemporaryDirectory() as folder:
        engine, witness = RunEngine(), Witness()
        engine.subscribe(ebitscan.open_store(folder).write)
        bench = ebitscan.load_bench("reference", seed, **tables)
        engine(ridge_scan(bench, seconds), witness)
        return witness.result


def compare(tables, seconds):
    """Return the forecast, the runs' median, and the ratio of their CPU times."""
    runs = [timed(lambda s=seed: run(tables, seconds, s)) for seed in range(RUNS)]
    found, taken = timed(lambda: ebitscan.forecast("reference", seconds, **tables))
    median = statistics.median(result.subtracted.certified for result, _ in runs)
    return found, median, taken / statistics.median(spent for _, spent in runs)


def main(seed=1):
    rng, errors, ratios = np.random.default_rng(seed), [], []
    # Imports and compiled kernels are no part of either time.
    run({"optics": {"pixels": 64}, "source": {"sigma_px": 8}}, 30, 0)
    ebitscan.forecast("reference", 30)
    print("pixels  seconds  limit  forecast  median of runs  share of a run's time")
    for _ in range(BENCHES):
        tables, seconds = random_bench(rng)
        found, median, ratio = compare(tables, seconds)
        errors.append(found.subtracted.expected - median)
        ratios.append(ratio)
        print(
            f"{tables['optics']['pixels']:6}{seconds:9}{found.subtracted.limit:7.2f}"
            f"{found.subtracted.expected:10.2f}{median:16.2f}{ratio:23.2f}",
            flush=True,
        )
    within = sum(abs(error) <= TOLERANCE for error in errors)
    print(
        f"{within} of {BENCHES} lie within {TOLERANCE} ebit. The mean error is "
        f"{statistics.mean(errors):+.2f}, and the largest {max(errors, key=abs):+.2f}. "
        f"The time's share is {statistics.median(ratios):.2f} at the median, and "
        f"{max(ratios):.2f} at most."
    )
    return int(within < FEWEST_WITHIN or max(ratios) >= MOST_TIME)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
