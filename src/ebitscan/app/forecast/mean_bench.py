"""A simulated bench without noise, on which the ridge plan is quick to try."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...core.controls.cone import open_loss, outside_masks
from ...core.controls.counts import BAND, ControlCounts
from ...core.masks import interval
from ...core.records import SIDES, Calibration, Request, Rows
from ...core.records.layout import is_momentum
from ...drivers.sim import Physics
from ...drivers.sim.means import mean_rates
from ...drivers.sim.thinning import thinned, thinning
from ...sampling.ridge.template import Guess
from ...sampling.widths import Rates

_FEWEST_PIXELS = 32
_FEWEST_PAIRS = 0.01
"""A second. No run would notice fewer."""


class MeanBench:
    """Gives the mean counts of rows.

    Designing masks takes most of a run's computing time. So sweeps are tried on as few
    pixels as still describe the light. The controls have all pixels.

    Attributes
    ----------
    small
        The calibration of those few pixels.
    steps
        By distribution, how many real pixels lie between two of them.
    rates
        By distribution, with open mirrors.
    """

    def __init__(self, physics: Physics, calibration: Calibration) -> None:
        self.physics, self._calibration = physics, calibration
        self._opened = interval(0, calibration.pixels)
        names = calibration.layout.distributions
        self._thinned: dict[str, Physics] = {}
        picks: dict[str, slice] = {}
        for basis, own in _thinnings(physics, names).items():
            self._thinned |= dict.fromkeys(basis, thinned(physics, basis, own))
            picks |= dict.fromkeys(basis, own)
        self.steps = {name: own.step for name, own in picks.items()}
        self.small = replace(
            calibration,
            pixels=self._thinned[names[0]].pixels,
            coupling={
                name: {side: curve[picks[name]] for side, curve in sides.items()}
                for name, sides in calibration.coupling.items()
            },
        )
        self.rates = {name: self._open_rates(name) for name in names}

    def rows(self, requests: Sequence[Request], is_small: bool) -> tuple[Rows, float]:
        """Return the rows, and the seconds in which they are counted."""
        name, windows = requests[0].distribution, self._calibration.windows
        physics = self._thinned[name] if is_small else self.physics
        rates = mean_rates(physics, requests, windows, self._calibration.guard_ns or 0)
        columns = dict(zip(Request._fields, zip(*requests, strict=True), strict=True))
        dwells = np.array(columns["dwell"])
        histograms = rates.histograms * dwells[:, np.newaxis]
        peak, background = windows.count(histograms)
        counts = {
            "histogram": histograms,
            "coincidences": peak,
            "accidentals": background,
            "singles_a": rates.singles[0],
            "singles_b": rates.singles[1],
            "bench_time": dwells.cumsum(),
        }
        rows = Rows.from_columns(columns | counts, self._calibration)
        return rows, float(dwells @ rates.seconds)

    def guesses(self) -> dict[str, Guess]:
        """Return what a run would learn, on the few pixels."""
        return {
            name: Guess(
                self._thinned[name].light.correlations(name).astype(np.float32),
                rates.pairs,
                rates.accidentals,
            )
            for name, rates in self.rates.items()
        }

    def cone_loss(self) -> dict[str, float]:
        """Return the share of the pairs that open mirrors lose, as the controls see it."""
        counts, opened = ControlCounts(self._calibration), self._opened
        for name in counts.distributions:
            masks = [(opened, opened), *outside_masks(counts, name)]
            requests = [Request(name, BAND, *pair, 1.0) for pair in masks]
            counts = counts.plus(self.rows(requests, is_small=False)[0])
        return {name: open_loss(counts, name, 0.0) for name in counts.distributions}

    def _open_rates(self, name: str) -> Rates:
        opened = self._opened
        rows, _ = self.rows([Request(name, "", opened, opened, 1.0)], is_small=False)
        chance = float(rows.accidentals[0]) / rows.kappa
        pairs = float(rows.coincidences[0]) - chance
        return Rates(
            {side: float(getattr(rows, f"singles_{side}")[0]) for side in SIDES},
            pairs if pairs > _FEWEST_PAIRS else 0.0,
            chance,
        )


def _thinnings(physics: Physics, names: Sequence[str]) -> dict[tuple[str, ...], slice]:
    """Return the fewest pixels that describe each basis: equally many for both."""
    bases = [tuple(n for n in names if is_momentum(n) == k) for k in (False, True)]
    tables, kept = physics.source.tables, min(_FEWEST_PIXELS, physics.pixels)
    while True:
        found = {b: thinning((tables[name] for name in b), kept) for b in bases}
        if all(found.values()):
            return {basis: picks for basis, picks in found.items() if picks}
        kept *= 2
