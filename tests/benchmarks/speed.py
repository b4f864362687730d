"""Rows a second beside a stock scan, and how time and memory grow with a run.

Give the folder of an older checkout to time the 30-hour run beside that one's.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from bluesky import RunEngine
from bluesky import plans as bp
from ophyd.sim import det, motor

from ebitscan import load_bench, open_store
from ebitscan.callbacks import Witness
from ebitscan.plans import quadtree_scan


def stock_rate(points=1500):
    """Rows for each second of processor time, which a busy computer hardly changes."""
    engine = RunEngine()
    began = time.process_time()
    engine(bp.scan([det], motor, -1, 1, points))
    return points / (time.process_time() - began)


def stepping_rate():
    with tempfile.TemporaryDirectory() as folder:
        engine, witness = RunEngine(), Witness()
        engine.subscribe(open_store(folder).write)
        plan = quadtree_scan(load_bench("paper", 1), 1800, mode="step")
        began = time.process_time()
        engine(plan, witness)
        return witness.result.acquisitions / (time.process_time() - began)


def whole_command(*options, checkout=None):
    """Rows, wall and processor seconds, and peak megabytes of one ``ebitscan run``."""
    older = {"PYTHONPATH": str(checkout.resolve() / "src")} if checkout else {}
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "ebitscan", "run", "--json", "--store", folder]
        began = time.perf_counter()
        with subprocess.Popen(
            [*command, "--bench=reference", "--seed=1", *options],
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | older,
        ) as process:
            rows = json.load(process.stdout)["acquisitions"]
            usage = os.wait4(process.pid, 0)[2]
    wall = time.perf_counter() - began
    return rows, wall, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("older", nargs="?", type=Path, help="an older checkout")
    parser.add_argument("--quick", action="store_true", help="3 h in place of 300 h")
    args = parser.parse_args()
    if args.older and not (args.older / "src" / "ebitscan").is_dir():
        parser.error(f"{args.older} has no src/ebitscan")
    before = stock_rate()
    stepping = stepping_rate()
    rows, seconds, processor, memory = whole_command()
    stock = (before + stock_rate()) / 2
    print(f"stock scan: {stock:.0f} rows for each processor second")
    print(
        f"the command: {rows / processor / stock:.1f} times that (target: 8, goal: 30)"
    )
    print(f"stepping: {stepping / stock:.2f} times that (target: 1)")
    print(f"30 h: {rows} rows, {seconds:.0f} s, {memory:.0f} MB (target: under 1000)")
    if args.older:
        _, old_seconds, old_processor, _ = whole_command(checkout=args.older)
        print(
            f"beside the older checkout: {seconds / old_seconds:.2f} times the time, "
            f"{processor / old_processor:.2f} times the processor time (target: 1)"
        )
    hours = "3h" if args.quick else "300h"
    other_rows, _, other_processor, other_memory = whole_command("--time", hours)
    print(
        f"{hours}: {other_rows / rows:.2f} times the rows, "
        f"{other_processor / processor:.2f} times the processor time (target: 11), "
        f"{other_memory / memory:.2f} times the memory (target at 300 h: 1.5)"
    )


if __name__ == "__main__":
    main()
