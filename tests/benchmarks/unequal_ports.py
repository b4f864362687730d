"""Calibrate a bench whose ports differ in every way, and scan it for 108 s.

python -m tests.benchmarks.unequal_ports [SEEDS] [CALIBRATION_SECONDS]
"""

import sys
import tempfile
from pathlib import Path

from bluesky import RunEngine

from ebitscan import load_bench
from ebitscan.app.cli.page_schema import cheap_page_checks
from ebitscan.callbacks import Witness
from ebitscan.plans import ridge_scan
from tests.benchmarks.mistakes import calibrate, limits_of

BENCH = """preset = "both-ports"
[flaws]
dead_time_ns = { a = 50, b = 50 }
off_port_efficiency = { a = 0.6, b = 1.3 }
off_port_delay_ns = { a = 3.3, b = -4.2 }
off_port_dead_time_ns = { a = 80, b = 80 }
off_port_acceptance_rad_per_px = { a = 0.8, b = 0.8 }
"""


def main(seeds=3, seconds=1800):
    engine, failed = RunEngine(), 0
    with tempfile.TemporaryDirectory() as folder, cheap_page_checks():
        bench, out = Path(folder, "bench.toml"), Path(folder, "calibrated.toml")
        bench.write_text(BENCH)
        for seed in range(1, int(seeds) + 1):
            calibrate(engine, bench, out, seed, seconds=seconds)
            witness = Witness()
            engine(ridge_scan(load_bench(out, seed + 1000), 108, mode="burst"), witness)
            for kind, limit in limits_of(out).items():
                found = getattr(witness.result, kind).certified or 0.0
                failed += not 0 < found <= limit
                print(f"seed {seed}: {found:.2f} {kind}, of {limit:.2f}", flush=True)
    print(f"bounds that are missing or above the limit: {failed} (target 0)")
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main(*map(float, sys.argv[1:])))
