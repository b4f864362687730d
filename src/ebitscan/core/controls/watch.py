"""See a source drop out or drift, from the singles alone.

Dropping a sweep because of its coincidences would bias the certificate. The watch uses
only singles that found no partner, which are independent of the counts that are bet on.

A batch is void if one of these holds by more than six standard deviations:

- Open mirrors give under 25% of their last reading.
- The rate behind a bright mask changes within a sweep by the drift tolerance.
- A mask gives under 80% of what it gave before.
- Two halves give under 80% of their whole, or under 40% where masks diffract. A mask
  and its complement are halves of the open beam.

These limits are wider with a drift tolerance above 0.12. They are also wider at a high
heralding efficiency, where one side's mask changes how many of the other's singles are
left out. A mask that is dim three times running becomes the new reference.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from ..masks import complement, interval
from ..records import MONITOR, Calibration, Rows
from .counts import LINEARITY, PHASES

_SIGMAS = 6.0
_RATE_GATE = 0.1
"""A rate meter averages over no more than this many seconds."""
_DARK, _DARK_ELSEWHERE = 0.25, 0.025
"""The source is out below this share of its last total here, or else elsewhere."""
_DIP = 0.8
"""A row is short of light below this share of what earlier rows let one expect."""
_WIDE = 0.05
"""A mask that passes less of the light is too sensitive to the beam's pointing."""
_MOST_DOUBTS = 2
"""A mask that is short of light more often in a row shows that the beam has moved."""

DROPOUT = "the source dropped out"
DRIFT = "the source's brightness drifted"

_Beam = tuple[str, int]
"""A distribution and a side."""


class _Rate(NamedTuple):
    value: float
    variance: float

    def plus(self, other: "_Rate") -> "_Rate":
        return _Rate(self.value + other.value, self.variance + other.variance)

    def over(self, other: "_Rate") -> "_Rate":
        ratio = self.value / other.value
        return _Rate(
            ratio, (self.variance + ratio**2 * other.variance) / other.value**2
        )

    def is_below(self, other: "_Rate", share: float) -> bool:
        lack = share * other.value - self.value
        return lack > 0 and lack**2 > _SIGMAS**2 * (self.variance + other.variance)


class _Row(NamedTuple):
    phase: str
    masks: tuple[str, str]
    unpaired: tuple[_Rate, _Rate]
    paired: float


