"""Weights ``-log2 q(a|b)`` learned from the folds dealt so far.

``q`` mixes guesses that each sum to at most 1 down every column, so Kraft's
inequality holds however well or badly the mixture is fitted. The guesses are: flat;
the shares of ``a``, of ``a - b`` and of ``a + b`` over the whole table; and the
column's own rates, plain and cubed.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import entr

from ...core.records import Floats
from .fold_events import Counts, Events

Indices = NDArray[np.integer]

SLOPES = (0, -1, 1)
POWERS = (1, 3)
FIT_CELLS = 8192
FIT_STEPS = 30


class Weights:
    """Weights fitted to the events `seen`, and a forecast of how they will do.

    Attributes
    ----------
    largest : float
        No cell of the grid, occupied or not, has a larger weight.
    rate : float
        What an average event adds to the total rate. Unless it is positive, nothing
        was learned, and the attributes below mean nothing.
    mean, variance, power : float
        Forecasts for unseen events, with ``g`` an event's share of the rate: the
        cross entropy, and the averages of ``g**2 (w - mean)**2`` and of ``g**2``.
    excess : float
        Roughly how many bits of `mean` more data would remove.
    """

    def __init__(self, events: Events, seen: Counts) -> None:
        self._events, self._seen = events, seen
        self._outcomes, columns = events.shape
        self._lines = np.zeros((len(SLOPES), self._outcomes))
        self._norms = np.zeros((len(POWERS), columns))
        cell_entropy = sum(self._absorb(chunk) for chunk in events.chunks())
        self._line_totals = self._lines.clip(0).sum(axis=1)
        guesses = 1 + len(SLOPES) + len(POWERS)
        self._mixture = np.full(guesses, 1 / guesses)
        self.rate = self.mean = self.variance = self.power = self.excess = 0.0
        self.largest = math.log2(self._outcomes * guesses)
        if self._norms[0].any():
            self._fit()
            plug_in = (cell_entropy - entr(self._norms[0]).sum()) / self._norms[0].sum()
            # Most of the gap is the plug-in value erring downward, not the fit upward.
            self.excess = max(self.mean - plug_in / math.log(2), 0.0) / 4

    def at(self, cells: slice | Indices) -> Floats:
        """The weights of some of the events' cells."""
        return -np.log2(self._mixture @ self._guesses(cells))

    def _rates(self, cells: slice | Indices) -> Floats:
        net = np.dot(self._events.signs, self._seen[:, cells])
        return net * self._events.gains[cells]

    def _lines_through(self, cells: slice | Indices) -> list[Indices]:
        a, b = self._events.rows[cells], self._events.columns[cells]
        return [(a + slope * b) % self._outcomes for slope in SLOPES]

    def _absorb(self, chunk: slice) -> float:
        rates = self._rates(chunk)
        for sums, line in zip(self._lines, self._lines_through(chunk), strict=True):
            sums += np.bincount(line, rates, sums.size)
        rates = rates.clip(0)
        for sums, power in zip(self._norms, POWERS, strict=True):
            sums += np.bincount(self._events.columns[chunk], rates**power, sums.size)
        return float(entr(rates).sum())

    def _guesses(self, cells: slice | Indices, less: Floats | None = None) -> Floats:
        """Each guess at ``q(a|b)``, optionally with `less` taken off the cell."""
        rates, columns = self._rates(cells), self._events.columns[cells]
        lines = zip(
            self._lines, self._lines_through(cells), self._line_totals, strict=True
        )
        pools = [(sums[line], total, 1) for sums, line, total in lines]
        for norms, power in zip(self._norms, POWERS, strict=True):
            pools.append((rates, norms[columns], power))
        guesses = np.full((1 + len(pools), rates.size), 1 / self._outcomes)
        for guess, (pooled, whole, power) in zip(guesses[1:], pools, strict=True):
            part, rounding = np.maximum(pooled, 0) ** power, 1e-12 * whole
            if less is not None:
                kept = np.maximum(pooled - less, 0) ** power
                part, whole = kept, whole - part + kept
            np.divide(part, whole, out=guess, where=whole > rounding)
        return guesses

    def _fit(self) -> None:
        """Choose the mixture that best predicts each seen event from all others."""
        samples = [_sample(layer) for layer in self._seen]
        signs = np.repeat(self._events.signs, [cells.size for cells, _ in samples])
        cells, times = (np.concatenate(part) for part in zip(*samples, strict=True))
        gains = signs * self._events.gains[cells]
        shares, seen = times * gains, times.sum()
        net = shares.sum()
        if net <= 0:
            return
        guesses = self._guesses(cells, less=gains)
        # Imagined flat events keep the weight of an unseen cell moderate. Noise in
        # the subtraction hides a background of its own size, so that is added.
        imagined = np.zeros(self._mixture.size)
        imagined[0] = np.abs(shares).sum() / seen
        imagined[0] += math.sqrt(2 * (shares * gains)[gains < 0].sum())
        added, removed = shares.clip(0), (-shares).clip(0)
        mixture = self._mixture
        for _ in range(FIT_STEPS):
            credit = guesses / (mixture @ guesses)
            mixture = (mixture * (credit @ added) + imagined) / (credit @ removed + net)
            mixture /= mixture.sum()
        self._mixture = mixture

        floors = self._lines.clip(0).min(axis=1) / self._line_totals.clip(1e-300)
        least = mixture[0] / self._outcomes + mixture[1 : 1 + len(SLOPES)] @ floors
        self.largest = max(-math.log2(least), math.log2(self._outcomes))
        weights = -np.log2(mixture @ guesses)
        self.rate = net / seen
        self.mean = min(max(shares @ weights / net, 0.0), self.largest)
        self.power = shares @ gains / seen
        spread = (shares * gains) @ (weights - self.mean) ** 2
        # One imagined surprise, or a flawless start would forecast no noise at all.
        self.variance = (spread + self.power * self.largest**2) / (seen + 1)


def _sample(counts: Counts) -> tuple[Indices, Floats]:
    """Cells that stand for `counts`, and the number of events each stands for."""
    if np.count_nonzero(counts) <= FIT_CELLS:
        cells = np.flatnonzero(counts)
        return cells, counts[cells].astype(float)
    running = np.cumsum(counts)
    step = running[-1] / FIT_CELLS
    # Golden-ratio offsets, as even steps could fall in time with the table's rows.
    order = np.arange(FIT_CELLS)
    picks = ((order + order * 0.6180339887 % 1) * step).astype(np.int64)
    return np.searchsorted(running, picks, side="right"), np.full(FIT_CELLS, step)
