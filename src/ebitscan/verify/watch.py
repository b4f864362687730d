"""Tell from the singles whether the source was steady during a batch.

See "A steady source" in docs/explanation/judge.md.
"""

from collections import Counter, defaultdict
from typing import Any

from .header import Document
from .rows import CONTROL_PHASES, complement, is_open

Rate = tuple[float, float]
"""A value and its variance."""
Beam = tuple[str, str]
"""A distribution and a side."""


def is_short(rate: Rate, share: float, expected: Rate) -> bool:
    """Return whether `rate` is under that share, by over six standard deviations."""
    return share * expected[0] - rate[0] > 6 * (rate[1] + expected[1]) ** 0.5


def added(one: Rate, other: Rate) -> Rate:
    return one[0] + other[0], one[1] + other[1]


def paired(row: Document) -> float:
    return (row["coincidences"] + row["accidentals"]) / row["dwell"]


def unpaired(row: Document, side: str) -> Rate:
    """Leave out the singles behind the bound, so that they never decide a discard."""
    rate = max(row[f"singles_{side}"] - paired(row), 0)
    gate = min(row["dwell"], 0.1)  # A rate meter averages no longer than this.
    return rate, (rate + 1 / gate) / gate


class Watch:
    """Sees every row of a run in order, up to the first fault of each batch."""

    def __init__(self, bench: Document) -> None:
        self.bench = bench
        self.levels: dict[Beam, Rate] = {}
        """The last reading with open mirrors."""
        self.leeway: dict[Beam, float] = defaultdict(lambda: 1.0)
        """The other side's mask may lower a reading to this share."""
        self.shares: dict[Beam, dict[str, Rate]] = defaultdict(dict)
        """Each mask's last sound reading, over the level at that time."""
        self.doubts = Counter[tuple[Beam, str]]()

    def begin(self, tolerance: float, is_sweep: bool) -> None:
        """Start on a new batch."""
        self.is_sweep, self.steady = is_sweep, 1 / (1 + tolerance)
        self.dip = min(0.8, self.steady**2)
        self.extremes: dict[Any, tuple[Rate, Rate]] = {}

    def is_faulty(self, row: Document) -> bool:
        """Return whether this row shows a dropout or a drift."""
        is_monitor = row["phase"] == "monitor"
        if not (self.is_sweep or is_monitor or row["phase"] in CONTROL_PHASES):
            self.steady = self.dip  # Rows that only guide the plan may drift.
        if is_open(row, self.bench) and (self._is_dark(row) or self._has_drifted(row)):
            return True
        return not is_monitor and any(self._has_changed(row, side) for side in "ab")

    def _range(self, key: Any, rate: Rate) -> tuple[Rate, Rate]:
        """Add a reading. Return this batch's lowest and highest of its kind."""
        readings = rate, *self.extremes.get(key, ())
        self.extremes[key] = min(readings), max(readings)
        return self.extremes[key]

    def _is_dark(self, row: Document) -> bool:
        for side in "ab":
            rate, share = unpaired(row, side), 0.25
            if not (level := self.levels.get((row["distribution"], side))):
                # A new distribution needs a fortieth of the dimmest one so far.
                others = (v for (_, own), v in self.levels.items() if own == side)
                value, variance = min(others, default=(0, 0))
                level, share = (0.025 * value, 0.025 * variance), 1
            if is_short(rate, share, level):
                return True
        return False

    def _has_drifted(self, row: Document) -> bool:
        for side in "ab":
            beam = row["distribution"], side
            self.levels[beam] = rate = unpaired(row, side)
            if row["phase"] == "monitor" or not self.is_sweep:
                heralded = paired(row) / max(paired(row) + rate[0], 1)
                self.leeway[beam] = max(1 - 1.5 * heralded, (1 - heralded) / 3)
        low, high = self._range("open", added(unpaired(row, "a"), unpaired(row, "b")))
        return is_short(low, self.steady, high)

    def _has_changed(self, row: Document, side: str) -> bool:
        beam, mask = (row["distribution"], side), row[f"mask_{side}"]
        level, spread = self.levels.get(beam, (0, 0))
        if level <= 0:
            return False
        is_first, rate = (side, mask) not in self.extremes, unpaired(row, side)
        low, high = self._range((side, mask), rate)
        if is_first:
            share = rate[0] / level
            variance = (rate[1] + share**2 * spread) / level**2
            return self._is_dim(beam, mask, (share, variance))
        # A row of linearity is repeated with both of its masks, so it has no leeway.
        leeway = 1 if row["phase"] == "linearity" else self.leeway[beam]
        # A faint mask is too sensitive to the beam's pointing to show a small drift.
        least = self.steady if high[0] >= 0.05 * level else self.dip
        return is_short(low, least * leeway, high)

    def _is_dim(self, beam: Beam, mask: str, share: Rate) -> bool:
        """Judge a mask's first reading in a batch by those of earlier batches."""
        if self._falls_short(beam, mask, share):
            self.doubts[beam, mask] += 1
            if self.doubts[beam, mask] < 3:
                return True
            # Three times running: the beam has moved, and this is the new reference.
            for side in "ab":
                self.shares[beam[0], side].clear()
        self.doubts[beam, mask], self.shares[beam][mask] = 0, share
        return False

    def _falls_short(self, beam: Beam, mask: str, share: Rate) -> bool:
        known, least = self.shares[beam], self.dip * self.leeway[beam]
        if mask in known:
            return is_short(share, least, known[mask])
        if self.bench["cone"] != "none":
            least /= 2  # Two halves diffract, and so pass less than their whole.
        sibling, parent = _relatives(mask)
        if sibling in known and parent in known:
            return is_short(added(share, known[sibling]), least, known[parent])
        rest = known.get(complement(mask, self.bench))
        return rest is not None and is_short(added(share, rest), least, (1, 0))


def _relatives(mask: str) -> tuple[Any, Any]:
    """For one side of a quad-tree's square, return the other half and the whole."""
    if mask.count(":") == 1:
        start, stop = map(int, mask.split(":"))
        span = stop - start
        if span.bit_count() == 1 and start % span == 0:
            first = start - start % (2 * span)
            other = first + span if first == start else first
            return f"{other}:{other + span}", f"{first}:{first + 2 * span}"
    return None, None
