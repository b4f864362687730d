"""Coverage of the certificate on 4 x 4 grids, split down to single pixels.

In the "learned" scenarios the quad-tree sampler chooses the weights and stakes. In the
"tight" ones the weights are the best possible, so that nothing but the statistical
margin lies between the bound and the truth, and a margin that is too small would show.
"""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy.stats import norm

from ebitscan.core.certificate import total_ceiling
from ebitscan.core.records import COUNT_KINDS, Node, Sweep, Windows
from ebitscan.core.witness.leaves import Tally
from ebitscan.sampling import Batch, Goal, QuadtreeSampler
from ebitscan.sampling.estimate import ebits_from, leaf_entropy
from ebitscan.sampling.weights import valid_design
from tests.benchmarks.coverage import CONFIDENCE
from tests.offline import Accumulator, OfflineRun, World, entropy_given_bob
from tests.small import DISTRIBUTIONS

PIXELS = 4
NODES = [Node(a, b, 1) for a in range(PIXELS) for b in range(PIXELS)]
TABLE = np.eye(PIXELS) + 0.03
UNEVEN = {
    name: {"a": [0.5, 1.0, 0.9, 0.6], "b": [1.0, 0.8, 0.4, 0.7]}
    for name in DISTRIBUTIONS
}


@dataclass
class Scenario:
    rate: float
    figure: str = "subtracted"
    share: float = 0.1
    rounds: int = 2
    flicker: float = 1.0
    """Each sweep's brightness is drawn between this factor and its inverse."""
    luckiest: bool = False
    learned: bool = False
    known: dict = field(default_factory=dict)

    def __post_init__(self):
        self.world = World.of(
            TABLE,
            2 * math.pi / PIXELS,
            rate=self.rate,
            share=self.share,
            windows=Windows(250.0, 40, 2, 6, 4),
            **self.known,
        )
        self.truth = self.world.true_bound(self.figure)
        self.batches = [self._best_batch(name) for name in DISTRIBUTIONS]

    def _best_batch(self, name):
        world, calibration = self.world, self.world.calibration
        table = world.table(name, self.figure)
        efficiency = np.outer(*(calibration.efficiency(name, s) for s in "ab")).ravel()
        surprise = -np.log2(table / table.sum(axis=0)).ravel()
        bet = (surprise - entropy_given_bob(table)) / efficiency
        masks = map(list, zip(*(node.masks() for node in NODES), strict=True))
        design = valid_design(
            *masks,
            np.ones(len(NODES)),
            1 / efficiency,
            dict.fromkeys(COUNT_KINDS, bet),
            calibration,
            name,
        )
        labels = [str(node) for node in NODES]
        idle = dict.fromkeys(COUNT_KINDS, 0.0)
        requests = Batch.of_sweep(Sweep(name, design, idle), "iterative", labels)
        variance = bet**2 @ world.measure(requests.requests).signal(self.figure)[1]
        # Stakes meant for an early stop give luck the most time to strike.
        horizon = 4 * self.rounds / (4 if self.luckiest else 1)
        stake = math.sqrt(-2 * math.log(1 - CONFIDENCE) / (horizon * variance))
        stake = min(stake, 0.5 / (np.abs(bet) + 1 / efficiency).max())
        sweep = Sweep(name, design, idle | {self.figure: stake})
        return Batch.of_sweep(sweep, "iterative", labels)

    def _tight(self, rng, brightness):
        calibration = self.world.calibration
        accumulator = Accumulator(calibration)
        tallies = [Tally(calibration, name) for name in DISTRIBUTIONS]
        for _ in range(self.rounds):
            for batch, tally in zip(self.batches, tallies, strict=True):
                rows = self.world.measure(batch.requests, rng, brightness())
                accumulator.add(batch.sweep, rows)
                tally.add(rows)
            yield accumulator.certificate(CONFIDENCE), tallies

    def _learned(self, rng, brightness):
        sampler = QuadtreeSampler(
            self.world.calibration,
            Goal(CONFIDENCE, self.figure),
            alpha=0,
            dwell=1.0,
            sweeps=self.rounds,
        )
        run = OfflineRun(self.world, sampler, 1e6, rng)
        tallies = [tree.tally for tree in sampler.trees.values()]
        for batch in run.batches(brightness):
            if batch.sweep and len(set(run.accumulator.sweeps.values())) == 1:
                yield run.accumulator.certificate(CONFIDENCE), tallies

    def looks(self, seed):
        """The certificate, and the estimate less its error bar, at each look."""
        rng = np.random.default_rng(seed)
        rounds = self._learned if self.learned else self._tight
        states = rounds(rng, lambda: self.flicker ** rng.uniform(-1, 1))
        ceiling = total_ceiling(self.world.calibration)
        for certificate, tallies in states if self.luckiest else list(states)[-1:]:
            entropies = [leaf_entropy(t.leaves(), self.figure) for t in tallies]
            value, sigma = ebits_from(ceiling, entropies) or (-math.inf, 0)
            bound = certificate.lower_limit(self.figure)
            yield bound, value - _SIGMAS * sigma

    def misses(self, count):
        best = [np.max(list(self.looks(seed)), axis=0) for seed in range(count)]
        return tuple((np.array(best) > self.truth).sum(axis=0).tolist())


_SIGMAS = norm.ppf(CONFIDENCE)
SCENARIOS = {
    "tight, few counts": Scenario(30),
    "tight, many counts, raw": Scenario(1e5, "raw"),
    "tight, heavy accidentals": Scenario(3000, share=0.8),
    "tight, changing brightness": Scenario(1000, flicker=4, rounds=3),
    "tight, uneven coupling": Scenario(3000, known={"coupling": UNEVEN}),
    "tight, luckiest of 8 stops": Scenario(1000, rounds=8, luckiest=True),
    "learned, few counts": Scenario(30, learned=True),
    "learned, all of these and leakage": Scenario(
        1e4,
        share=0.5,
        rounds=3,
        flicker=2,
        luckiest=True,
        learned=True,
        known={"coupling": UNEVEN, "leakage": {"a": 0.002, "b": 0.002}},
    ),
}


def trials(count):
    return {name: scenario.misses(count) for name, scenario in SCENARIOS.items()}
