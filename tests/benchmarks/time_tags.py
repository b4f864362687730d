"""T2 records a second, from raw words to rows, beside ptufile's decoding alone."""

import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
from ptufile import PtuFile

from ebitscan.drivers.sim.photons import Detector, Light, burst_markers, photon_tags
from ebitscan.drivers.timetags.programme import Programme
from ebitscan.drivers.timetags.t2 import SYNC
from ebitscan.drivers.timetags.tags import from_t2
from tests.analysis.files.recordings import write_ptu
from tests.drivers.standins.records import tag_records
from tests.drivers.timetags.taggers import Replay

GUARD_NS, BINS, READ = 250, (76, 160), 131_072


def main():
    rng = np.random.default_rng(0)
    programme = Programme(np.full(400, 400), rng.random(400) < 0.3, 15, 105, 84, 20)
    # The light stays on between exposures, so that as many tags as can be are counted.
    light = Light(programme.seconds + 0.01, 23_500, 1.7e6, 1.7e6)
    detector = Detector(dead_ns=80, jitter_ps=250, afterpulses=0.01)
    stream = photon_tags(rng, light, (detector,) * 2, markers=burst_markers(programme))
    words = tag_records(stream)
    reads = np.split(words, range(READ, len(words), READ))
    tagger = Replay(lambda: from_t2(reads, (SYNC, 0)))
    wanted, milliseconds = np.full(400, np.inf), int(1000 * programme.seconds)

    def burst():
        tagger.count_burst(programme, wanted, *BINS, GUARD_NS, lambda: None)

    with tempfile.TemporaryDirectory() as folder:
        path = write_ptu(Path(folder, "tags.ptu"), words)
        with PtuFile(path) as file:
            rates = best_rates(
                {
                    "ptufile, decoding alone": lambda: file.decode_records(words),
                    "a burst, with guard and markers": burst,
                    "one row, no guard": lambda: tagger.acquire(milliseconds, *BINS),
                },
                len(words),
            )
    theirs = rates["ptufile, decoding alone"]
    print("million records a second (target: 20), and ratio to ptufile (target: 1)")
    for name, rate in rates.items():
        print(f"{name}: {rate:.0f}; {rate / theirs:.2f}")
    tracemalloc.start()
    burst()
    peak = tracemalloc.get_traced_memory()[1]
    print(f"a burst of {words.nbytes / 1e6:.0f} MB needs {peak / 1e6:.0f} MB")


def best_rates(works, count):
    """By CPU time, taking turns."""
    best = dict.fromkeys(works, np.inf)
    for _ in range(12):
        for name, work in works.items():
            began = time.process_time()
            work()
            best[name] = min(best[name], time.process_time() - began)
    return {name: count / seconds / 1e6 for name, seconds in best.items()}


if __name__ == "__main__":
    main()
