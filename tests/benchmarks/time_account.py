"""Where every second of a simulated ridge run goes.

python -m tests.benchmarks.time_account [PRESET [SECONDS [SEED]]]
"""

import sys
from collections import Counter, defaultdict

from bluesky import RunEngine

from ebitscan import load_bench
from ebitscan.core.controls.counts import GRATING, PHASES, RECHECK
from ebitscan.core.records import MONITOR, Request
from ebitscan.plans import ridge_scan
from ebitscan.plans.backends.exposures import Exposures

PURPOSES = dict.fromkeys((*PHASES, MONITOR), "first controls") | {
    GRATING: "gratings",
    RECHECK: "switching tests",
    "sweep": "sweeps",
}
USES = ("live", "not live", "masks", "bases")
"""Not live are the guard times, the dark between masks, and the pilots."""


class Account:
    """Splits the time up to each page of rows, and books it to their purpose."""

    def __init__(self, bench):
        self.seconds, self._bench = defaultdict(Counter), bench
        self._open, spend = Counter(), bench.clock.spend

        def spending(seconds):
            began = bench.clock.now()
            spend(0)
            moving, self._bases, bases = (
                bench.clock.now() - began,
                self._now(),
                self._bases,
            )
            self._open["masks" if bases == self._bases else "bases"] += moving
            self._open["not live"] += seconds
            spend(seconds)

        self._bases, bench.clock.spend = None, spending

    def _now(self):
        return self._bench.basis_a.position, self._bench.basis_b.position

    def __call__(self, name, doc):
        if name == "event_page" and "mask_a" in (data := doc["data"]):
            requests = list(map(Request, *(data[key] for key in Request._fields)))
            pixels = self._bench.calibration.pixels
            live = Exposures(requests, self._bench.ports, pixels).wanted.max(0).sum()
            phase = next((p for p in data["phase"] if p != MONITOR), MONITOR)
            self._open.update({"live": live, "not live": -live})
            self.seconds[PURPOSES.get(phase, "scouting")].update(self._open)
            self._open = Counter()


def main(preset="burst", seconds=108, seed=1):
    bench = load_bench(preset, int(seed), flaws={"acceptance_rad_per_px": 1.0})
    account = Account(bench)
    RunEngine()(ridge_scan(bench, float(seconds)), account)
    print(f"{'':16}" + "".join(f"{use:>10}" for use in (*USES, "all")))
    for purpose, own in account.seconds.items():
        cells = [*(own[use] for use in USES), own.total()]
        print(f"{purpose:16}" + "".join(f"{cell:10.1f}" for cell in cells))
    booked = sum(own.total() for own in account.seconds.values())
    print(f"{'left over':56}{float(seconds) - booked:10.1f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