class SourceWatch:
    """Compares each row's singles with those of the same masks at other times.

    It sees only what the documents hold, so anyone can repeat its findings.
    """

    def __init__(self, calibration: Calibration) -> None:
        self._halves_keep = 1.0 if calibration.cone == "none" else 0.5
        """Two halves pass at least this share of what their whole does."""
        self._pixels = calibration.pixels
        self._everything = interval(0, self._pixels)
        self._levels: dict[_Beam, _Rate] = {}
        self._leeway: dict[_Beam, float] = {}
        """A mask's unpaired singles may fall to this share through the other mask."""
        self._shares: dict[_Beam, dict[str, _Rate]] = {}
        """Each mask's last sound reading, as a share of the brightness at that time."""
        self._doubts: Counter[tuple[_Beam, str]] = Counter()
        self.begin(0.0, is_sweep=False)

    def begin(self, drift_tolerance: float, is_sweep: bool) -> None:
        """Start on a new batch."""
        self._is_sweep, self._steady = is_sweep, 1 / (1 + drift_tolerance)
        self._dip = min(_DIP, self._steady**2)
        self._totals: list[_Rate] = []
        self._extremes: dict[tuple[int, str], tuple[_Rate, _Rate]] = {}

    def forget_brightness(self) -> None:
        """Take the next open rows as they come, however dim."""
        self._levels.clear()

    def fault(self, rows: Rows) -> str | None:
        """Why the batch is void, given its newest rows; None if all is well."""
        name = rows.distribution
        alice, bob = (name, 0), (name, 1)
        for row in _each(rows):
            if not self._is_sweep and row.phase not in (MONITOR, *PHASES):
                self._steady = self._dip  # Rows that only guide the plan may drift.
            is_total = row.masks[0] == row.masks[1] == self._everything
            fault = self._check_total(name, row) if is_total else None
            if not fault and row.phase != MONITOR:
                fault = self._check_mask(alice, row) or self._check_mask(bob, row)
            if fault:
                return fault
        return None

    def _check_total(self, name: str, row: _Row) -> str | None:
        if any(self._is_dark((name, side), row.unpaired[side]) for side in (0, 1)):
            return DROPOUT
        for side, rate in enumerate(row.unpaired):
            self._levels[name, side] = rate
            self._shares.setdefault((name, side), {})
            is_bet_on = self._is_sweep and row.phase != MONITOR
            if not is_bet_on or (name, side) not in self._leeway:
                paired = row.paired / max(row.paired + rate.value, 1.0)
                self._leeway[name, side] = max(1 - 1.5 * paired, (1 - paired) / 3)
        both = row.unpaired[0].plus(row.unpaired[1])
        low, high = self._totals = [f([both, *self._totals]) for f in (min, max)]
        return DRIFT if low.is_below(high, self._steady) else None

    def _is_dark(self, beam: _Beam, rate: _Rate) -> bool:
        if beam in self._levels:
            return rate.is_below(self._levels[beam], _DARK)
        others = (level for key, level in self._levels.items() if key[1] == beam[1])
        dimmest = min(others, default=rate)
        return rate.is_below(_Rate(*(_DARK_ELSEWHERE * part for part in dimmest)), 1.0)

    def _check_mask(self, beam: _Beam, row: _Row) -> str | None:
        level, side = self._levels.get(beam), beam[1]
        if level is None or level.value <= 0:
            return None
        mask, rate = row.masks[side], row.unpaired[side]
        extremes = self._extremes.get((side, mask))
        if extremes is None:
            self._extremes[side, mask] = rate, rate
            return self._check_first_reading(beam, row, rate.over(level))
        # This also finds out, afterwards, a first reading that was made in the dark.
        low, high = extremes
        if rate < low or rate > high:
            low, high = self._extremes[side, mask] = min(low, rate), max(high, rate)
        # A row of linearity is repeated with both of its masks, so it needs no leeway.
        leeway = 1.0 if row.phase == LINEARITY else self._leeway[beam]
        if not low.is_below(high, self._steady * leeway):
            return None
        if low.is_below(high, self._dip * leeway):
            return DROPOUT
        return DRIFT if high.value >= _WIDE * level.value else None

    def _check_first_reading(self, beam: _Beam, row: _Row, share: _Rate) -> str | None:
        mask = row.masks[beam[1]]
        if self._is_short(beam, mask, share):
            self._doubts[beam, mask] += 1
            if self._doubts[beam, mask] <= _MOST_DOUBTS:
                return DROPOUT
            for either in ((beam[0], 0), (beam[0], 1)):
                self._shares[either].clear()
        self._doubts.pop((beam, mask), None)
        self._shares[beam][mask] = share
        return None

    def _is_short(self, beam: _Beam, mask: str, share: _Rate) -> bool:
        """By the mask's last reading, or by a whole of which it is one half."""
        known, least = self._shares[beam], self._dip * self._leeway[beam]
        if mask in known:
            return share.is_below(known[mask], least)
        other_half, whole = _other_half_and_whole(mask)
        if other_half in known and whole in known:
            both, expected = share.plus(known[other_half]), known[whole]
        elif (rest := complement(mask, self._pixels)) in known:
            both, expected = share.plus(known[rest]), _Rate(1.0, 0.0)
        else:
            return False
        return both.is_below(expected, least * self._halves_keep)


def _other_half_and_whole(mask: str) -> tuple[str, str]:
    """For one side of a tree's node; for any other mask, two that no row shows."""
    if mask.count(":") == 1:
        start, stop = map(int, mask.split(":"))
        span = stop - start
        if span and start % span == 0 and span & (span - 1) == 0:
            return interval(start ^ span, span), interval(start & ~span, 2 * span)
    return "none", "none"


def _each(rows: Rows) -> Iterator[_Row]:
    paired = (rows.coincidences + rows.accidentals) / rows.dwell
    gate = np.minimum(rows.dwell, _RATE_GATE)
    sides = []
    for singles in (rows.singles_a, rows.singles_b):
        rate = np.maximum(singles - paired, 0)
        sides.append(_many(_Rate, rate.tolist(), ((rate + 1 / gate) / gate).tolist()))
    masks = zip(rows.mask_a, rows.mask_b, strict=True)
    return _many(_Row, rows.phase, masks, zip(*sides, strict=True), paired.tolist())


def _many(kind: Any, *columns: Iterable[Any]) -> Iterator[Any]:
    """Make named tuples from their columns, without a call in Python for each."""
    return map(tuple.__new__, repeat(kind), zip(*columns, strict=True))
