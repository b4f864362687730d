"""Coverage of the ridge plan, on 16 x 16 sources, also ones that it guesses badly.

Fitting is slow, so each fit serves `REPEATS` trials: its sweeps are measured again
with new noise. A miss is a limit above the witness of the weights' exact mean. That
lies below the source's own witness, so poor weights cannot hide a missing margin.
"""

import numpy as np

from ebitscan.core.certificate import total_ceiling
from ebitscan.core.records import COUNT_KINDS
from ebitscan.sampling import Goal, RidgeSampler
from tests.benchmarks.coverage import CONFIDENCE
from tests.offline import Accumulator, OfflineRun, World

PIXELS, REPEATS, SECONDS = 16, 50, 120
_A, _B = np.indices((PIXELS, PIXELS))


def _band(gap, width=0.8):
    return np.exp(-0.5 * (gap / width) ** 2)


SOURCES = {
    "ridge, as modelled": _band(_A - _B),
    "ridge, with a faint second one": _band(_A - _B) + 0.04 * _band(_A + _B - 15),
    "ridge, in speckle": _band(_A - _B)
    * np.random.default_rng(0).gamma(8, size=(PIXELS, PIXELS)),
    "ridge, crossed": _band(_A - _B) + _band(_A + _B - 15),
    "ridge, product state": _band(_A - 7.5, 2) * _band(_B - 7.5, 2),
}


def certified(certificate, figure):
    return certificate.lower_limit(figure)


def without_margin(certificate, figure):
    found = (
        e for (_, kind), e in certificate.counted.evidence.items() if kind == figure
    )
    # However poor the weights are, no entropy exceeds that of a flat beam.
    return total_ceiling(certificate.calibration) - sum(
        min(e.entropy().value, np.log2(PIXELS)) for e in found
    )


def misses(table, count, limit=certified):
    world = World.of(table, 2 * np.pi / PIXELS, rate=2000.0, share=0.2)
    missed = 0
    for fit, start in enumerate(range(0, count, REPEATS)):
        figure = COUNT_KINDS[fit % 2]
        sampler = RidgeSampler(world.calibration, Goal(CONFIDENCE, figure), SECONDS)
        run = OfflineRun(world, sampler, SECONDS, seed=fit)
        sweeps = [batch for batch in run.batches() if batch.sweep]
        assert len(sweeps) == 4, "later sweeps would depend on the counts redrawn here"
        accumulator = Accumulator(world.calibration)
        blank, certificates = accumulator.sums, []
        for rng in [None, *[run.rng] * min(REPEATS, count - start)]:
            accumulator.sums = blank
            for batch in sweeps:
                accumulator.add(batch.sweep, world.measure(batch.requests, rng))
            certificates.append(accumulator.certificate(CONFIDENCE))
        exact = without_margin(certificates[0], figure)
        assert exact <= world.true_bound(figure)
        missed += sum(limit(noisy, figure) > exact for noisy in certificates[1:])
    return int(missed)


def trials(count):
    return {name: (misses(table, count), None) for name, table in SOURCES.items()}
