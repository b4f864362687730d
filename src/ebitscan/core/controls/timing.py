"""Test that the peak is in its window, and that the background is as assumed."""

import math
from collections.abc import Iterator

import numpy as np

from ..records import DISTRIBUTIONS
from .counts import ALARM, BACKGROUND, OPEN, ControlCounts, Failure

_UNEVEN, _GROSS_EXCESS = 0.05, 0.03
_ENOUGH_CHANCE = 200
"""With this many accidentals and no pairs in sight, a source is of no use."""


def background_shortfall(counts: ControlCounts, sigmas: float) -> float:
    """Return the share by which the background may be lower under the peak.

    Photons of different pairs are independent, so the singles predict what lies there.
    """
    seen = counts.background + sigmas * math.sqrt(counts.background)
    return max(1 - counts.predicted / seen, 0.0) if seen > 0 else 0.0


def failures(counts: ControlCounts) -> Iterator[Failure]:
    """Yield what the histograms and the rows without pairs show."""
    for name in DISTRIBUTIONS:
        for opened in counts.of(OPEN, name).values():
            net, noise = opened.coincidences - opened.chance, opened.variance**0.5
            is_empty = opened.chance > _ENOUGH_CHANCE and net < ALARM * noise
            if is_empty or net < -ALARM * noise:
                yield Failure(
                    "peak",
                    f"In {name} the coincidence window holds no more than accidentals "
                    f"({net / opened.live:+,.0f} pairs a second). {_where(counts)}",
                )
                return
    if reason := _unevenness(counts) or _excess(counts):
        remedy = (
            "Look for reflections, a pulsed pump or a peak near the background "
            "windows, or quote the bound from raw counts."
        )
        yield Failure("background", f"{reason} {remedy}", ("subtracted",))


def _where(counts: ControlCounts) -> str:
    windows, histogram = counts.calibration.windows, counts.histogram
    level = float(np.median(histogram))
    if histogram.max() < level + 2 * ALARM * math.sqrt(level + 1):
        return "Check its delay and the alignment: ebitscan check looks for the peak."
    delay = (windows.first_bin + histogram.argmax() + 0.5) * windows.bin_ps / 1000
    return f"The peak lies near {delay:.1f} ns: set windows.delay_ns, or calibrate."


def _unevenness(counts: ControlCounts) -> str | None:
    if not np.ndim(counts.histogram):
        return None
    side = counts.calibration.windows.background
    windows = counts.histogram[:side], counts.histogram[-side:]
    parts = [part for w in windows for part in np.array_split(w, min(side, 2))]
    level = float(np.mean(windows))
    for part in parts:
        noise = math.sqrt((level + ALARM) / len(part))
        if abs(part.mean() - level) > _UNEVEN * level + ALARM * noise:
            return (
                "The background beside the peak is not flat: one stretch is "
                f"{part.mean() / level - 1:+.0%} off its mean."
            )
    return None


def _excess(counts: ControlCounts) -> str | None:
    least = counts.calibration.background_ratio[0]
    seen = counts.background - ALARM * math.sqrt(counts.background)
    if seen * (least - _GROSS_EXCESS) > counts.predicted + ALARM**2:
        share = 1 - counts.predicted / counts.background
        return (
            "The background is higher beside the peak than under it: the singles "
            f"predict {share:.1%} fewer accidentals than it holds."
        )
    empty = [r for name in DISTRIBUTIONS for r in counts.of(BACKGROUND, name).values()]
    seen, chance = (sum(reading[i] for reading in empty) for i in (0, 1))
    noise = math.sqrt(chance * (1 + 1 / counts.calibration.windows.kappa))
    if seen < least * chance - ALARM * noise:
        return (
            "The background is higher beside the peak than under it: masks that pass "
            f"no pairs counted {1 - seen / chance:.0%} less than it holds."
        )
    return None
