"""What one axis certifies, and what a round cone's loss along the other can add.

python -m tests.benchmarks.one_axis

Whole ridge runs of five minutes, at 99%, over seeds 1 to 5.
"""

import math
import sys
import tempfile
from pathlib import Path

from bluesky import RunEngine

from ebitscan import load_bench
from ebitscan.app.cli.page_schema import cheap_page_checks
from ebitscan.callbacks import Witness
from ebitscan.plans import ridge_scan
from tests.offline import entropy_given_bob
from tests.other_axis import ACCEPTANCE, TwoKinds, bench_with
from tests.presets import preset_world

SEEDS, LARGEST_GAP = range(1, 6), 0.35
OVERFILLS = (0.25, 0.5, 1, 2, 4, 8, 16)
"""The sigma of the other axis's directions, over the cone's radius."""


def limit_of(axis):
    """The witness of the exact tables of `reference`, along one axis."""
    world = preset_world("reference")
    bits = sum(entropy_given_bob(world.tables[name]) for name in (axis, f"k{axis}"))
    return math.log2(2 * math.pi / world.calibration.pixel_product[axis]) - bits


def wide_reference(seed):
    return load_bench("reference", seed, optics={"acceptance_rad_per_px": 1.0})


def certified(bench, axes=None):
    witness = Witness()
    with cheap_page_checks():
        RunEngine()(ridge_scan(bench, 300, axes=axes), witness)
    return witness.result.subtracted.certified


def main():
    is_met = True
    for axis in "xy":
        limit = limit_of(axis)
        ebits = [certified(wide_reference(seed), axis) for seed in SEEDS]
        is_met &= limit - LARGEST_GAP <= min(ebits) and max(ebits) <= limit
        found = ", ".join(f"{own:.3f}" for own in ebits)
        print(f"reference, {axis}: {found}; the limit is {limit:.3f}", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        for overfill in OVERFILLS:
            source = TwoKinds(overfill * ACCEPTANCE)
            loss = source.other_axis_loss()
            ignored, paid = (
                max(certified(bench_with(Path(folder), source, own, s)) for s in SEEDS)
                for own in (0.0, loss)
            )
            is_met &= paid == 0
            print(
                f"no entanglement, {overfill} times the cone, loss {loss:.3f}: at most "
                f"{ignored:.2f} ebits if stated as 0, and {paid:.2f} if as it is",
                flush=True,
            )
    return int(not is_met)


if __name__ == "__main__":
    sys.exit(main())
