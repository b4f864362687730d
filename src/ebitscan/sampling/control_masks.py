"""The rows of each control. Their times are wishes: every row has a least dwell."""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
from scipy.linalg import hadamard

from ..core.controls import ControlCounts, beams, cone, gratings
from ..core.controls import counts as phases
from ..core.masks import complement, decode, encode, interval
from ..core.records import SIDES, Floats, Request
from ..core.records.layout import is_momentum
from .batches import Budget, whole_milliseconds

_PATTERNS = 8
_LONGEST_ROW = 1.0
_BAND_EDGES, GAP = (0.2, 0.8), (0.47, 0.53)
"""Shares of a beam, below the cuts between its three bands and its two parts."""
_GAP_IN_DIFFRACTION_LENGTHS = 2.5 * math.pi
_NARROWEST_GAP = 2
"""Pixels. A part's edge may change its neighbours, and must do so alone as together."""
_BELOW_EDGE, _ABOVE_EDGE = (
    np.array([2.4, 1.5, 1.1, 0.7]),
    np.array([0.7, 1.1, 1.5, 3.5]),
)
"""The gratings' distances from the cone's edge, in sigmas of the beam's directions."""

Step = Callable[[], list[Request]]
"""Gives one batch of a control, from the counts as they are by then."""
Wish = tuple[str, str, float]
"""Two masks, and their share of a control's time."""


def control_slowdown(budget: Budget) -> float:
    """Return the bench seconds for a second of dwell. Controls are mostly bright."""
    return float(budget.slowdown(0.7, 0.7))


def gap_between_parts(quantiles: Floats, pixels: int, acceptance: float) -> list[str]:
    """Return both parts of a beam, and each alone, from where its shares lie below.

    `quantiles` are for 25%, `GAP` and 75%. The gap is wide enough that light from
    one part does not interfere with the other's.
    """
    lowest, low, high, highest = quantiles
    gap = max(_GAP_IN_DIFFRACTION_LENGTHS / acceptance, _NARROWEST_GAP)
    more = max(gap - (high - low), 0) / 2
    ends = np.round([max(low - more, lowest), min(high + more, highest)])
    low, high = np.clip(ends, 1, pixels - 1).astype(int)
    return [f"0:{low},{high}:{pixels}", f"0:{low}", f"{high}:{pixels}"]


def grating(wavenumber: float, pixels: int) -> list[str]:
    """Return square stripes of so many radians per pixel, and their complement."""
    mask = encode(np.sin(wavenumber * (np.arange(pixels) + 0.5)) > 0)
    return [mask, complement(mask, pixels)]


