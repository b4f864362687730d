"""Pairs that fall just outside the coincidence window."""

import math
from typing import Any

import numpy as np

from .header import Document
from .rows import ALARM, bins, flank, wide_side


def window_share(histogram: Any, bench: Document) -> float:
    """Return the share of the wide window's pairs that the narrow one holds."""
    if not np.ndim(histogram):
        return 1.0
    own, wide, pairs = bench["windows"], wide_side(bench), []
    for side, skip in ((own["background"], own["gap"]), (wide, 0)):
        level = np.mean([histogram[:side], histogram[-side:]])
        pairs.append((histogram[side + skip : -side - skip] - level).sum())
    return pairs[0] / pairs[1] if 0 < pairs[0] < pairs[1] else 1.0


def is_seen(histogram: Any, bench: Document) -> bool:
    """Return whether the open rows have such pairs, by three standard deviations."""
    if not np.ndim(histogram):
        return False
    side, start = wide_side(bench), wide_side(bench) + flank(bench)
    level, stop = np.mean([histogram[:side], histogram[-side:]]), bins(bench) - start
    for width in range(1, flank(bench) + 1):
        found = histogram[start - width : start].sum() + histogram[stop:][:width].sum()
        chance = 2 * width * level
        if found - chance > 3 * math.sqrt(chance * (1 + width / side) + 1):
            return True
    return False


def is_clear(totals: dict[str, Any]) -> bool:
    """Return whether the wide window's mean weights are clearly the higher."""
    both = np.array([totals["sound"], totals["wide"]])
    slopes, moments, *_, variances = both[:, both[..., 0].min(axis=0) > 0].T
    spread = abs(np.diff(variances / slopes**2)).sum()
    return bool(np.diff(moments / slopes).sum() > ALARM * math.sqrt(spread))
