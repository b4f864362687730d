"""How many ebits an SLM's effects add to the witness, against an ideal mask.

python -m tests.benchmarks.slm_effects [PART OF A BENCH'S NAME]

It takes the last sweep in x of a ridge run, draws its masks on slmsuite's simulated
panel, and propagates the levels to the fibres. There is no counting noise. A figure is
four times the fall in the mean weight, as for a run's four distributions. One in
brackets is for settings that ebitscan does not allow. A *piston* is a phase added to
all pixels, as a wavefront's correction does; it moves the place where the levels wrap.
"""

import logging
import sys
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter
from slmsuite.hardware.slms.simulated import SimulatedSLM

from ebitscan import load_bench, replay
from ebitscan.core.records.reader import Recording, RunReader
from ebitscan.drivers.slm.hologram import Hologram
from ebitscan.drivers.slm.settings import _TIME_CONSTANTS
from ebitscan.masks import decode, encode
from ebitscan.plans import ridge_scan
from tests.faulty import measured
from tests.holograms import SquareFibres, finer, phase_of

POINTS, FRAME = 4, 1 / 60
UNCHARGED = 0.005
"""The most that an effect may add, if nothing is charged for it."""


class Case(NamedTuple):
    pixels: int
    sigma: float
    schmidt: float
    acceptance: float
    binning: int
    period: int
    seconds: float


CASES = {
    "as the preset": Case(256, 28, 20, 2.7, 4, 4, 1800),
    "a short run": Case(256, 28, 20, 2.02, 3, 4, 200),
    "an overfilled cone": Case(256, 28, 20, 1.0, 3, 9, 1800),
    "no binning": Case(256, 28, 8, 0.5, 1, 6, 1800),
    "64 pixels": Case(64, 8, 7, 1.5, 3, 5, 1800),
}


class Sweep:
    """One design, and the ways to measure it."""

    def __init__(self, case):
        self.case, reader = case, RunReader()
        bench = load_bench(
            "reference",
            1,
            source={"sigma_px": case.sigma, "schmidt_number": case.schmidt},
            optics={"pixels": case.pixels},
            flaws={"acceptance_rad_per_px": case.acceptance},
            timing={"mask_change_s": 0.1},
        )
        run = measured(ridge_scan(bench, case.seconds))
        self.one_percent = replay(run).budget.one_percent["coupling"]
        read = (entry for document in run for entry in reader.read(*document))
        sweeps = [e.sweep for e in read if isinstance(e, Recording) and e.sweep]
        self.design = [s.design for s in sweeps if s.distribution == "x"][-1]
        self.rows = list(zip(self.design.mask_a, self.design.mask_b, strict=True))
        fibres = self.fibres(case.period)
        self._ideal = self._mean(
            self.rates(fibres, lambda m: fibres.behind_mirrors(decode(m, case.pixels)))
        )

    def fibres(self, period, is_opposed=False):
        deflection = 2 * np.pi * self.case.binning / period
        return SquareFibres(*self.case[:4], is_opposed, deflection)

    def levels(self, period, piston=0.0):
        """Return what gives one period of the panel's rows, for a mask."""
        pixels, binning = self.case.pixels, self.case.binning
        slm = SimulatedSLM((pixels * binning, period), wav_um=0.81)

        @cache
        def phase(mask):
            drawn = Hologram(binning, period).phase(decode(mask, pixels), "x")
            slm.set_phase(drawn[:period] + piston)
            return phase_of(slm)

        return phase

    def rates(self, fibres, collected, rows=None):
        collected = cache(collected)
        return np.array([fibres.pairs(*map(collected, r)) for r in rows or self.rows])

    def _mean(self, rates):
        return self.design.weights["subtracted"] @ rates / (self.design.unit @ rates)

    def added(self, rates):
        return 4 * (self._ideal - self._mean(rates))

    def charge(self, crosstalk):
        hologram = Hologram(self.case.binning, self.case.period, crosstalk)
        # Both sides get the tolerance, as in core/charges.py.
        return 100 * self.one_percent * ((1 + hologram.coupling_tolerance) ** 2 - 1)

    def hologram(self, change=lambda p: finer(p, POINTS), piston=0.0, period=None):
        """Return the rates of the first order, with the phase changed in some way."""
        period = period or self.case.period
        fibres, phase = self.fibres(period), self.levels(period, piston)
        return self.rates(fibres, lambda mask: fibres.collected(change(phase(mask))))

    def zeroth_order(self, period):
        """Return what it adds, for directions that are correlated or opposed."""
        found, phase = [], self.levels(period)
        for is_opposed in (False, True):
            fibres = self.fibres(period, is_opposed)
            # Bob's masks turn over with his photon.
            rows = [((a, 1), (b, -1 if is_opposed else 1)) for a, b in self.rows]

            def collected(shown, orders, fibres=fibres):
                mask = decode(shown[0], self.case.pixels)[:: shown[1]]
                return fibres.collected(finer(phase(encode(mask)), POINTS), orders)

            both, first = (
                self.rates(fibres, partial(collected, orders=orders), rows)
                for orders in ((0, 1), (1,))
            )
            found.append(self.added(both) - self.added(first))
        return max(found, key=abs)

    def lingering(self, time_constants, response, piston):
        """The phase relaxes from the last row's. Take the worse of both orders."""
        fibres = self.fibres(self.case.period)
        phase = self.levels(self.case.period, piston)
        settled, found = self.hologram(piston=piston), []
        start = np.exp(-time_constants)
        span = start * -np.expm1(-self.design.dwell / response)
        for step in (1, -1):
            before, lost = np.roll(self.rows, step, axis=0).tolist(), 0.0
            rows = [
                tuple(zip(new, old, strict=True))
                for new, old in zip(self.rows, before, strict=True)
            ]
            for node in (0.2113, 0.7887):  # Gauss's, for the share that is left.
                left = start * node

                def collected(masks, left=left):
                    new, old = map(phase, masks)
                    return fibres.collected(finer(new + left * (old - new), POINTS))

                lost += (self.rates(fibres, collected, rows) - settled) / left / 2
            rates = settled + lost * span * response / self.design.dwell
            found.append(self.added(rates) - self.added(settled))
        return max(found)

    def flicker(self, depth):
        """Each level's phase swings by this share of itself, once in a frame.

        Return the most that it adds in step with the masks, and the mean out of step.
        """
        moments = np.arange(8) / 8
        rates = [
            self.hologram(lambda p, s=swing: finer(p * (1 + s), POINTS))
            for swing in depth * np.sin(2 * np.pi * moments) + depth / 2
        ]
        waves = np.fft.rfft(rates, axis=0)[:4] / len(moments)
        turns = np.outer(range(4), self.design.dwell / FRAME)

        def added(starts):
            shift = np.exp(1j * np.pi * (turns + 2 * np.arange(4)[:, None] * starts))
            mean = ([1, 2, 2, 2] @ (waves * np.sinc(turns) * shift)).real
            return self.added(mean) - steady

        steady = self.added(self.hologram())
        rng = np.random.default_rng(0)
        return (
            max(added(start) for start in np.arange(32) / 32),
            np.mean([added(rng.random(len(self.rows))) for _ in range(4000)]),
        )


