"""Coverage of the ridge plan, on 16 x 16 sources that its model does not describe.

Fitting is slow, so each fit serves `REPEATS` trials: its sweeps are measured again
with new noise. The certificate must hold whatever was learned before a sweep.
"""

import numpy as np

from ebitscan.records import FIGURES
from ebitscan.sampling import Goal, RidgeSampler
from ebitscan.witness.certificate import Certifier
from tests.benchmarks.coverage import CONFIDENCE
from tests.offline import OfflineRun, World

PIXELS, REPEATS, SECONDS = 16, 50, 120
_A, _B = np.indices((PIXELS, PIXELS))


def _band(gap, width=0.8):
    return np.exp(-0.5 * (gap / width) ** 2)


SOURCES = {
    "ridge, as modelled": _band(_A - _B),
    "ridge, with a faint second one": _band(_A - _B) + 0.04 * _band(_A + _B - 15),
    "ridge, in speckle": _band(_A - _B)
    * np.random.default_rng(0).gamma(8, size=(PIXELS, PIXELS)),
    "ridge, crossed (falls back)": _band(_A - _B) + _band(_A + _B - 15),
    "ridge, product state": _band(_A - 7.5, 2) * _band(_B - 7.5, 2),
}


def misses(table, count):
    world = World.of(table, 2 * np.pi / PIXELS, rate=2000.0, share=0.2)
    missed = 0
    for fit, start in enumerate(range(0, count, REPEATS)):
        figure = FIGURES[fit % 2]
        sampler = RidgeSampler(world.calibration, Goal(CONFIDENCE, figure), SECONDS)
        run = OfflineRun(world, sampler, SECONDS, seed=fit)
        sweeps = [batch for batch in run.batches() if batch.sweep]
        assert len(sweeps) == 4, "later sweeps would depend on the counts redrawn here"
        certifier = Certifier(world.calibration)
        blank = certifier.certificate
        for _ in range(min(REPEATS, count - start)):
            certifier.certificate = blank
            for batch in sweeps:
                certifier.add(batch.sweep, world.measure(batch.requests, run.rng))
            bound = certifier.certificate.lower_limit(figure, CONFIDENCE)
            missed += bound > world.true_bound(figure)
    return int(missed)


def trials(count):
    return {name: (misses(table, count), None) for name, table in SOURCES.items()}
