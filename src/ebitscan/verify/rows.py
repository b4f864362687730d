"""Masks, and the counts of rows."""

import re
from collections import defaultdict
from functools import lru_cache
from typing import Any

import numpy as np

from .header import Document, require

ALARM = 4.5
"""A control fails at this many standard deviations."""
CONTROL_PHASES = {
    *("beam", "switch", "recheck", "band", "grating"),
    *("alignment", "linearity", "leakage", "background"),
}


@lru_cache(maxsize=8192)
def opened_by(mask: str, pixels: int) -> Any:
    """Return a flag for each pixel, true where the mask is open."""
    row = np.zeros(pixels, bool)
    for run in mask.split(",") if mask != "" else ():
        require(re.fullmatch(r"\s*[0-9]{1,9}:[0-9]{1,9}\s*", run), f"{mask} is no mask")
        start, stop = map(int, run.split(":"))
        require(start < stop <= pixels, f"the mask {mask} is off the grid")
        row[start:stop] = True
    return row


def flags(masks: list[str], bench: Document) -> Any:
    return np.array([opened_by(mask, bench["pixels"]) for mask in masks])


def spelt(row: Any) -> str:
    """Return the mask that has these flags."""
    edges = np.flatnonzero(np.diff(row, prepend=False, append=False))
    return ",".join(f"{start}:{stop}" for start, stop in edges.reshape(-1, 2))


def complement(mask: str, bench: Document) -> str:
    return spelt(~opened_by(mask, bench["pixels"]))


def is_open(row: Document, bench: Document) -> bool:
    return bool(row["mask_a"] == row["mask_b"] == f"0:{bench['pixels']}")


def coupling(bench: Document, name: str, side: str) -> Any:
    return np.array(bench["coupling"].get((name, side), [1.0] * bench["pixels"]))


def dead_time(bench: Document, side: str) -> float:
    """Return the stated dead time in ns. With a guard, dwells are live time already."""
    return 0 if bench["guard_ns"] else bench["dead_time_ns"].get(side, 0)


def bins(bench: Document) -> int:
    """Return the length of a row's histogram."""
    kept = bench["windows"]
    return 2 * kept["background"] + 2 * kept["gap"] + kept["peak"]


def flank(bench: Document) -> int:
    """Return the bins that the wide window adds on each side of the peak's."""
    kept = bench["windows"]
    return max(kept["gap"], min(round(1000 / kept["bin_ps"]), kept["background"] // 2))


def wide_side(bench: Document) -> int:
    """Return the bins of background that it leaves on each side."""
    return bench["windows"]["background"] + bench["windows"]["gap"] - flank(bench)


class Counts:
    """The columns of some rows, corrected for the stated dead time."""

    def __init__(self, rows: list[Document], bench: Document) -> None:
        def column(key: str) -> Any:
            return np.array([row[key] for row in rows], float)

        self.kappa = 2 * bench["windows"]["background"] / bench["windows"]["peak"]
        self.peak, self.beside = column("coincidences"), column("accidentals")
        self.chance = self.beside / self.kappa
        self.dwell, self.times = column("dwell"), column("bench_time")
        self.seen = {side: column(f"singles_{side}") for side in "ab"}
        ready = {
            side: np.maximum(1 - rate * dead_time(bench, side) * 1e-9, 1e-3)
            for side, rate in self.seen.items()
        }
        self.live = self.dwell * ready["a"] * ready["b"]
        self.arriving = {side: self.seen[side] / ready[side] for side in "ab"}
        self.net = (self.peak - self.chance).sum()
        self.variance = (self.peak + self.chance / self.kappa).sum()

    def widen(self, rows: list[Document], bench: Document, kept_bins: float) -> None:
        """Count in the wide window, and subtract all but `kept_bins` of accidentals."""
        self.peak, side = np.array([row["wide"] for row in rows]), wide_side(bench)
        self.beside = [row["all"] for row in rows] - self.peak
        self.kappa = 2 * side / max(bins(bench) - 2 * side - kept_bins, 1e-9)
        self.chance = self.beside / self.kappa

    def pairs(self, extra: float = 1.0) -> tuple[float, float]:
        """Return true pairs per second over all rows, and that rate's variance."""
        live = self.live.sum()
        return self.net / live, (self.variance + extra) / live**2

    def singles(self, side: str) -> float:
        """Return one side's singles per second over all rows."""
        return self.arriving[side] @ self.dwell / self.dwell.sum()


def by_masks(rows: list[Document], bench: Document) -> dict[str, dict[Any, Counts]]:
    """Sort rows by their distribution, and then by their two masks."""
    groups: Any = defaultdict(lambda: defaultdict(list))
    for row in rows:
        groups[row["distribution"]][row["mask_a"], row["mask_b"]].append(row)
    return {
        name: {masks: Counts(own, bench) for masks, own in group.items()}
        for name, group in groups.items()
    }
