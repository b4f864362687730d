"""How much the live view slows a simulated run, which has no dwells to hide it in.

The runs with and without it go at the same time, so that both meet the same load. That
leaves out the drawing process's demand for a core, so its CPU time is given too. With
--in-turn they go one after the other, which includes it but needs a quiet machine.

With --pairs 4 on two shared x86-64 cores, a run took 1.00 to 1.07 times as long with
the view, and drawing took 24% of another core.
"""

import argparse
import os
import statistics
import time
from concurrent.futures import ProcessPoolExecutor
from tempfile import TemporaryDirectory

from bluesky import RunEngine

from ebitscan import load_bench
from ebitscan.callbacks import LiveView, Witness
from ebitscan.plans import quadtree_scan
from tests.drivers.standins.screen import StandInScreen


def timed(hours, live):
    """The seconds of one run: on the clock, of its own CPU, and of the drawing's."""
    witness = Witness()
    view = LiveView(witness)
    plan = quadtree_scan(load_bench("reference", seed=1), 3600 * hours)
    engine = RunEngine(context_managers=[])
    began = time.perf_counter(), time.process_time(), sum(os.times()[2:4])
    engine(plan, [witness, view] if live else [witness])
    took = time.perf_counter() - began[0], time.process_time() - began[1]
    assert not live or view._link.frames, "nothing was drawn during the run"
    view.close()
    return *took, sum(os.times()[2:4]) - began[2]


def describe(clock, cpu, drawing):
    return f"clock x{clock:.3f}, CPU x{cpu:.3f}; drawing takes {drawing:.0%} of a core"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=3, help="of bench time")
    parser.add_argument("--pairs", type=int, default=5)
    parser.add_argument("--in-turn", action="store_true")
    args = parser.parse_args()
    timed(0.1, live=False)
    ratios = []
    with TemporaryDirectory() as folder, StandInScreen(folder, 1200, 760) as screen:
        os.environ["DISPLAY"] = screen.display
        with ProcessPoolExecutor(1 if args.in_turn else 2) as pool:
            for _ in range(args.pairs):
                alone, live = pool.map(timed, [args.hours] * 2, (False, True))
                ratios.append(
                    (live[0] / alone[0], live[1] / alone[1], live[2] / live[0])
                )
                print(f"{alone[0]:5.1f} s alone; {describe(*ratios[-1])}", flush=True)
    medians = map(statistics.median, zip(*ratios, strict=True))
    print(f"median: {describe(*medians)} (target: clock below x1.10)")


if __name__ == "__main__":
    main()
