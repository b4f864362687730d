"""Coverage of the certificate while the source drops out or drifts.

Whole runs go through the RunEngine, with the watch in the loop. The source lights
4 pixels and the tree resolves them all, so the bound has little slack to hide a bias.
"""

import logging
import sys
import tempfile
from collections import Counter
from contextlib import nullcontext, suppress
from pathlib import Path
from unittest import mock

import numpy as np
from bluesky import RunEngine
from scipy.special import entr

from ebitscan import EbitscanError, load_bench
from ebitscan.callbacks import Witness
from ebitscan.core.controls.watch import SourceWatch
from ebitscan.plans import quadtree_scan

CONFIDENCE, SECONDS, PIXELS = 0.9, 600, 4
TABLE = (0.85 * np.eye(PIXELS) + 0.15 / PIXELS) / PIXELS
TRUE_EBITS = 2 * np.log2(PIXELS) - 4 * (entr(TABLE).sum() / np.log(2) - np.log2(PIXELS))
BENCH = f"""
preset = "reference"
[source]
coincidence_rate = 2e5
accidental_share = 0.02
tables = {{ x = "p.npy", y = "p.npy", kx = "k.npy", ky = "k.npy" }}
[optics]
pixels = {2 * PIXELS}
pixel_product = {{ x = {2 * np.pi / PIXELS}, y = {2 * np.pi / PIXELS} }}
[flaws]
"""


def _dropouts(rng, count, shortest, longest):
    lengths = np.exp(rng.uniform(np.log(shortest), np.log(longest), count))
    spans = np.column_stack([rng.uniform(0, SECONDS, count), lengths])
    return f"dropouts = {spans.tolist()}"


def _drift(rng, amplitude, shortest, longest):
    return f"drift = {amplitude}\ndrift_period_s = {rng.uniform(shortest, longest)}"


SCENARIOS = {
    "steady source": lambda rng: "",
    "long dropouts": lambda rng: _dropouts(rng, 2, 12, 120),
    "short dropouts": lambda rng: _dropouts(rng, 48, 0.1, 2),
    "flicker within a row": lambda rng: _dropouts(rng, 48, 0.005, 0.1),
    "slow drift of 20%": lambda rng: _drift(rng, 0.2, 100, 400),
    "fast drift of 10%": lambda rng: _drift(rng, 0.1, 20, 60),
    "ripple of 2%": lambda rng: _drift(rng, 0.02, 2, 20),
}


def measure(scenario, count, watched=True):
    engine, tally = RunEngine(context_managers=[]), Counter()
    blind = mock.patch.object(SourceWatch, "fault", lambda self, rows: None)
    with tempfile.TemporaryDirectory() as name, nullcontext() if watched else blind:
        path = Path(name) / "bench.toml"
        # Without a dark border, the beams would count as clipped.
        np.save(path.with_name("p.npy"), table := np.pad(TABLE, PIXELS // 2))
        np.save(path.with_name("k.npy"), table[::-1])
        for seed in range(count):
            path.write_text(BENCH + SCENARIOS[scenario](np.random.default_rng(seed)))
            witness = Witness()
            plan = quadtree_scan(
                load_bench(path, seed), SECONDS, alpha=0.01, confidence=CONFIDENCE
            )
            # A run that gives up on its source still reports what it has.
            with suppress(EbitscanError):
                engine(plan, witness)
            bound = witness.result.subtracted
            tally["misses"] += int(bound.certified > TRUE_EBITS)
            if bound.estimate is not None:
                tally["estimate"] += int(bound.estimate - bound.sigma > TRUE_EBITS)
            tally["mean certified"] += bound.certified / count
            tally["most certified"] = max(tally["most certified"], bound.certified)
    return tally


def trials(count):
    """By scenario: misses of the certificate, and of the estimate less one sigma."""
    logging.disable(logging.ERROR)
    try:
        tallies = {name: measure(name, count) for name in SCENARIOS}
    finally:
        logging.disable(logging.NOTSET)
    return {name: (t["misses"], t["estimate"]) for name, t in tallies.items()}


def main():
    count = int(sys.argv[1]) if sys.argv[1:] else 100
    logging.disable(logging.ERROR)
    print(f"{count} runs each at {CONFIDENCE:.0%}; the truth is {TRUE_EBITS:.3f} ebits")
    for scenario in SCENARIOS:
        for watched in (True, False):
            tally = measure(scenario, count, watched)
            figures = {key: round(value, 3) for key, value in tally.items()}
            print(f"{scenario}, {'watched' if watched else 'unwatched'}: {figures}")


if __name__ == "__main__":
    main()
