"""Test that the beams lie within the mirror arrays, from the singles of strips."""

import math

import numpy as np

from ..masks import interval
from ..records import NAMES, SIDES, Floats
from ..witness.entropy import entropy
from .counts import ALARM, BEAM, ControlCounts, remembered
from .verdict import Verdict, failed, passed_if

GROSS_CLIPPING = 0.03
"""A beam that loses a smaller share beyond the mirrors is charged, not refused."""
_SLOWEST_FALL, _MOST_NOISE = 0.9, 0.005


@remembered
def profile(counts: ControlCounts, name: str, side: str) -> tuple[Floats, float] | None:
    """Return the share of the light on each of equal strips, and a dark one's noise."""
    readings = {
        a: reading for (a, b), reading in counts.of(BEAM, name).items() if a == b
    }
    closed, pixels = readings.pop("", None), counts.calibration.pixels
    # Of the sets of strips that are whole, the finest counts.
    for span in (2**power for power in range(pixels.bit_length() - 1)):
        starts = range(0, pixels, span)
        if closed and all(interval(start, span) in readings for start in starts):
            break
    else:
        return None
    strips = [interval(start, span) for start in starts]
    efficiency = (
        counts.calibration.efficiency(name, side).reshape(-1, span).mean(axis=1)
    )
    dark = closed.singles(side)
    light = np.array([max(readings[strip].singles(side) - dark, 0) for strip in strips])
    noise = math.sqrt(2 * (dark + 1 / closed.dwell) / closed.dwell)
    if light.max() <= 2 * ALARM * noise:
        return None
    corrected = light / efficiency
    return corrected / corrected.sum(), noise / light.sum()


def is_resolved(counts: ControlCounts, name: str) -> bool:
    """Return whether both beams stand out well enough from the dark counts."""
    found = (profile(counts, name, side) for side in SIDES)
    return all(beam is not None and beam[1] <= _MOST_NOISE for beam in found)


def clipped_share(counts: ControlCounts, name: str, side: str) -> float:
    """Return the share of a beam beyond the mirrors, if it goes on falling alike."""
    if (found := profile(counts, name, side)) is None:
        return 0.0
    (shares, noise), lost = found, 0.0
    for edge, inner in (shares[:2], shares[:-3:-1]):
        fall = min(edge / (inner + 3 * noise), _SLOWEST_FALL)
        lost += edge * fall / (1 - fall)
    return float(lost)


def alice_entropy(counts: ControlCounts, name: str) -> float:
    """Return the entropy of Alice's pixel, with each strip evenly lit, which adds."""
    if (found := profile(counts, name, "a")) is None:
        return math.inf
    return entropy(found[0]) + math.log2(counts.calibration.pixels / len(found[0]))


def fit(counts: ControlCounts) -> Verdict:
    """Judge whether the beams fit on the mirrors."""
    for name in counts.distributions:
        for side in SIDES:
            if (lost := clipped_share(counts, name, side)) > GROSS_CLIPPING:
                return failed(
                    "beams",
                    f"In {name}, {NAMES[side]}'s beam is clipped: about "
                    f"{lost / (1 + lost):.0%} of it lies beyond the mirrors. Centre "
                    "it, or make it smaller.",
                )
    return passed_if("beams", all(is_resolved(counts, n) for n in counts.distributions))
