"""Time and memory of `ebitscan analyze` against the number of cells.

Run as ``python -m tests.benchmarks.table_size``. The tables are simulated, and nearly
every cell has counts, which is the worst case. Each size runs in its own process.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

SIDES = (1024, 2048, 4096)
ALLOWED_GROWTH = 1.5

# In a process of its own, since a child starts with its parent's peak memory.
WRITE = """
import sys, numpy as np
side, random = int(sys.argv[1]), np.random.default_rng(0)
for path in sys.argv[2:]:
    table = random.poisson(3 + 100 * side * np.eye(side))
    if path.endswith("npy"):
        np.save(path, table)
    else:
        np.savetxt(path, table, "%d", ",")
"""


def measure(folder, side, suffix):
    paths = [Path(folder, name + suffix) for name in ("first", "second")]
    subprocess.run([sys.executable, "-c", WRITE, str(side), *paths], check=True)
    return cost(*paths, "--unbiased")


def cost(*arguments):
    """Processor seconds and peak bytes of one `ebitscan analyze`."""
    command = [sys.executable, "-m", "ebitscan", "analyze", *arguments]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"failed on {arguments[0]}")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024


def main():
    worst = 0.0
    print("format  side  seconds      MB  per cell against the smallest: time, memory")
    with tempfile.TemporaryDirectory() as folder:
        for suffix in (".npy", ".csv"):
            smallest = None
            for side in SIDES:
                seconds, peak = measure(folder, side, suffix)
                smallest = smallest or (seconds / side**2, peak / side**2)
                ratios = seconds / side**2 / smallest[0], peak / side**2 / smallest[1]
                worst = max(worst, *ratios)
                print(
                    f"{suffix:6}{side:6}{seconds:9.1f}{peak / 1e6:8.0f}"
                    f"{ratios[0]:8.2f}{ratios[1]:8.2f}",
                    flush=True,
                )
    return worst > ALLOWED_GROWTH


if __name__ == "__main__":
    sys.exit(main())