def one_sided(phase, sigma):
    """Blur the phase to one side only, as the crystals' tilt can along one axis."""
    fine, kept = finer(phase, POINTS), np.exp(-1 / (sigma * POINTS))
    return lfilter([1 - kept], [1, -kept], fine, axis=1)


def report(name, case):
    sweep, period, excess = Sweep(case), case.period, []
    print(f"{name}: {len(sweep.rows)} rows")

    def show(effect, added, charged=UNCHARGED):
        figure = f"{added:+.4f}" if charged else f"({added:+.4f})"
        note = f", charged {charged:.3f}" if charged > UNCHARGED else ""
        print(f"  {effect}: {figure}{note}", flush=True)
        excess.append(bool(charged) and added > charged)

    least = sweep.charge(0.1)
    show("256 levels", sweep.added(sweep.hologram()), least)
    bent = sweep.hologram(lambda p: finer(0.8 * p + 0.3 * np.sin(p), POINTS))
    show("levels 20% short, and uneven", sweep.added(bent), least)
    show("zeroth order", sweep.zeroth_order(period))
    show("zeroth order, at twice the period", sweep.zeroth_order(2 * period), 0)
    for sigma in (0.2, 0.3, period / 8, period / 4):
        ways = [
            (lambda p, s=sigma: finer(p, POINTS, s), piston)
            for piston in (0, np.pi / 2, np.pi, -np.pi / 2)
        ] + [(partial(one_sided, sigma=sigma), 0)]
        added = max(sweep.added(sweep.hologram(*way)) for way in ways)
        charged = sweep.charge(sigma) * (sigma <= period / 8)
        show(f"cross-talk of {sigma:.3g} px", added, charged)
    in_step, dithered = sweep.flicker(0.1)
    show("flicker of 10%, in step", in_step, 0)
    show("flicker of 10%, random start", dithered)
    for waited in (3, _TIME_CONSTANTS):
        added = max(sweep.lingering(waited, 0.03, piston) for piston in (0, np.pi))
        allowed = UNCHARGED * (waited == _TIME_CONSTANTS)
        show(f"a response of 30 ms, after {waited} times that", added, allowed)
    return sum(excess)


def main(part=""):
    logging.disable(logging.ERROR)
    over = sum(report(name, case) for name, case in CASES.items() if part in name)
    print(f"{over} above what is charged")
    return int(over > 0)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
