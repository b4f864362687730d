"""Count a stored run again with other coincidence windows. Nothing is measured.

To publish the window that gave the best bound would overstate it. So the windows here
share the run's risk, and their bounds hold all together at the run's confidence.
"""

import argparse

from ebitscan import open_store, replay
from ebitscan.core.records import Experiment
from ebitscan.facility import plain_errors

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("uid", nargs="?", help="default: the latest run")
parser.add_argument("--windows", type=float, nargs="+", default=[0.5, 1, 2], help="ns")
args = parser.parse_args()

with plain_errors():
    run = open_store("runs", create=False).run(args.uid, having="ebitscan")
    own = Experiment.from_start(run.start).calibration.windows
    # A window grows by whole bins on both sides, so two requests may give one window.
    used = {asked: own.with_window(asked).window_ns for asked in args.windows}
    windows = sorted(set(used.values()))

    measured = replay(run)
    print(f"As measured, with {own.window_ns:g} ns: {measured.headline()}")
    for asked, window in used.items():
        if f"{asked:g}" != f"{window:g}":
            print(f"The nearest to {asked:g} ns that the bins allow is {window:g} ns.")

    confidence = 1 - (1 - measured.confidence) / len(windows)
    print(f"\nEach at {confidence:.3%} confidence:\n{'window':10}{'subtracted':22}raw")
    for window in windows:
        result = replay(run, window=window, confidence=confidence)
        label = f"{window:g} ns"
        print(f"{label:10}{result.subtracted.claim():22}{result.raw.claim()}")
