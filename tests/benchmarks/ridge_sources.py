"""How far the ridge plan stays below what balanced masks can see of other sources.

Whole runs of an hour at an acceptance of 1.0. Arguments choose sources by a word.
"ten minutes" gives five seeds for each source with two ridges, and fails if one of
them ends more than 0.8 ebits short.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from bluesky import RunEngine

from ebitscan.callbacks import Witness
from ebitscan.plans import ridge_scan
from tests.offline import entropy_given_bob
from tests.optics import bench_of, blurred, open_loss
from tests.sources import OTHERS, SINGLE_RIDGES, shaped, world_of

HOUR, ACCEPTANCE, MOST_SHORT = 3600, 1.0, 0.8


def report(name, world, seconds, seed=1):
    # With this pixel product the cone's band is a little wider than the grid.
    tables = world.tables
    product = 1.7 / len(tables["x"])
    extra = (
        f"flaws.acceptance_rad_per_px = {ACCEPTANCE}\n"
        f"source.coincidence_rate = {world.rate}\n"
    )
    witness, began = Witness(), time.process_time()
    with tempfile.TemporaryDirectory() as folder:
        bench = bench_of(Path(folder), tables, product, extra, seed)
    RunEngine()(ridge_scan(bench, seconds), witness)
    seen = sum(entropy_given_bob(blurred(t, ACCEPTANCE)) for t in tables.values())
    limit = 2 * np.log2(2 * np.pi / product) - seen
    reached = witness._view().certificate.lower_limit("subtracted")
    loss = max(open_loss(table, ACCEPTANCE) for table in tables.values())
    reason = witness.result.subtracted.reason
    print(
        f"{name}: short by {limit - reached:.2f}; open mirrors lose {loss:.0%} "
        f"({time.process_time() - began:.0f} s)",
        f"Withheld: {reason}" if reason else "",
        flush=True,
    )
    return limit - reached


def two_ridges():
    worlds = {name: OTHERS[name]() for name in ("crossed ridges", "parallel ridges")}
    # The close ridges in OTHERS are so narrow that this cone would cut their light.
    sides = shaped(centre=lambda b: b - 7), shaped(centre=lambda b: b + 7)
    worlds["close ridges"] = world_of(sum(sides))
    shortfalls = [
        report(f"{name}, seed {seed}", world, 600, seed)
        for name, world in worlds.items()
        for seed in range(1, 6)
    ]
    print(f"The most is {max(shortfalls):.2f}, and may be {MOST_SHORT}.")
    return int(not all(short <= MOST_SHORT for short in shortfalls))


def main():
    cases = {name: (make, HOUR) for name, make in (SINGLE_RIDGES | OTHERS).items()}
    cases["dimmer, 10 h"] = lambda: world_of(shaped(), rate=264.0), 10 * HOUR
    for name, (make, seconds) in cases.items():
        if any(word in name for word in sys.argv[1:] or [""]):
            report(name, make(), seconds)


if __name__ == "__main__":
    sys.exit(two_ridges() if sys.argv[1:] == ["ten minutes"] else main())