class ControlMasks:
    """Makes the rows, from the counts so far.

    Cuts that were once measured are taken from their rows, so that all rounds add up.
    """

    def __init__(self, counts: ControlCounts) -> None:
        self._counts, self._calibration = counts, counts.calibration
        self._pixels = counts.calibration.pixels
        self._open = interval(0, self._pixels)

    def finest_span(self, name: str, strips: int) -> int:
        """Return the width of the finest strips so far, or that of so many strips."""
        masks = (mask for mask, _ in self._counts.of(phases.BEAM, name) if mask)
        spans = [int(decode(mask, self._pixels).sum()) for mask in masks]
        return min(spans, default=max(self._pixels // strips, 1))

    def strips(self, name: str, span: int, seconds: float) -> list[Request]:
        starts = range(0, self._pixels, span)
        masks = ["", *(interval(start, span) for start in starts)]
        # The open row shows the peak, and tells the watch how bright the source is.
        first = _rows(
            name, phases.LEAKAGE, [(self._open, self._open, 1)], seconds / 4, 0.08
        )
        return first + _rows(
            name, phases.BEAM, [(m, m, 1) for m in masks], seconds, 0.01
        )

    def bands(self, name: str, seconds: float, like: str = "") -> list[Request]:
        """Return a round's table of bands, with its own masks or those of `like`."""
        return _rows(name, phases.SWITCH, self._band_pairs(like or name), seconds, 0.03)

    def brightest_bands(self, name: str, seconds: float) -> list[Request]:
        """Return the same table, timed to measure its sums as exactly as it can."""
        wishes = [
            (a, b, math.sqrt((reading.variance + 1) / reading.live))
            for (a, b), reading in self._counts.of(phases.SWITCH, name).items()
        ]
        return _rows(name, phases.SWITCH, wishes, seconds, 0.01)

    def recheck(self, name: str, seconds: float) -> list[Request]:
        """Return the same table, for a switching test between sweeps."""
        return _rows(name, phases.RECHECK, self._band_pairs(name), seconds, 0.01)

    def _band_pairs(self, name: str) -> list[Wish]:
        """Return a table's masks. A crossed one takes those of Bob's own table."""
        name = name.rpartition("/")[2]
        if pairs := self._counts.of(phases.SWITCH, name):
            return [(a, b, 1.0) for a, b in pairs]
        alice, bob = (self._three_bands(name, side) for side in SIDES)
        return [(a, b, 1.0) for a in alice for b in bob]

    def _three_bands(self, name: str, side: str) -> list[str]:
        low, high = self._quantiles(name, side, _BAND_EDGES).round().astype(int)
        low = max(min(low, high - 1, self._pixels - 2), 1)
        high = min(max(high, low + 1), self._pixels - 1)
        edges = sorted({0, low, high, self._pixels})
        return [f"{start}:{stop}" for start, stop in pairwise(edges)]

    def alignment(self, name: str, seconds: float) -> list[Request]:
        """Return scrambled masks, of whose light a cone takes a known share."""
        if self._calibration.acceptance is None:
            return []
        pixels, order = self._pixels, min(_PATTERNS, self._pixels)
        rng = np.random.default_rng(self._counts.distributions.index(name))
        scramble = rng.choice([-1, 1], pixels)
        wishes = [(self._open, self._open, 8.0), ("", "", 1.0)]
        for mask in map(
            encode, np.tile(hadamard(order), pixels // order) * scramble > 0
        ):
            wishes += [(m, m, 1.0) for m in (mask, complement(mask, pixels))]
        return _rows(name, phases.ALIGNMENT, wishes, max(seconds, 0.35), 0.01)

    def outside_cone(self, name: str, seconds: float) -> list[Request]:
        """Return the rows that count the pairs which the other basis loses."""
        shares = cone.outside_masks(self._counts, name)
        # Most pairs outside Bob's band are outside Alice's, and are counted there.
        wishes = [
            (a, b, share * (2 if b == self._open else 1))
            for (a, b), share in shares.items()
        ]
        opened = [(self._open, self._open, 0.2 * sum(shares.values()))]
        return _rows(name, phases.BAND, wishes and opened + wishes, seconds, 0.01)

    def gratings(self, axis: str, seconds: float) -> list[Request]:
        """Return gratings that shift Alice's beam across the edge of her cone."""
        calibration, pixels = self._calibration, self._pixels
        position, momentum = calibration.layout.pairs[axis]
        beam = beams.profile(self._counts, momentum, "a")
        if not (beam and calibration.acceptance):
            return []
        edge = calibration.acceptance["a"]
        sigma = gratings.beam_sigma(beam[0], pixels) * calibration.pixel_product[axis]
        below = edge - _BELOW_EDGE * min(sigma, edge / 3)
        above = edge + _ABOVE_EDGE * min(sigma, (math.pi - edge) / 1.8)
        shown = (grating(min(q, math.pi), pixels) for q in (*below, *above))
        masks = [self._open, "", *(mask for both in shown for mask in both)]
        wishes = [(mask, self._open, 1.0) for mask in masks]
        return _rows(position, phases.GRATING, wishes, seconds, 0.01)

    def response(self, name: str, seconds: float) -> list[Request]:
        """Return the rows for the dead time, the leakage and the background."""
        alice, bob = self._parts(name)
        # There and back, so that a steady drift cancels.
        there = [*zip(alice, bob, (4.0, 3.0, 3.0), strict=True), ("", "", 0.3)]
        closed = {"a": ("", self._open, 10.0), "b": (self._open, "", 10.0)}
        leaks = [closed[side] for side in self._calibration.leaky_sides]
        if leaks and self._calibration.layout.both_ports:
            leaks.append(("", "", 10.0))
        # Positions are correlated and momenta opposed, so this passes next to no pairs.
        apart = bob[1] if is_momentum(name) else bob[2]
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

    def _parts(self, name: str) -> list[Sequence[str]]:
        """Return, for each side, both parts of its beam and then each alone."""
        if pairs := self._counts.of(phases.LINEARITY, name):
            return list(zip(*list(pairs)[:3], strict=True))
        shares, acceptance = (0.25, *GAP, 0.75), self._calibration.narrowest
        quantiles = (self._quantiles(name, side, shares) for side in SIDES)
        return [gap_between_parts(q, self._pixels, acceptance) for q in quantiles]

    def _quantiles(self, name: str, side: str, shares: Sequence[float]) -> Floats:
        beam = beams.profile(self._counts, name, side)
        light = beam[0] if beam else np.ones(1)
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
