"""Linear readings of one distribution's table, made from its rows."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...core.masks import complement, decode, interval
from ...core.records import Calibration, Floats, Node, Rows
from . import fit_tuning

Grid = NDArray[np.float32]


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
        self._leaves: list[tuple[Grid, Grid, float, float]] = []
        self._correlators: list[tuple[Grid, Grid, float, float]] = []
        self._open = np.zeros(3)
        """The open rows' coincidences, accidentals and live time."""

    @property
    def pair_rate(self) -> float:
        """True pairs per second with all mirrors open, or their noise if more."""
        peak, _, live = self._open
        return max(peak / live - self.accidental_rate, math.sqrt(peak + 1) / live)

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
            earlier = (
                1.0 if rows.phase[0] == "total" else fit_tuning.EARLIER_OPEN_WEIGHT
            )
            self._open = opened + earlier * self._open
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
                self._add_leaf(node, *shares.pop(node.masks()))
        for pair in shares:
            self._add_correlator(pair, shares)
        del self._correlators[: -fit_tuning.MOST_CORRELATORS]

    def data(self) -> PooledReadings:
        """Return all readings, with one that fixes the table's total."""
        total = (
            *self._passed(self._everything, self._everything),
            1.0,
            fit_tuning.TOTAL_ERROR,
        )
        columns = zip(total, *self._leaves, *self._correlators, strict=True)
        return PooledReadings(*map(np.array, columns))

    def _add_leaf(self, node: Node, share: float, variance: float) -> None:
        # A plain mask loses light at its edges, so it only guides the first fits.
        acceptance = self._calibration.narrowest
        # A slit of `span` pixels sends this share beyond the cone, on each side.
        lost = 2 / (math.pi * acceptance * node.span)
        kept = (1 - min(lost, fit_tuning.MOST_EDGE_LOSS)) ** 2
        error = math.sqrt(variance + ((fit_tuning.LEAF_ERROR + 1 - kept) * share) ** 2)
        self._leaves.append((*self._passed(*node.masks()), share / kept, error / kept))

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
