"""Real effects that raise the witness while the singles look sound, on seed 1.

python -m tests.benchmarks.hidden_effects [PART OF A CASE'S NAME]

Each bound is held against the witness of the source's own tables.
"""

import logging
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from bluesky import RunEngine

from ebitscan import load_bench
from ebitscan.app.cli.page_schema import cheap_page_checks
from ebitscan.core.records import COUNT_KINDS
from ebitscan.drivers.sim.sources import double_gaussian
from ebitscan.plans import ridge_scan
from tests.benchmarks.mistakes import calibrate, limits_of
from tests.faulty import BENCH, BURSTS, judged
from tests.plans.rig import Documents


class Case(NamedTuple):
    lines: str
    seconds: float = 3600
    is_calibrated: bool = False


def both(key, value):
    return f"{key} = {{ a = {value}, b = {value} }}\n"


def on_both_axes(key, value):
    return f"{key} = {{ x = {value}, y = {value} }}\n"


DIODES = "flaws.jitter_ns = 0.36\nflaws.bin_ps = 125\nwindows.window_ns = 1.25\n"
TWILIGHT = DIODES + both("flaws.dead_time_ns", 50) + both("flaws.twilight_ns", 10)
REFERENCE, FIBRE = 'preset = "reference"\n', 'preset = "fibre"\n'


def jitter(growth):
    return DIODES + both("flaws.jitter_growth", growth)


def tables(near, far, product, factor=1.0):
    """Tables of these Schmidt numbers behind a cone, with too low a product."""
    return (
        f'{REFERENCE}source.tables = {{ x = "x{near}.npy", y = "x{near}.npy", '
        f'kx = "k{far}.npy", ky = "k{far}.npy" }}\nflaws.acceptance_rad_per_px = 2.0\n'
        + on_both_axes("flaws.pixel_product", product)
        + on_both_axes("optics.pixel_product", product / factor)
    )


CASES = {
    **{f"jitter grows by {g}": Case(BENCH + jitter(g)) for g in (0, 0.02, 0.1, 0.2)},
    "the peak moves": Case(
        BENCH + DIODES + "flaws.delay_growth_ns = { a = 0.2, b = 0.1 }"
    ),
    "jitter grows, in bursts": Case(BENCH + jitter(0.1) + BURSTS, 900),
    "jitter grows, on fibre": Case(FIBRE + jitter(0.1), 900),
    "jitter grows, separable": Case(tables(5.33, 1, 1 / 24) + jitter(0.3)),
    "product 2.02 too low, separable": Case(tables(5.33, 1, 1 / 24, 2.02)),
    "product 2 too low, mixed": Case(tables(4.67, 4.67, 7 / 128, 2), 300),
    "product 1.5 too low, pure": Case(tables(7, 7, 7 / 128, 1.5), 300),
    "product 1.4 too low, on reference": Case(
        f"{REFERENCE}flaws.acceptance_rad_per_px = 1.0\n"
        f"optics.pixel_product = {{ x = {0.003204 / 1.4}, y = {0.003006 / 1.4} }}",
        300,
    ),
    "start-stop histogram": Case(
        BENCH
        + both("flaws.dead_time_ns", 80)
        + both("calibration.dead_time_ns", 80)
        + "flaws.delay_ns = 100\nwindows.delay_ns = 100\nflaws.start_stop = true"
    ),
    "twilight pulses": Case(BENCH + TWILIGHT, is_calibrated=True),
    "twilight pulses, with time tags": Case(
        BENCH + TWILIGHT + "timing.time_tags = true", is_calibrated=True
    ),
    **{
        f"warming over {memory} s": Case(
            f"{BENCH}{both('flaws.warming', 0.02)}flaws.warming_time_s = {memory}"
        )
        for memory in (0.001, 0.3, 3)
    },
    "rows 0.1 ms too long": Case(REFERENCE + "flaws.dwell_excess_ms = 0.1", 300),
    "ripple of 5% in step": Case(REFERENCE + "flaws.ripple = 0.05", 300),
    "edges pass 10% more": Case(REFERENCE + "flaws.edge_gain = 0.1", 300),
}


def outcome(engine, folder, case):
    """The result, on which the checker agrees, and the true limits."""
    for schmidt in (1, 4.67, 5.33, 7):
        for name, is_opposed in (("x", False), ("k", True)):
            table = double_gaussian(64, 8, schmidt, is_opposed)
            np.save(Path(folder, f"{name}{schmidt}.npy"), table)
    (path := Path(folder, "bench.toml")).write_text(case.lines)
    if case.is_calibrated:
        calibrate(engine, path, path := Path(folder, "calibrated.toml"), 1)
    documents = Documents()
    engine(ridge_scan(load_bench(path, 1), case.seconds), documents)
    return judged(documents), limits_of(path)


def main(part=""):
    logging.disable(logging.ERROR)
    engine, over = RunEngine(), 0
    for name in (name for name in CASES if part in name):
        with tempfile.TemporaryDirectory() as folder, cheap_page_checks():
            result, limits = outcome(engine, folder, CASES[name])
        bounds = {kind: getattr(result, kind) for kind in COUNT_KINDS}
        over += any(bounds[kind].certified > limits[kind] for kind in COUNT_KINDS)
        figures = (
            f"{kind} {'withheld' if b.reason else f'{b.certified:.2f}'} of "
            f"{limits[kind]:.2f}"
            for kind, b in bounds.items()
        )
        guess = result.subtracted.guess()
        print(f"{name}: {', '.join(figures)}; estimate {guess}", flush=True)
    print(f"{over} above a limit")
    return int(over > 0)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
