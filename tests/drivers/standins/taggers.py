"""Light and markers whose counts are known, for the stand-ins of the time taggers."""

import functools

import numpy as np

from ebitscan.drivers.registry import find_make
from ebitscan.drivers.timetags.programme import Programme

US = 10**6
WINDOW, PEAK = (150, 200), 100
"""Bins of 80 ps around a delay of zero, which the default offset puts at 20 ns."""
PROGRAMME = Programme(
    exposures_us=np.array([385, 625, 505, 265, 745]),
    indexed=np.array([True, False, False, True, True]),
    passes=3,
    dark_us=105,
    lag_us=105,
    settle_us=20,
)
PITCHES_US = np.array([1, 2, 4, 3, 5])
"""From one pair to the next, in each entry."""

# Each search reads every installed package's entry points.
_find_make = functools.cache(find_make)


def build(standin, **keys):
    """The driver that reaches `standin`, not yet open."""
    table = standin.table | keys
    make = _find_make(table.pop("make"))
    return make.build("", make.settings(**table), 4)


def steady(milliseconds=30):
    """A pair in every microsecond, and a lone photon of Bob's in every fourth."""
    pairs = np.arange(1000 * milliseconds) * US + US // 4
    return [pairs, np.sort(np.append(pairs, pairs[::4] + US // 2)), [], [], [], []]


def burst(clock_offset=40e-6):
    """`PROGRAMME` from 1 ms on. Outside the gates, pairs come every microsecond."""
    p, entries = PROGRAMME, np.tile(np.arange(5), PROGRAMME.passes)
    periods = (p.exposures_us + p.dark_us)[entries]
    hers = 1000 + np.cumsum(periods) - periods
    his = hers + p.lag_us
    stray, pairs = np.arange(20_000) + 0.5, []
    for start, entry in zip(his + p.settle_us, entries, strict=True):
        stop = start + p.gates_us[entry]
        stray = stray[(stray < start) | (stray > stop)]
        pairs.append(np.arange(start + 0.5, stop, PITCHES_US[entry]))
    pairs = np.sort(np.concatenate([stray, *pairs]))
    signals = pairs, pairs, hers, his, hers[p.indexed[entries]], his[p.indexed[entries]]
    return [np.round(us * US * (1 + clock_offset)).astype(np.int64) for us in signals]


def count_burst(tagger, start=lambda: None):
    tagger.start_seconds = 0.03
    return tagger.count_burst(PROGRAMME, np.ones(5), *WINDOW, 0, start)


COUNTS = {
    "exposure": lambda tagger: tagger.acquire(10, *WINDOW),
    "live": lambda tagger: tagger.acquire_live(10, *WINDOW, 100),
    "burst": count_burst,
    "gaps": lambda tagger: tagger.gaps(10, 100, 20),
}
"""Each lasts beyond the time at which a stand-in injects its fault."""
