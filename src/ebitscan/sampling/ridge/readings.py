"""Linear readings of one distribution's table, made from its rows."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...core.controls import ControlCounts
from ...core.controls.counts import BEAM, OPEN, SWITCH
from ...core.masks import complement, decode, interval
from ...core.records import SIDES, Calibration, Floats, Node, Rows
from ..batches import ROWS_PER_CORRELATOR
from . import fit_tuning
from .sight import Sight

Grid = NDArray[np.float32]
_Reading = tuple[Grid, Grid, float, float]


@dataclass(frozen=True)
class PooledReadings:
    """Each reading is ``alice @ table @ bob``, as a share of the open rate."""

    alice: Grid
    bob: Grid
    value: Floats
    error: Floats


class Readings:
    """Turns leaves and balanced groups of rows into readings of the true pairs."""

    def __init__(self, calibration: Calibration, distribution: str) -> None:
        self._calibration, self._distribution = calibration, distribution
        self._everything = interval(0, calibration.pixels)
        self._controls: list[_Reading] = []
        self._leaves: list[_Reading] = []
        self._correlators: list[_Reading] = []
        self._open = np.zeros(3)
        """The open rows' coincidences, accidentals and live time."""

    @property
    def correlators(self) -> int:
        return len(self._correlators)

    @property
    def pairs(self) -> float:
        """The clean pairs that open mirrors would count in the correlators' time."""
        errors = np.array([error for *_, error in self._correlators])
        return ROWS_PER_CORRELATOR * float((errors**-2.0).sum())

    @property
    def pair_rate(self) -> float:
        """True pairs per second with all mirrors open, or their noise if more."""
        peak, _, live = self._open
        return max(peak / live - self.accidental_rate, math.sqrt(peak + 1) / live)

    @property
    def open_seconds(self) -> float:
        """The live time on which `pair_rate` rests."""
        return float(self._open[2])

    @property
    def clean_rate(self) -> float:
        """The rate of pairs that would be read as exactly with no accidentals."""
        return self.pair_rate**2 / (self.pair_rate + 2 * self.accidental_rate)

    @property
    def accidental_rate(self) -> float:
        """Accidental coincidences per second with all mirrors open."""
        return self._open[1] / self._open[2] / self._calibration.windows.kappa

    def add(self, rows: Rows) -> None:
        """Take in one batch."""
        counts = np.column_stack((rows.coincidences, rows.accidentals, rows.live))
        sums: dict[tuple[str, str], Floats] = {}
        for alice, bob, row in zip(rows.mask_a, rows.mask_b, counts, strict=True):
            sums[alice, bob] = sums.get((alice, bob), 0.0) + row
        opened = sums.pop((self._everything,) * 2, None)
        if opened is not None:
            self._add_open(opened)
        if not self._open[2]:
            return
        kappa, total = self._calibration.windows.kappa, self.pair_rate
        shares = {
            pair: np.array([peak - chance / kappa, peak + chance / kappa**2 + 1])
            / [live * total, (live * total) ** 2]
            for pair, (peak, chance, live) in sums.items()
        }
        for node in map(Node.parse, dict.fromkeys(filter(None, rows.node))):
            if node.masks() in shares:
                self._leaves.append(self._leaf(node.masks(), *shares.pop(node.masks())))
        for pair in shares:
            self._add_correlator(pair, shares)
        del self._correlators[
            fit_tuning.FIRST_CORRELATORS : -fit_tuning.MOST_CORRELATORS
        ]

    def add_rate(self, counts: ControlCounts) -> None:
        """Take in the controls' rows with open mirrors."""
        kappa = self._calibration.windows.kappa
        for row in counts.of(OPEN, self._distribution).values():
            self._add_open(np.array([row.coincidences, kappa * row.chance, row.live]))

    def add_controls(self, counts: ControlCounts, sight: Sight) -> None:
        """Take in both beams' strips and the table of bands."""
        name = self._distribution
        total = sight.bands.rates.sum()
        for masks, read in (counts.of(BEAM, name) | counts.of(SWITCH, name)).items():
            if all(masks):
                rate, variance = read.pairs(fit_tuning.UNSEEN_COUNTS)
                leaf = self._leaf(masks, rate / total, variance / total**2)
                self._controls.append(leaf)
        for side, beam in zip(SIDES, sight.beams, strict=True):
            self._controls += self._strips(side, *beam)

    def data(self, correlators: int | None = None) -> PooledReadings:
        """Return the readings, up to so many correlators, and the table's total."""
        total = (
            *self._passed(self._everything, self._everything),
            1.0,
            fit_tuning.TOTAL_ERROR,
        )
        plain = total, *self._controls, *self._leaves
        columns = zip(*plain, *self._correlators[:correlators], strict=True)
        return PooledReadings(*map(np.array, columns))

    def _add_open(self, counts: Floats) -> None:
        """Add to the open rows. The brightness may drift, so earlier ones fade."""
        kept = fit_tuning.EARLIER_OPEN_COUNTS / (self._open[0] + 1)
        self._open = counts + min(kept, 1.0) * self._open

    def _leaf(self, masks: tuple[str, str], share: float, variance: float) -> _Reading:
        # A plain mask loses light at its edges, so it only guides the first fits.
        calibration, kept = self._calibration, 1.0
        # A slit loses the light of so many pixels beyond the cone.
        length = 2 / (math.pi * calibration.narrowest)
        # A ridge that only grazes a corner may be lost there altogether.
        edge = fit_tuning.EDGE_SHARE * length / calibration.pixels
        for mask in masks:
            span = int(decode(mask, calibration.pixels).sum())
            kept *= 1 - min(length / span, fit_tuning.MOST_EDGE_LOSS)
        relative = (fit_tuning.LEAF_ERROR + 1 - kept) * share
        error = math.hypot(math.sqrt(variance), relative, edge)
        return *self._passed(*masks), share / kept, error / kept

    def _strips(self, side: str, shares: Floats, noise: float) -> Iterator[_Reading]:
        """Yield one beam's strips. Pairs are taken to lie roughly where singles do."""
        span = self._calibration.pixels // len(shares)
        opened = self._side(self._everything, side)
        lit = shares * opened.reshape(-1, span).mean(axis=1)
        for index, share in enumerate(lit / lit.sum()):
            masks = interval(index * span, span), self._everything
            relative, least = fit_tuning.STRIP_ERRORS
            # `noise` is one count's share or more, which limits the strip's own noise.
            error = math.hypot(relative * share, least, noise, math.sqrt(share * noise))
            yield *self._passed(*(masks if side == "a" else masks[::-1])), share, error

    def _add_correlator(
        self, pair: tuple[str, str], shares: dict[tuple[str, str], Floats]
    ) -> None:
        """Join a group of rows, when `pair` is the one with pixel 0 open twice."""
        if not all(mask.startswith("0:") for mask in pair):
            return
        pixels = self._calibration.pixels
        alice, bob = (
            {mask: 1, complement(mask, pixels): -1}
            if mask != self._everything
            else {mask: 1}
            for mask in pair
        )
        group = {(a, b): alice[a] * bob[b] for a in alice for b in bob}
        if not group.keys() <= shares.keys():
            return
        value = sum(sign * shares[key][0] for key, sign in group.items())
        variance = sum(shares[key][1] for key in group) + fit_tuning.CORRELATOR_ERROR**2
        signs_a = sum(sign * self._side(mask, "a") for mask, sign in alice.items())
        signs_b = sum(sign * self._side(mask, "b") for mask, sign in bob.items())
        self._correlators.append(
            (np.asarray(signs_a), np.asarray(signs_b), value, math.sqrt(variance))
        )

    def _passed(self, alice: str, bob: str) -> tuple[Grid, Grid]:
        return self._side(alice, "a"), self._side(bob, "b")

    def _side(self, mask: str, side: str) -> Grid:
        calibration = self._calibration
        opened = decode(mask, calibration.pixels)
        passed = calibration.transmission(opened, self._distribution, side)
        passed /= calibration.efficiency(self._distribution, side).max()
        return passed.astype(np.float32)
