"""A simulated bench without noise, on which the ridge plan is quick to try."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np

from ...core.controls.cone import open_loss, outside_masks
from ...core.controls.counts import BAND, GRATING, ControlCounts
from ...core.masks import interval
from ...core.records import (
    COUNT_KINDS,
    SIDES,
    Calibration,
    CountKind,
    Floats,
    Request,
    Rows,
)
from ...core.witness.entropy import conditional_entropy
from ...drivers.sim import Physics
from ...drivers.sim.means import mean_rates
from ...drivers.sim.thinning import BITS_OFF, shared_bits, thinned, thinning
from ...plans.backends.exposures import Exposures
from ...plans.devices.ports import Ports
from ...sampling.ridge.template import Guess
from ...sampling.widths import Rates

_FEWEST_PIXELS = 32
_SAME_LOSS = 0.001
"""Cones whose losses differ by less blur a ridge alike."""
_GRATING_SHARE = 0.7
"""Noise widens the gratings' limits on the pixel product, as less dwell would."""
_FEWEST_PAIRS = 0.01
"""A second. No run would notice fewer."""


class MeanBench:
    """Gives the mean counts of rows.

    The controls see the whole wave optics. Sweeps see the table that balanced masks
    see. Designing their masks takes most of a run's computing time, so they are tried
    on as few pixels as describe that table, and once for tables that are alike.

    Attributes
    ----------
    small
        The calibration of those few pixels.
    stand_ins
        By distribution, the one that is tried for it. That may be itself.
    tables
        By stand-in, its table on the few pixels.
    bits
        By distribution and kind of counts, how much lower the entropy is on them.
    shared
        By distribution, the mutual information in bits.
    rates, cone_loss
        By distribution, with open mirrors.
    """

    def __init__(
        self, physics: Physics, calibration: Calibration, ports: Ports
    ) -> None:
        self.physics, self._calibration, self._ports = physics, calibration, ports
        self._opened = interval(0, calibration.pixels)
        names = calibration.layout.distributions
        self.rates = {name: self._open_rates(name) for name in names}
        self.cone_loss = self._cone_loss()
        seen = {name: physics.light.correlations(name) for name in names}
        lit = {name: _positive(table) for name, table in seen.items()}
        self.shared = {name: shared_bits(lit[name]) for name in names}
        self.stand_ins: dict[str, str] = {}
        for name in names:
            alike = (n for n in self.stand_ins.values() if self._are_alike(n, name))
            self.stand_ins[name] = next(alike, name)
        picks = _thinnings({name: lit[name] for name in self.stand_ins.values()})
        self._thinned = {n: thinned(physics, n, seen[n], p) for n, p in picks.items()}
        self.tables = {n: _positive(lit[n][p, p]) for n, p in picks.items()}
        self.small = replace(
            calibration,
            pixels=self._thinned[names[0]].pixels,
            coupling={
                name: {side: curve[picks[name]] for side, curve in sides.items()}
                for name, sides in calibration.coupling.items()
            },
        )
        self.bits = {
            (name, kind): self.entropy(lit[name], kind)
            - self.entropy(self.tables[self.stand_ins[name]], kind)
            for name, kind in itertools.product(names, COUNT_KINDS)
        }

    def rows(self, requests: Sequence[Request], is_small: bool) -> tuple[Rows, float]:
        """Return the rows, and the seconds in which they are counted."""
        name, windows = requests[0].distribution, self._calibration.windows
        own = self.stand_ins[name] if is_small else name
        physics = self._thinned[own] if is_small else self.physics
        masks = [(request.mask_a, request.mask_b) for request in requests]
        guard, ports = self._calibration.guard_ns or 0, self._ports
        rates = mean_rates(physics, own, masks, windows, guard, ports.pairs())
        columns = dict(zip(Request._fields, zip(*requests, strict=True), strict=True))
        asked = np.array(columns["dwell"])
        is_grating = np.array(columns["phase"]) == GRATING
        dwells = np.where(is_grating, _GRATING_SHARE * asked, asked)
        histograms = rates.histograms * dwells[:, np.newaxis]
        peak, background = windows.count(cast(Any, histograms))
        counts = {
            "dwell": dwells,
            "histogram": histograms,
            "coincidences": peak,
            "accidentals": background,
            "singles_a": rates.singles[0],
            "singles_b": rates.singles[1],
            "bench_time": dwells.cumsum(),
        }
        rows = Rows.from_columns(columns | counts, self._calibration)
        return rows, Exposures(requests, ports, physics.pixels).seconds(rates.seconds)

    def guesses(self) -> dict[str, Guess]:
        """Return what a run would learn, on the few pixels."""
        found = {
            name: Guess(
                self.tables[name].astype(np.float32),
                self.rates[name].pairs,
                self.rates[name].accidentals,
            )
            for name in self.tables
        }
        return {name: found[own] for name, own in self.stand_ins.items()}

    def _are_alike(self, first: str, second: str) -> bool:
        """Return whether two distributions need masks of the same kind."""
        return (
            not (self.physics.flaws.coupling or self._calibration.coupling)
            and abs(self.shared[first] - self.shared[second]) < BITS_OFF
            and abs(self.cone_loss[first] - self.cone_loss[second]) < _SAME_LOSS
        )

    def entropy(self, table: Floats, kind: CountKind) -> float:
        """Return ``H(A|B)``. For raw counts, the source's accidentals are added."""
        share = self.physics.source.accidental_share
        chance = share * self._calibration.windows.window_ns
        known = Guess(table.astype(np.float32), 1 - share, chance)
        return conditional_entropy(known.of(kind))

    def true_loss(self, name: str) -> float:
        """Return the share of the pairs that the simulated fibres lose."""
        lit = np.ones(self._calibration.pixels)
        return 1 - self.physics.light.shares(name, lit, name, lit)[0]

    def _cone_loss(self) -> dict[str, float]:
        """Return the loss that the controls see, or the true one if that is more."""
        counts, opened = ControlCounts(self._calibration), self._opened
        for name in counts.distributions:
            masks = [(opened, opened), *outside_masks(counts, name)]
            requests = [Request(name, BAND, *pair, 1.0) for pair in masks]
            counts = counts.plus(self.rows(requests, is_small=False)[0])
        return {
            name: max(
                open_loss(counts, name, 0.0) * bool(self.rates[name].pairs),
                self.true_loss(name),
            )
            for name in counts.distributions
        }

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


def _positive(table: Floats) -> Floats:
    return table.clip(0) / table.clip(0).sum()


def _thinnings(tables: Mapping[str, Floats]) -> dict[str, slice]:
    """Return the fewest pixels that describe the tables: equally many for each."""
    kept = min(_FEWEST_PIXELS, *map(len, tables.values()))
    while True:
        found = {n: picks for n, t in tables.items() if (picks := thinning(t, kept))}
        if len(found) == len(tables):
            return found
        kept *= 2
