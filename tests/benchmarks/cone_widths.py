"""What an hour on `reference` certifies behind cones of several widths, at 99%.

Over seeds 1 to 5, or those given as arguments.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from bluesky import RunEngine

from ebitscan import load_bench
from ebitscan.app.cli.page_schema import cheap_page_checks
from ebitscan.callbacks import Witness
from ebitscan.plans import ridge_scan

ACCEPTANCES, TARGET = (0.33, 0.419, 0.5, 0.6, 1.0), 7.35


def main():
    seeds, engine = [int(seed) for seed in sys.argv[1:]] or range(1, 6), RunEngine()
    with tempfile.TemporaryDirectory() as folder, cheap_page_checks():
        path = Path(folder, "bench.toml")
        for width in ACCEPTANCES:
            path.write_text(
                f'preset = "reference"\nflaws.acceptance_rad_per_px = {width}'
            )
            ebits, charges = [], []
            for seed in seeds:
                witness = Witness()
                engine(ridge_scan(load_bench(path, seed), 3600), witness)
                ebits.append(witness.result.subtracted.certified)
                charges.append(witness.result.budget.lost["cone"])
            print(
                f"{width}: median {np.median(ebits):.3f} ({min(ebits):.3f} to "
                f"{max(ebits):.3f}), with a charge of {np.median(charges):.2f}",
                flush=True,
            )
    return int(np.median(ebits) < TARGET)


if __name__ == "__main__":
    sys.exit(main())
