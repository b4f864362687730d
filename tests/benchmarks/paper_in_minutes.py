"""The paper's figures, certified: simulated, at 99%, behind an acceptance of 1.0.

python -m tests.benchmarks.paper_in_minutes [--waiting] [--seeds 1-5] [WORD ...]

Words choose cases. With --waiting, the bench also waits for this computer, so keep it
idle. Every bound must be confirmed by `verify`.
"""

import argparse
import sys
import tempfile
from typing import NamedTuple

import numpy as np
from bluesky import RunEngine

from ebitscan import load_bench, open_store
from ebitscan.app.cli.page_schema import cheap_page_checks
from ebitscan.callbacks import Witness
from ebitscan.plans import ridge_scan
from ebitscan.verify import verify
from tests.benchmarks.paced import WaitingClock


class Case(NamedTuple):
    preset: str
    seconds: float
    target: float
    favour: str = "subtracted"
    is_warm: bool = False
    rate: float = 26400


CASES = {
    "burst": Case("burst", 108, 6.8),
    "both-ports, cold": Case("both-ports", 108, 7.05),
    "both-ports, warm": Case("both-ports", 108, 7.11, is_warm=True),
    "both-ports, raw": Case("both-ports", 108, 3.43, "raw"),
    "both-ports, dim": Case("both-ports", 9000, 7.11, rate=264),
}
EARLIER_SEEDS = 1000
"""A warm run starts from a cold one of the same length, with other noise."""


def bench_for(case, seed):
    return load_bench(
        case.preset,
        seed,
        source={"coincidence_rate": case.rate},
        flaws={"acceptance_rad_per_px": 1.0},
    )


def one_run(engine, case, seed, is_waiting):
    """Return the certified ebits, the bench's seconds, and those that it waited."""
    options, witness, documents = {"favour": case.favour}, Witness(), []
    with tempfile.TemporaryDirectory() as folder:
        store = open_store(folder)
        if case.is_warm:
            earlier = ridge_scan(bench_for(case, EARLIER_SEEDS + seed), case.seconds)
            options["start_from"] = store.run(engine(earlier, store.write)[0])
        bench = bench_for(case, seed)
        clock = WaitingClock(bench) if is_waiting else None
        listeners = [witness, store.write, lambda *pair: documents.append(pair)]
        engine(ridge_scan(bench, case.seconds, **options), listeners)
    ebits = getattr(witness.result, case.favour).certified
    assert abs(verify(documents).certified[case.favour] - ebits) < 1e-3
    return ebits, witness.result.bench_seconds, clock.waited if clock else 0.0


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("words", nargs="*", default=[""])
    parser.add_argument("--waiting", action="store_true")
    parser.add_argument("--seeds", default="1-5")
    given, engine, misses = parser.parse_args(), RunEngine(), 0
    first, last = map(int, given.seeds.split("-"))
    for name, case in CASES.items():
        if not any(word in name for word in given.words):
            continue
        with cheap_page_checks():
            runs = [
                one_run(engine, case, seed, given.waiting)
                for seed in range(first, last + 1)
            ]
        ebits, seconds, waited = np.transpose(runs)
        misses += np.median(ebits) < case.target
        print(
            f"{name}: median {np.median(ebits):.3f} ({min(ebits):.2f} to "
            f"{max(ebits):.2f}, mean {ebits.mean():.3f}; target {case.target}), in "
            f"{max(seconds):.1f} s at most, {np.median(waited):.1f} s of it waiting",
            flush=True,
        )
    return int(misses > 0)


if __name__ == "__main__":
    sys.exit(main())
