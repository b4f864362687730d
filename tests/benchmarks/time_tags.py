"""T2 records a second, from raw words to a row, beside ptufile's decoding alone."""

import tempfile
import time
from pathlib import Path

import numpy as np
from ptufile import PtuFile

from ebitscan.drivers.hydraharp.settings import HydraHarpSettings
from ebitscan.drivers.hydraharp.stream import exposure_of
from tests.drivers.standins.records import photon_times, records
from tests.files.recordings import write_ptu

SECONDS = 3.0


def best_rate(work, count):
    times = []
    for _ in range(4):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return count / min(times) / 1e6


def main():
    words = records(*photon_times(np.random.default_rng(0), SECONDS, 1.7e6, 23_500))
    chunks, settings = np.array_split(words, len(words) // 131_072), HydraHarpSettings()
    ours = best_rate(
        lambda: exposure_of(chunks, settings, SECONDS, 80, 160), len(words)
    )
    with tempfile.TemporaryDirectory() as folder:
        path = write_ptu(Path(folder, "tags.ptu"), words)
        with PtuFile(path) as file:
            theirs = best_rate(lambda: file.decode_records(words), len(words))
    print(f"to a row: {ours:.0f} million records a second (target: 20)")
    print(
        f"ptufile, decoding alone: {theirs:.0f}; ratio {ours / theirs:.2f} (target: 1)"
    )


if __name__ == "__main__":
    main()
