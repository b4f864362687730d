"""Drive a sampler on exact tables with no RunEngine, for tests that need many runs.

The counts come from here, not from the package's simulator.
"""

from dataclasses import dataclass, field

import numpy as np

from ebitscan.core.controls import ControlCounts
from ebitscan.core.masks import stack
from ebitscan.core.older import Uncontrolled
from ebitscan.core.records import Block, Calibration, Rows, Windows
from ebitscan.core.witness.sums import SweepEvaluator
from ebitscan.sampling import Budget
from tests.small import DISTRIBUTIONS

WINDOWS = Windows(250.0, 40, 32, 6, 4)


def entropy_given_bob(table):
    """H(A|B), written out independently of the package."""
    joint = table / table.sum()
    bob = np.broadcast_to(joint.sum(axis=0), joint.shape)
    lit = joint > 0
    return float(-(joint[lit] * np.log2(joint[lit] / bob[lit])).sum())


@dataclass
class World:
    tables: dict
    calibration: Calibration
    rate: float = 26400.0
    share: float = 0.11
    accidentals: dict = field(init=False)

    def __post_init__(self):
        self.tables = {name: t / t.sum() for name, t in self.tables.items()}
        self.accidentals = {
            name: np.outer(t.sum(axis=1), t.sum(axis=0))
            for name, t in self.tables.items()
        }

    @classmethod
    def of(cls, tables, product, *, rate=26400.0, share=0.11, windows=WINDOWS, **known):
        if not isinstance(tables, dict):
            tables = dict.fromkeys(DISTRIBUTIONS, tables)
        if not isinstance(product, dict):
            product = dict.fromkeys("xy", product)
        calibration = Calibration(len(tables["x"]), product, windows, **known)
        return cls(tables, calibration, rate, share)

    def table(self, name, figure):
        share = self.share if figure == "raw" else 0
        return (1 - share) * self.tables[name] + share * self.accidentals[name]

    def true_bound(self, figure):
        products = self.calibration.pixel_product.values()
        return sum(np.log2(2 * np.pi / p) for p in products) - sum(
            entropy_given_bob(self.table(name, figure)) for name in DISTRIBUTIONS
        )

    def measure(self, requests, rng=None, brightness=1.0):
        """Rows with Poisson counts, or with their exact means if `rng` is None."""
        name, calibration = requests[0].distribution, self.calibration
        _, phase, mask_a, mask_b, dwell, node = zip(*requests, strict=True)
        alice, bob = (
            np.where(
                stack(masks, calibration.pixels), 1, calibration.leakage.get(side, 0)
            )
            * np.array(calibration.coupling.get(name, {}).get(side, 1.0))
            for masks, side in ((mask_a, "a"), (mask_b, "b"))
        )
        scale = self.rate * brightness * np.array(dwell)
        pairs = (
            ((alice @ self.tables[name]) * bob).sum(axis=1) * scale * (1 - self.share)
        )
        only_a = alice @ self.tables[name].sum(axis=1)
        only_b = bob @ self.tables[name].sum(axis=0)
        chance = only_a * only_b * scale * self.share
        draw = (lambda mean: mean) if rng is None else rng.poisson
        columns = {
            "distribution": [name],
            "phase": phase,
            "mask_a": mask_a,
            "mask_b": mask_b,
            "node": node,
            "dwell": dwell,
            "coincidences": draw(pairs + chance),
            "accidentals": draw(chance * calibration.windows.kappa),
            "singles_a": only_a * 1e8,
            "singles_b": only_b * 1e8,
            "bench_time": np.cumsum(dwell),
        }
        # The gaps between the windows stay empty. No offline bound looks at them.
        windows = calibration.windows
        columns["histogram"] = histograms = np.zeros((len(dwell), windows.bins))
        histograms[:, 0] = columns["accidentals"]
        histograms[:, windows.background + windows.gap] = columns["coincidences"]
        return Rows.from_columns(columns, calibration)


class Accumulator:
    """Sums sweeps, and bounds them by the counting statistics alone."""

    def __init__(self, calibration):
        self.calibration, self._evaluator = calibration, SweepEvaluator(calibration)
        self.sums = self._evaluator.nothing

    def add(self, sweep, rows):
        self.sums += self._evaluator.sums(sweep, rows, 1.0)

    @property
    def sweeps(self):
        return {name: self.sums.sweeps[name] for name in DISTRIBUTIONS}

    def certificate(self, confidence=0.99, rules=Uncontrolled):
        counts = ControlCounts(self.calibration)
        return rules(self.calibration, True, confidence, counts, self.sums, self.sums)


class OfflineRun:
    def __init__(self, world, sampler, seconds, seed, per_row=0.05, per_basis=1.0):
        self.world, self.sampler = world, sampler
        self.rng = np.random.default_rng(seed)
        self.budget = Budget(seconds, per_row, per_basis)
        self.accumulator = Accumulator(world.calibration)
        self.pairs = set()

    def batches(self, brightness=lambda: 1.0):
        """Measure one batch after another, and yield each."""
        while (batch := self.sampler.propose(self.budget)) is not None:
            budget, requests = self.budget, batch.requests
            counting = sum(request.dwell for request in requests)
            cost = budget.cost([batch.distribution], len(requests), counting)
            if batch.sweep is None:
                cost -= 2 * (0.02 + budget.per_row)  # Scouting has no monitors.
            if cost > budget.seconds + 1e-6:
                return
            self.budget = Budget(
                budget.seconds - cost,
                budget.per_row,
                budget.per_basis,
                batch.distribution.startswith("k"),
            )
            self.pairs.update((r.distribution, r.mask_a, r.mask_b) for r in requests)
            rows = self.world.measure(requests, self.rng, brightness())
            if batch.sweep:
                rows = rows.select(batch.sweep.order)
            if batch.sweep:
                self.accumulator.add(batch.sweep, rows)
            self.sampler.absorb(Block(rows, batch.sweep))
            yield batch

    def finish(self):
        for _ in self.batches():
            pass
        return self

    def certified(self, figure, confidence=0.99):
        return self.accumulator.certificate(confidence).lower_limit(figure)
