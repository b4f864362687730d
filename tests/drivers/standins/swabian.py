"""A strict stand-in for Swabian's package: one Time Tagger with eight inputs."""

import enum
import sys
import time
from types import SimpleNamespace

import numpy as np

from tests.drivers.standins.multiharp import after_dead_time

SERIAL, INPUTS, CLOCK_PS = "1740000ABC", range(1, 9), 2000
UPTIME_PS = 40 * 86_400 * 10**12
"""Times count from start-up, and by now a float cannot hold them."""
WIRING = (3, 1, 5, 6, 7, 8, 4, 2)
"""The inputs of Alice's and Bob's detectors, their four markers, and the off ports."""


class TagType(enum.IntEnum):
    TimeTag, Error, OverflowBegin, OverflowEnd, MissedEvents = range(5)


def need(condition, words, error=RuntimeError):
    if not condition:
        raise error(words)


class StandInSwabian:
    """The module ``TimeTagger``, and the device that it creates.

    Attributes
    ----------
    signals
        Times in ps of the rising edges on each of `WIRING`, from a stream's first read.
        That read gives only old light.
    events
        Other events than tags, each as (time in ps, `TagType`).
    faults
        The exception that a function raises, by name.
    midway
        Called once a stream is `midway_ps` old, to inject a fault.
    """

    def __init__(self, monkeypatch):
        monkeypatch.setitem(sys.modules, "Swabian", SimpleNamespace(TimeTagger=self))
        self.table = {"make": "swabian", "alice_channel": 3, "bob_channel": 1}
        self.table["marker_channels"] = list(WIRING[2:6])
        self.off_ports = {"alice_off_channel": 4, "bob_off_channel": 2}
        self.is_open, self.streams, self.faults, self.events = False, [], {}, []
        self.signals, self.midway, self.midway_ps = [[]] * 6, None, 3e9
        self.stuck, self.answers, self.clock_error_ps = False, True, 0
        self.level_range, self.most_dead_ps = (-2.5, 2.5), 10**9

    is_running = property(lambda self: any(s.running for s in self.streams))

    def called(self, name, *channels):
        need(self.is_open, "the Time Tagger has been freed")
        if name in self.faults:
            raise self.faults[name]
        for channel in channels:
            need(type(channel) is int, "a channel is an int", TypeError)
            need(abs(channel) in INPUTS, f"invalid channel {channel}", ValueError)

    def createTimeTagger(self, serial=""):
        need(serial in ("", SERIAL) and not self.is_open, "No Time Tagger found")
        self.is_open, self.levels, self.dead_ps = True, {}, {}
        return self

    def freeTimeTagger(self, tagger):
        need(tagger is self and self.is_open, "no such Time Tagger")
        need(not self.is_running, "a measurement is still running")
        self.is_open = False

    def setTriggerLevel(self, channel, volts):
        self.called("setTriggerLevel", channel)
        self.levels[abs(channel)] = round(np.clip(volts, *self.level_range), 3)

    def getTriggerLevel(self, channel):
        self.called("getTriggerLevel", channel)
        return self.levels.get(abs(channel), 0.5)

    def setDeadtime(self, channel, ps):
        self.called("setDeadtime", channel)
        need(type(ps) is int, "a dead time is an int", TypeError)
        self.dead_ps[channel] = min(
            max(round(ps / CLOCK_PS), 1) * CLOCK_PS, self.most_dead_ps
        )
        return self.dead_ps[channel]

    def sync(self, timeout=-1):
        self.called("sync")
        need(type(timeout) is int and timeout > 0, "this wait might never end")
        for stream in self.streams:
            stream.synced = self.answers
        return self.answers

    def TimeTagStream(self, tagger, n_max_events, channels):
        self.called("TimeTagStream", *channels)
        need(tagger is self and type(n_max_events) is int, "bad argument", TypeError)
        self.streams.append(Stream(self, n_max_events, channels))
        return self.streams[-1]


class Stream:
    def __init__(self, tagger, most, channels):
        self.tagger, self.most = tagger, most
        self.running, self.synced, self.started, self.reached = True, False, None, 0
        # Light from before the masks settled is still on its way.
        rows = [(np.arange(-9, 0) * 10**6, channels[0], TagType.TimeTag)]
        for wire, times in zip(WIRING, tagger.signals, strict=False):
            for channel in {wire, -wire} & set(channels):
                # The pulses are positive, and those of the markers 20 us long.
                width = 20_000_000 if wire in WIRING[2:6] else 10_000
                late = width * (channel < 0)
                seen = np.asarray(times if tagger.levels.get(wire, 0) > 0 else [], int)
                dead_ps = tagger.dead_ps.get(channel, CLOCK_PS)
                rows.append((after_dead_time(seen + late, dead_ps), channel, 0))
        rows += [(np.array([int(at)]), 0, kind) for at, kind in tagger.events]
        table = np.concatenate([np.broadcast_arrays(*row) for row in rows], axis=1)
        self.waiting = table[:, np.argsort(table[0], kind="stable")]

    def stop(self):
        self.running = False
        self.tagger.called("stop")

    def getData(self):
        tagger = self.tagger
        tagger.called("getData")
        need(self.running and self.synced, "the channels are not yet active")
        if self.started is None:
            self.started = time.perf_counter()
        elif not tagger.stuck:
            # Tags come in blocks, so some reads bring no time.
            age = int((time.perf_counter() - self.started) * 1e12)
            self.reached = age - age % 1_700_000_000
            if tagger.midway and self.reached >= tagger.midway_ps:
                self.reached, fault = int(tagger.midway_ps), tagger.midway
                tagger.midway = None
                fault()
        due = np.searchsorted(self.waiting[0], self.reached)
        # A full buffer drops the rest, and sets no flag.
        times, channels, kinds = self.waiting[:, : min(due, self.most)]
        self.waiting = self.waiting[:, due:]
        return SimpleNamespace(
            size=len(times),
            hasOverflows=bool((kinds >= TagType.OverflowBegin).any()),
            tGetData=UPTIME_PS + self.reached + tagger.clock_error_ps,
            getTimestamps=lambda: times + UPTIME_PS,
            getChannels=lambda: channels.astype(np.int32),
            getEventTypes=lambda: kinds.astype(np.uint8),
        )
