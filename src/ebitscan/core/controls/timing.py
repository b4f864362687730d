"""Test that the peak is in its window, and that the background is as assumed."""

import math

import numpy as np

from .counts import ALARM, BACKGROUND, OPEN, ControlCounts, Reading
from .verdict import Verdict, failed, passed_if

_UNEVEN, _GROSS_EXCESS = 0.05, 0.03
_SPILL_SIGMAS = 3.0
_ENOUGH_CHANCE = 200
"""With this many accidentals and no pairs in sight, a source is of no use."""


def background_shortfall(counts: ControlCounts, sigmas: float) -> float:
    """Return the share by which the background may be lower under the peak.

    Photons of different pairs are independent, so the singles predict what lies there.
    """
    seen = counts.background + sigmas * math.sqrt(counts.background)
    return max(1 - counts.predicted / seen, 0.0) if seen > 0 else 0.0


def spills(counts: ControlCounts) -> bool:
    """Return whether the open rows show pairs just outside the coincidence window."""
    if not np.ndim(counts.histogram):
        return False
    wide = counts.calibration.windows.widened()
    flank = (wide.peak - counts.calibration.windows.peak) // 2
    level = wide.count(counts.histogram)[1] / (2 * wide.background)
    inside = counts.histogram[wide.background : -wide.background]
    found = (inside[:flank][::-1] + inside[len(inside) - flank :]).cumsum()
    bins = 2 * np.arange(1, flank + 1)
    noise = np.sqrt(bins * level * (1 + bins / (2 * wide.background)) + 1)
    return bool((found - bins * level > _SPILL_SIGMAS * noise).any())


def window_share(counts: ControlCounts) -> float:
    """Return the share of the wide window's pairs that the coincidence window holds."""
    if not np.ndim(counts.histogram):
        return 1.0
    own, pairs = counts.calibration.windows, []
    for windows in (own, own.widened()):
        inside, beside = windows.count(counts.histogram)
        pairs.append(float(inside - beside / windows.kappa))
    return pairs[0] / pairs[1] if 0 < pairs[0] < pairs[1] else 1.0


def peak(counts: ControlCounts) -> Verdict:
    """Judge whether the coincidence window holds pairs, in every distribution."""
    clear = 0
    for name in counts.distributions:
        for opened in counts.of(OPEN, name).values():
            net, noise = opened.coincidences - opened.chance, opened.variance**0.5
            is_empty = opened.chance > _ENOUGH_CHANCE and net < ALARM * noise
            if is_empty or net < -ALARM * noise:
                return failed(
                    "peak",
                    f"In {name} the coincidence window holds no more than accidentals "
                    f"({net / opened.live:+,.0f} pairs a second). {_where(counts)}",
                )
            clear += net > ALARM * noise
    return passed_if("peak", clear == len(counts.distributions))


def background(counts: ControlCounts) -> Verdict:
    """Judge whether the background beside the peak is that under it."""
    verdict = passed_if(BACKGROUND, bool(_without_pairs(counts)))
    if reason := _unevenness(counts) or _excess(counts):
        verdict = failed(
            BACKGROUND,
            f"{reason} Look for reflections, a pulsed pump or a peak near the "
            "background windows, or quote the bound from raw counts.",
        )
    return verdict._replace(kinds=("subtracted",))


def _without_pairs(counts: ControlCounts) -> list[Reading]:
    return [r for n in counts.distributions for r in counts.of(BACKGROUND, n).values()]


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
    seen, chance = (
        sum(reading[i] for reading in _without_pairs(counts)) for i in (0, 1)
    )
    noise = math.sqrt(chance * (1 + 1 / counts.calibration.windows.kappa))
    if seen < least * chance - ALARM * noise:
        return (
            "The background is higher beside the peak than under it: masks that pass "
            f"no pairs counted {1 - seen / chance:.0%} less than it holds."
        )
    return None
