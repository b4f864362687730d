"""Time and memory of `ebitscan analyze` on two simulated lists of ten million events.

Run as ``python -m tests.benchmarks.event_lists``. The sensor has 256 x 256 pixels.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

from tests.benchmarks.table_size import cost

EVENTS, SECONDS, BYTES = 10_000_000, 20, 1e9

# In a process of its own, since a child starts with its parent's peak memory.
WRITE = """
import sys, numpy as np, pyarrow, pyarrow.csv
events, axes, random = int(sys.argv[1]), int(sys.argv[2]), np.random.default_rng(0)
names = ["a", "b"] if axes == 1 else ["xa", "ya", "xb", "yb"]
for path in sys.argv[3:]:
    a = random.normal(128, 30, (axes, events))
    pixels = np.vstack([a, a + random.normal(0, 2, a.shape)]).clip(0, 255).astype(int)
    if path.endswith("npy"):
        np.save(path, np.ascontiguousarray(pixels.T))
    else:
        pyarrow.csv.write_csv(pyarrow.table(list(pixels), names), path)
"""


def main():
    missed = False
    print("format  axes  seconds      MB")
    with tempfile.TemporaryDirectory() as folder:
        for suffix, axes in ((".csv", 1), (".csv", 2), (".npy", 2)):
            paths = [str(Path(folder, name + suffix)) for name in "xk"]
            write = [sys.executable, "-c", WRITE, str(EVENTS), str(axes), *paths]
            subprocess.run(write, check=True)
            lists = [f"{path}[layout=events]" for path in paths]
            seconds, peak = cost(*lists, "--pixel-product", "0.01")
            print(f"{suffix:6}{axes:6}{seconds:9.1f}{peak / 1e6:8.0f}", flush=True)
            missed |= seconds > SECONDS or peak > BYTES
    return missed


if __name__ == "__main__":
    sys.exit(main())
