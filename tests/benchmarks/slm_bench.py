"""What 30 minutes of the ridge plan certify on the preset ``slm``, at 99%.

python -m tests.benchmarks.slm_bench [SEEDS]

The checker confirms each bound. The same bench with a coarse grating must get none.
"""

import logging
import sys

import numpy as np

from ebitscan import load_bench
from ebitscan.app.cli.page_schema import cheap_page_checks
from ebitscan.plans import ridge_scan
from tests.faulty import judged, measured

TARGET = 6.5


def bound(seed, **tables):
    with cheap_page_checks():
        run = measured(ridge_scan(load_bench("slm", seed, **tables), 1800))
    return judged(run).subtracted


def main(*seeds):
    logging.disable(logging.ERROR)
    ebits = [bound(int(seed)).certified for seed in seeds or range(1, 6)]
    print(f"median {np.median(ebits):.2f} of", *(f"{own:.2f}" for own in ebits))
    coarse = bound(1, slm={"period_px": 12})
    print(f"With a period of 12 pixels: {coarse.claim()}. {coarse.reason}")
    return int(min(ebits) < TARGET or coarse.certified > 0)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
