"""Test that the coupling falls towards a beam's edges no faster than is stated.

One side's pairs over its singles is the other side's efficiency where the partners
land.
"""

import math

import numpy as np

from ..masks import stack
from ..records import NAMES, SIDES
from ..witness.entropy import correlation
from .beams import profile
from .counts import ALARM, BEAM, ControlCounts, remembered
from .switching import bands
from .verdict import Verdict, failed, passed_if

_GROSS = 0.25
"""A smaller fall than this, as a natural logarithm, is charged and not refused."""
_MIDDLE_AND_OUTER = np.array([[0, 1, 0], [1, 0, 1]])


@remembered
def unstated_fall(counts: ControlCounts, name: str, side: str) -> tuple[float, float]:
    """Return ``ln`` of the middle band's efficiency over the others', and its error.

    What the stated coupling explains is taken off. Both are 0 if it cannot be measured.
    """
    table, beam = bands(counts, name), profile(counts, name, side)
    if table is None or beam is None or table.rates.shape != (3, 3):
        return 0.0, 0.0
    calibration, axis = counts.calibration, SIDES.index(side)
    herald = SIDES[1 - axis]
    light = table.singles[herald] - counts.of(BEAM, name)["", ""].singles(herald)
    weights = np.repeat(beam[0], calibration.pixels // len(beam[0]))
    masks = _MIDDLE_AND_OUTER @ stack(table.masks[axis], calibration.pixels) * weights
    pairs, variances, singles = (
        _MIDDLE_AND_OUTER @ values
        for values in (
            table.rates.sum(axis=axis),
            table.variances.sum(axis=axis),
            light,
        )
    )
    if min(*pairs, *singles, *masks.sum(axis=1)) <= 0:
        return 0.0, 0.0
    stated = masks @ calibration.efficiency(name, side) / masks.sum(axis=1)
    # With a weak correlation the partners of all bands land alike.
    seen = correlation(np.maximum(table.rates, 0)) ** 2
    logs = np.log(pairs / singles) - seen * np.log(stated)
    return float(logs[0] - logs[1]), math.sqrt((variances / pairs**2).sum())


def evenness(counts: ControlCounts) -> Verdict:
    """Judge whether any fibre's coupling is far more uneven than stated."""
    allowed, is_measured = _GROSS + 2 * counts.calibration.coupling_tolerance, True
    for name in counts.distributions:
        for side in SIDES:
            fall, noise = unstated_fall(counts, name, side)
            if fall - ALARM * noise > allowed:
                return failed(
                    "coupling",
                    f"In {name}, {NAMES[side]}'s coupling falls towards the beam's "
                    f"edges by {1 - math.exp(-fall):.0%} more than is stated. Align "
                    "the fibre, or run ebitscan calibrate.",
                )
            is_measured = is_measured and noise > 0
    return passed_if(
        "coupling",
        is_measured,
        "The coupling could not be tested: a beam is too narrow to cut into three "
        "bands, or they have too few counts.",
    )
