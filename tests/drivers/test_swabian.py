"""The Time Tagger's own behaviour and faults; test_taggers.py has the rest."""

import sys

import numpy as np
import pytest
from pydantic import ValidationError

from ebitscan.errors import InstrumentError
from tests.drivers.standins.swabian import SERIAL, StandInSwabian, TagType
from tests.drivers.standins.taggers import (
    COUNTS,
    PEAK,
    US,
    WINDOW,
    build,
    burst,
    count_burst,
)


@pytest.fixture
def standin(monkeypatch):
    standin = StandInSwabian(monkeypatch)
    standin.signals = burst()
    return standin


@pytest.fixture
def opened(standin):
    taggers = []

    def opened(**keys):
        taggers.append(build(standin, serial=SERIAL, **keys))
        taggers[-1].open()
        return taggers[-1]

    yield opened
    assert not standin.is_running
    taggers[0].close()
    assert not standin.is_open


def event(kind):
    return lambda standin: standin.events.append((3000 * US, kind))


def midway(**state):
    def spoil(standin):
        standin.midway = lambda: vars(standin).update(state)

    return spoil


def flash(standin):
    """More tags than the buffer holds, between two reads."""
    bright = 3000 * US + 4000 * np.arange(60_000)
    standin.signals[0] = np.sort(np.append(standin.signals[0], bright))


@pytest.mark.parametrize("count", COUNTS)
@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (event(TagType.OverflowBegin), "an overflow"),
        (event(TagType.MissedEvents), "an overflow"),
        (event(TagType.Error), "time base"),
        (flash, "buffer ran full.*buffer_tags"),
        (midway(faults={"getData": RuntimeError("USB")}), r"getData failed \(USB\)"),
        (midway(clock_error_ps=1000 * US), "tGetData"),
        (midway(clock_error_ps=-1000 * US), "tGetData"),
    ],
    ids=["overflow", "missed", "error", "full", "usb", "ahead", "behind"],
)
def test_a_fault_gives_no_counts_and_does_not_last(
    standin, opened, count, spoil, words
):
    tagger = opened(buffer_tags=50_000)
    spoil(standin)
    with pytest.raises(InstrumentError, match=f"^Time Tagger: .*{words}"):
        COUNTS[count](tagger)
    vars(standin).update(events=[], faults={}, clock_error_ps=0, signals=burst())
    assert tagger.acquire(1, *WINDOW).histogram[PEAK] == 1000


def test_an_overflow_that_began_before_the_count_spoils_it(standin, opened):
    standin.events.append((-US, TagType.OverflowBegin))
    with pytest.raises(InstrumentError, match="an overflow"):
        opened().acquire(1, *WINDOW)


def test_a_negative_channel_takes_the_falling_edge(opened):
    histogram = opened(bob_channel=-1).acquire(1, 250, 200).histogram
    assert histogram[10_000 // 80] == histogram.sum() == 1000


def test_a_hold_off_hides_a_markers_ringing(standin, opened):
    clean = count_burst(tagger := opened(marker_holdoff_ns=1000))
    standin.signals[2] = np.sort(np.add.outer(standin.signals[2], [0, 50_000]), None)
    assert count_burst(tagger).histograms.tolist() == clean.histograms.tolist()


def test_without_markers_it_counts_but_refuses_bursts(opened):
    tagger = opened(marker_channels=[])
    assert tagger.acquire(1, *WINDOW).histogram[PEAK] == 1000
    with pytest.raises(InstrumentError, match="marker_channels"):
        count_burst(tagger)


@pytest.mark.parametrize(
    ("state", "keys", "words"),
    [
        ({}, {"serial": "other"}, "No Time Tagger found.*serial"),
        ({}, {"bob_channel": 9}, "input 9 failed.*Check the channels"),
        ({"level_range": (0, 2.5)}, {"bob_level_mv": -50}, "0 mV.*bob_level_mv"),
        ({"most_dead_ps": 10**6}, {"dead_time_ns": 2000}, "1000 ns.*dead_time_ns"),
        ({"answers": False}, {}, "sync had no answer"),
    ],
)
def test_a_failed_open_names_the_cause_and_holds_nothing(standin, state, keys, words):
    vars(standin).update(state)
    with pytest.raises(InstrumentError, match=f"^Time Tagger: .*{words}"):
        build(standin, **keys).open()
    assert not standin.is_open


def test_the_package_is_found_by_its_older_name_or_asked_for(
    standin, opened, monkeypatch
):
    monkeypatch.setitem(sys.modules, "Swabian", None)
    monkeypatch.setitem(sys.modules, "TimeTagger", None)
    with pytest.raises(InstrumentError, match="pip install Swabian-TimeTagger"):
        build(standin).open()
    monkeypatch.setitem(sys.modules, "TimeTagger", standin)
    opened()
    assert standin.is_open


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"bob_channel": -3}, "an input of its own"),
        ({"bob_channel": 0}, "count from 1"),
        ({"marker_channels": [5, 6]}, "four inputs, or none"),
    ],
)
def test_bad_settings(standin, keys, words):
    with pytest.raises(ValidationError, match=words):
        build(standin, **keys)
