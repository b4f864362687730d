"""Read a detector's dead time and afterpulses from the gaps between its tags.

Of the gaps that last up to some time, a steady share ends in each further nanosecond:
that is the arriving rate. The share is zero in the dead time, and afterpulses raise it.
"""

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.records import Floats

GAP_BINS = 16384
"""Each is one nanosecond wide."""
DEAD_TIMES = 3
"""A guard time lasts at least this many, since photons may extend a dead time."""
_AFTERPULSE_NS, _AFTERPULSE_GAPS = 2000, 1.5
"""Afterpulses are sought for this long, or for this many mean gaps if that is less."""
_LEAST_GAPS, _GAPS_TO_JUDGE = 300, 100
_TWILIGHT_BINS, _NEXT_BINS = 2, 4
_SIGMAS = 4.0
_LATE_SHARE = 0.1
"""A guard may leave this share of the afterpulses beyond it."""
_GOOD_LIVE_SHARE = 0.75
"""A guard is lengthened for afterpulses only while this much time stays live."""
_GUARD_STEP_NS = 10


class Recovery(NamedTuple):
    """How one detector behaves after a tag. Shares that are not seen are 0."""

    rate: float
    """Tags per ready second."""
    dead_ns: int
    """Rounded down."""
    doubt_ns: float
    """How much shorter the dead time may be, for want of gaps."""
    afterpulsing: float
    twilight: float
    """The share of tags that another follows just as the dead time ends."""
    quiet_ns: int
    """From a tag until most of its afterpulses have come."""


def recovery(gaps: NDArray[np.int64]) -> Recovery | None:
    """Read one side's histogram. Return None if it holds too few gaps."""
    if gaps[:-1].sum() < _LEAST_GAPS:
        return None
    lasting = np.cumsum(gaps[::-1])[::-1].astype(float)
    shortest = int(np.argmax(gaps > 0))
    reach = min(_AFTERPULSE_NS, _AFTERPULSE_GAPS / _rate(gaps, lasting, shortest))
    late = shortest + max(round(reach), 4 * _NEXT_BINS)
    if (tail := gaps[late:-1].sum()) < _LEAST_GAPS:
        return None
    rate = _rate(gaps, lasting, late)
    dead = _dead_time(gaps, lasting, rate, late)
    start = dead + _TWILIGHT_BINS
    if start + _NEXT_BINS > late:
        return None
    excess = np.log(lasting[:late] / lasting[1 : late + 1]) - rate
    # Twilight pulses hide the earliest afterpulses, which are taken to be as the next.
    hidden = _TWILIGHT_BINS * float(excess[start : start + _NEXT_BINS].mean())
    twilight = float(excess[dead:start].sum()) - hidden
    noise = math.sqrt(2 * (gaps[dead:start].sum() + 1)) / lasting[0]
    if twilight < _SIGMAS * noise + max(hidden, 0) / 2:
        twilight = 0.0
    to_come = np.cumsum(excess[start:][::-1])[::-1]
    expected = rate * len(to_come)
    noise = math.sqrt(expected / lasting[late] + expected**2 / tail)
    afterpulsing, quiet = float(to_come[0]) + hidden, dead
    if afterpulsing < _SIGMAS * noise:
        afterpulsing = 0.0
    else:
        is_quiet = np.append(to_come <= _LATE_SHARE * afterpulsing, True)
        quiet = start + int(np.argmax(is_quiet))
    doubt = _SIGMAS**2 / (lasting[0] * rate)
    return Recovery(
        rate * 1e9, dead, doubt, -math.expm1(-afterpulsing), twilight, quiet
    )


def _rate(gaps: NDArray[np.int64], lasting: Floats, start: int) -> float:
    """Return the tags per nanosecond that end the gaps from bin `start` on."""
    ending = gaps[start:-1].sum() / (lasting[start:-1].sum() + 1)
    return -math.log1p(-ending)


def _dead_time(gaps: NDArray[np.int64], lasting: Floats, rate: float, late: int) -> int:
    """Return the bin from which the detector is at least half as sensitive as later.

    The shortest gap will not do: a pulse that rings gives a few within the dead time.
    """
    width = min(math.ceil(_GAPS_TO_JUDGE / (lasting[late] * rate)), len(gaps) - late)
    ended = lasting[:late] - lasting[width : late + width]
    is_dead = ended < -0.5 * lasting[:late] * math.expm1(-rate * width)
    start = int(np.flatnonzero(is_dead).max(initial=-1)) + 1
    return start + int(np.argmax(gaps[start:] > 0))


def worst(ports: Collection[Recovery]) -> Recovery:
    """Return the slowest of one side's detectors, with the highest rate of any."""
    slowest = max(ports, key=lambda port: port.dead_ns)
    return slowest._replace(
        rate=max(port.rate for port in ports),
        quiet_ns=max(port.quiet_ns for port in ports),
    )


def live_share(sides: Collection[Recovery], guard_ns: float) -> float:
    """Return about how much of the time both detectors are ready."""
    return math.exp(-sum(side.rate for side in sides) * guard_ns * 1e-9)


def choose_guard(sides: Collection[Recovery], span_ns: float) -> float:
    """Return a guard time for these detectors, and for windows of this span.

    Afterpulses beyond the guard add only singles and flat accidentals, so they are
    not worth much live time.
    """
    least = max(span_ns, *(DEAD_TIMES * (side.dead_ns + 1) for side in sides))
    affordable = -math.log(_GOOD_LIVE_SHARE) * 1e9 / sum(side.rate for side in sides)
    wanted = min(max(side.quiet_ns for side in sides), affordable)
    return float(_GUARD_STEP_NS * math.ceil(max(least, wanted) / _GUARD_STEP_NS))
