"""What the ridge plan certifies with time tags and bursts, simulated, at 99%.

Give "targets" or "instruments", and then any seeds in place of 1 to 5.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from bluesky import RunEngine

from ebitscan import load_bench
from ebitscan.callbacks import Witness
from ebitscan.plans import ridge_scan
from tests.plans.rig import RealClock

DEAD = "flaws.dead_time_ns = {{ a = {0}, b = {0} }}\n"
LAB = "timing.mask_change_s = 0.1\ntiming.basis_change_s = 2.0\n"
STATED = "calibration.dead_time_ns = { a = 80, b = 80 }\n"
TAGS = "timing.time_tags = true\ncalibration.guard_ns = {}\n"
METERS = 0.205
"""Seconds that a HydraHarp's rate meters need in histogram mode."""

CASES = {
    "targets": [
        ("burst", "burst", "", 108),
        ("burst", "burst", "", 300),
        ("80 ns unstated", "burst", DEAD.format(80), 300),
    ],
    "instruments": [
        (name, preset, LAB + DEAD.format(dead) + more, 300)
        for name, preset, dead, more in [
            ("LightCrafter, HydraHarp histograms", "fibre", 80, STATED),
            ("LightCrafter, HydraHarp tags", "fibre", 80, TAGS.format(250)),
            ("LightCrafter, MultiHarp or Swabian", "fibre", 50, TAGS.format(150)),
            ("DLPC900, HydraHarp tags", "burst", 80, TAGS.format(250)),
            ("DLPC900, MultiHarp or Swabian", "burst", 50, TAGS.format(150)),
        ]
    ],
}


def wait_for_meters(bench):
    """Make each count take the meters' time, which the plan must find out."""
    clock, driver, arrange = bench.clock, bench.hydraharp.driver, bench.arrange
    acquire = driver.acquire

    def slow(milliseconds, *bins):
        exposure = acquire(milliseconds, *bins)
        clock.spend(max(METERS - milliseconds / 1000, 0))
        return exposure

    driver.acquire, bench.clock = slow, RealClock(clock)
    bench.arrange = lambda request: (arrange(request), clock.spend(0))


def one_run(name, preset, settings, seconds, seed):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "bench.toml"
        path.write_text(f'preset = "{preset}"\n{settings}')
        bench = load_bench(path, seed)
    if "histograms" in name:
        wait_for_meters(bench)
    witness = Witness()
    RunEngine()(ridge_scan(bench, seconds), witness)
    return witness.result


def main():
    which, *seeds = sys.argv[1:] or ["targets"]
    for case in CASES[which]:
        results = [one_run(*case, int(seed)) for seed in seeds or range(1, 6)]
        ebits = [result.subtracted.certified for result in results]
        print(
            f"{case[0]}, {case[3]} s: median {np.median(ebits):.2f} "
            f"({min(ebits):.2f} to {max(ebits):.2f}), "
            f"{np.median([result.acquisitions for result in results]):.0f} rows",
            flush=True,
        )


if __name__ == "__main__":
    main()
