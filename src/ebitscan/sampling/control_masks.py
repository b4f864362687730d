"""The rows of each control. Their times are wishes: every row has a least dwell."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.linalg import hadamard

from ..core.controls import cone
from ..core.controls import counts as phases
from ..core.masks import complement, encode, interval
from ..core.records import CROSSED, DISTRIBUTIONS, SIDES, Calibration, Floats, Request
from .batches import whole_milliseconds

_PATTERNS = 8
_LONGEST_ROW = 1.0
_BAND_EDGES, _GAP = (0.2, 0.8), (0.42, 0.58)
"""Shares of a beam, below the cuts between its three bands and its two parts."""
_GAP_IN_DIFFRACTION_LENGTHS = 2.5 * math.pi

Wish = tuple[str, str, float]
"""Two masks, and their share of a control's time."""


def gap_between_parts(quantiles: Floats, pixels: int, acceptance: float) -> list[str]:
    """Return both parts of a beam, and each alone, from where its shares lie below.

    `quantiles` are for 25%, 42%, 58% and 75%. The gap is wide enough that light from
    one part does not interfere with the other's.
    """
    lowest, low, high, highest = quantiles
    more = max(_GAP_IN_DIFFRACTION_LENGTHS / acceptance - (high - low), 0) / 2
    ends = np.round([max(low - more, lowest), min(high + more, highest)])
    low, high = np.clip(ends, 1, pixels - 1).astype(int)
    return [f"0:{low},{high}:{pixels}", f"0:{low}", f"{high}:{pixels}"]


class ControlMasks:
    """Makes the rows. Most of them need `beams`: each side's shares on the strips."""

    def __init__(self, calibration: Calibration, strips: int) -> None:
        self._calibration, self._pixels = calibration, calibration.pixels
        self._open = interval(0, self._pixels)
        self.spans = dict.fromkeys(DISTRIBUTIONS, max(self._pixels // strips, 1))
        self.beams: dict[str, Sequence[Floats]] = {}

    def strips(self, name: str, seconds: float) -> list[Request]:
        starts = range(0, self._pixels, self.spans[name])
        masks = ["", *(interval(start, self.spans[name]) for start in starts)]
        # The open row shows the peak, and tells the watch how bright the source is.
        first = _rows(
            name, phases.LEAKAGE, [(self._open, self._open, 1)], seconds / 4, 0.08
        )
        return first + _rows(
            name, phases.BEAM, [(m, m, 1) for m in masks], seconds, 0.01
        )

    def bands(self, name: str, seconds: float) -> list[Request]:
        """If the optics fail to switch, Bob still sees Alice's distribution."""
        source = CROSSED.get(name, (name,))[0]
        sides = []
        for side in (0, 1):
            cuts = self._quantiles(source, side, _BAND_EDGES).round().astype(int)
            edges = sorted({0, *cuts.tolist(), self._pixels})
            sides.append([f"{a}:{b}" for a, b in pairwise(edges)])
        wishes = [(a, b, 1.0) for a in sides[0] for b in sides[1]]
        return _rows(name, phases.SWITCH, wishes, seconds, 0.03)

    def cone(self, name: str, seconds: float, least: float = 0.0) -> list[Request]:
        """Return the rows of alignment, and the band's, which take `least` or more."""
        if self._calibration.acceptance is None:
            return []
        pixels, order = self._pixels, min(_PATTERNS, self._pixels)
        scramble = np.random.default_rng(DISTRIBUTIONS.index(name)).choice(
            [-1, 1], pixels
        )
        wishes = [(self._open, self._open, 8.0), ("", "", 1.0)]
        for mask in map(
            encode, np.tile(hadamard(order), pixels // order) * scramble > 0
        ):
            wishes += [(m, m, 1.0) for m in (mask, complement(mask, pixels))]
        pairs = cone.band_masks(self._calibration, name)
        band = [(*pair, part) for pair, part in zip(pairs, (1, 7, 2), strict=False)]
        return [
            *_rows(name, phases.ALIGNMENT, wishes, max(seconds / 5, 0.35), 0.01),
            *_rows(name, phases.BAND, band, max(seconds, least, 0.6), 0.01),
        ]

    def response(self, name: str, seconds: float) -> list[Request]:
        """Return the rows for the dead time, the leakage and the background."""
        shares, acceptance = (0.25, *_GAP, 0.75), self._calibration.narrowest
        alice, bob = (
            gap_between_parts(
                self._quantiles(name, side, shares), self._pixels, acceptance
            )
            for side in (0, 1)
        )
        # There and back, so that a steady drift cancels.
        there = [*zip(alice, bob, (4.0, 3.0, 3.0), strict=True), ("", "", 0.3)]
        closed = {"a": ("", self._open, 10.0), "b": (self._open, "", 10.0)}
        leaks = [closed[side] for side in SIDES if self._calibration.leakage.get(side)]
        # Positions are correlated and momenta opposed, so this passes next to no pairs.
        apart = bob[1] if name.startswith("k") else bob[2]
        share = 0.3 if leaks else 0.0
        opened = [(self._open, self._open, 1.0)]
        return [
            *_rows(
                name,
                phases.LINEARITY,
                there + there[::-1],
                (0.93 - share) * seconds,
                0.01,
            ),
            *_rows(
                name, phases.LEAKAGE, leaks and opened + leaks, share * seconds, 0.05
            ),
            *_rows(
                name, phases.BACKGROUND, [(alice[1], apart, 1.0)], 0.07 * seconds, 0.05
            ),
        ]

    def _quantiles(self, name: str, side: int, shares: Sequence[float]) -> Floats:
        light = self.beams[name][side]
        below = np.cumsum([0, *light]) + np.linspace(0, 1e-9, len(light) + 1)
        return np.interp(shares, below, np.linspace(0, self._pixels, len(below)))


def _rows(
    name: str, phase: str, wishes: Sequence[Wish], seconds: float, least: float
) -> list[Request]:
    """Share the time out, in repeated passes if a row would be long."""
    if not wishes:
        return []
    parts = np.array([wish[2] for wish in wishes], float)
    dwells = max(seconds, 0.0) * parts / parts.sum()
    passes = max(math.ceil(dwells.max() / _LONGEST_ROW), 1)
    return passes * [
        Request(name, phase, a, b, whole_milliseconds(max(dwell / passes, least)))
        for (a, b, _), dwell in zip(wishes, dwells, strict=True)
    ]
