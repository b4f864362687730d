"""A strict stand-in for MHLib 3: one MultiHarp 150 with four inputs, in T2 mode.

It is given the driver's ctypes objects, so it can tell a buffer's size, as C cannot.
"""

import ctypes
import functools
import time

import numpy as np

from ebitscan.drivers.multiharp.device import MHLib
from tests.drivers.standins.records import SPECIAL, WRAP

OPEN_FAIL, NOT_OPEN, RUNNING, ARGUMENT, MODE = -1, -10, -16, -17, -18
MEMORY, NOT_INITIALIZED, USB_READ = -20, -22, -37
FIFO_FULL, ACTIVE, COUNTS_DROPPED = 0x02, 0x20, 0x40
INPUTS, READ_RECORDS, SYNC = 4, 1_048_576, "sync"
STATES = ("closed", "open", "idle", "running")
BIT, INPUT = range(2), range(INPUTS)
LEVEL, OFFSET, DEAD = range(-1200, 1201), range(-99_999, 100_000), range(800, 160_001)


def function(states, *kinds):
    """Allow a call in `states`, with an argument of each range or ctypes type."""

    def fits(value, kind):
        if isinstance(kind, range):
            return type(value) is int and value in kind
        return isinstance(getattr(value, "_obj", value), kind)

    def decorate(method):
        @functools.wraps(method)
        def checked(self, device, *values):
            name = method.__name__.removeprefix("MH_")
            self.calls.append(name)
            if device != self.index:
                return OPEN_FAIL if name == "OpenDevice" else NOT_OPEN
            if self.state not in states:
                codes = {"closed": NOT_OPEN, "open": NOT_INITIALIZED}
                return codes.get(self.state, RUNNING)
            if not all(fits(*pair) for pair in zip(values, kinds, strict=True)):
                return ARGUMENT
            values = [getattr(value, "_obj", value) for value in values]
            return self.faults.get(name) or method(self, *values) or 0

        return checked

    return decorate


idle = functools.partial(function, STATES[2:3])
ready = functools.partial(function, STATES[2:])


class StandInMultiHarp:
    """Gives the records of `signals` as the wall clock reaches their times.

    Attributes
    ----------
    signals
        Times in ps from the start of a measurement: of Alice's and Bob's pulses, and
        of the rising edges on markers 1 to 4. The pulses at Alice's and Bob's off
        ports may follow. All detectors give negative pulses.
    faults
        The error code that a function returns, by name without ``MH_``.
    midway
        Called once the measurement is `midway_ps` old, to inject a fault.
    """

    def __init__(self, monkeypatch):
        monkeypatch.setattr(MHLib, "_load", lambda library, places: self)
        self.table = {"make": "multiharp", "input_channel": 2, "warm_up_seconds": 0}
        self.off_ports = {"alice_off_channel": 3, "bob_off_channel": 0}
        self.index, self.state, self.version, self.features = 3, "closed", b"3.1", 0x27
        self.unit_ps, self.fifo_records, self.run_share = 5, 2**22, 1
        self.counted_wraps, self.late_reads, self.stuck = True, 3, False
        self.signals, self.faults, self.calls, self.flags = [[]] * 6, {}, [], 0
        self.midway, self.midway_ps = None, 3e9
        self._rng = np.random.default_rng(0)

    is_open = property(lambda self: self.state != "closed")
    is_running = property(lambda self: self.state == "running")

    def MH_GetLibraryVersion(self, text):
        text.value = self.version
        return 0

    def MH_GetErrorString(self, text, code):
        text.value = b"MH_ERROR_USB" if code == USB_READ else b"MH_ERROR_OTHER"
        return 0

    @function(STATES[:1], ctypes.Array)
    def MH_OpenDevice(self, serial):
        serial.value, self.state = b"1044272", "open"

    @function(STATES)
    def MH_CloseDevice(self):
        self.state = "closed"

    @function(STATES[1:3], range(4), range(10))
    def MH_Initialize(self, mode, reference):
        if mode != 2:
            return MODE
        self.state, self.enabled = "idle", set(INPUT)
        self.triggers, self.offsets, self.dead_ps = {}, {}, {}
        # What the last program left: a driver must set each of these.
        self.divider, self.hold_off_ns = 8, 25_500
        self.marker_edges, self.markers_on = [0] * 4, [0] * 4

    @ready(ctypes.c_int)
    def MH_GetFeatures(self, result):
        result.value = self.features

    @ready(ctypes.c_double, ctypes.c_int)
    def MH_GetBaseResolution(self, unit, steps):
        unit.value, steps.value = self.unit_ps, 24

    @ready(ctypes.c_int)
    def MH_GetNumOfInputChannels(self, result):
        result.value = INPUTS

    @idle(range(1, 17))
    def MH_SetSyncDiv(self, divider):
        self.divider = divider

    @idle(LEVEL, BIT)
    def MH_SetSyncEdgeTrg(self, level, edge):
        self.triggers[SYNC] = level, edge

    @idle(INPUT, LEVEL, BIT)
    def MH_SetInputEdgeTrg(self, channel, level, edge):
        self.triggers[channel] = level, edge

    @idle(OFFSET)
    def MH_SetSyncChannelOffset(self, ps):
        self.offsets[SYNC] = ps

    @idle(INPUT, OFFSET)
    def MH_SetInputChannelOffset(self, channel, ps):
        self.offsets[channel] = ps

    @idle(BIT, DEAD)
    def MH_SetSyncDeadTime(self, on, ps):
        self.dead_ps[SYNC] = on * ps

    @idle(INPUT, BIT, DEAD)
    def MH_SetInputDeadTime(self, channel, on, ps):
        self.dead_ps[channel] = on * ps

    @idle(INPUT, BIT)
    def MH_SetInputChannelEnable(self, channel, on):
        (self.enabled.add if on else self.enabled.discard)(channel)

    @idle(BIT, BIT, BIT, BIT)
    def MH_SetMarkerEdges(self, *edges):
        self.marker_edges = edges

    @idle(BIT, BIT, BIT, BIT)
    def MH_SetMarkerEnable(self, *on):
        self.markers_on = on

    @idle(range(25_501))
    def MH_SetMarkerHoldoffTime(self, ns):
        self.hold_off_ns = ns

    @idle(range(1, 360_000_001))
    def MH_StartMeas(self, milliseconds):
        self._end_ps = milliseconds * 1e9 * self.run_share
        self._words, self._due = self._records()
        self._read, self._late, self.flags = 0, self.late_reads, 0
        self.state, self._started = "running", time.perf_counter()

    @ready()
    def MH_StopMeas(self):
        if self.is_running:
            self._stopped_ps, self.state, self.flags = self._now_ps(), "idle", 0

    @ready(ctypes.c_int)
    def MH_CTCStatus(self, done):
        done.value = self._now_ps() >= self._end_ps and not self.stuck

    @ready(ctypes.c_double)
    def MH_GetElapsedMeasTime(self, milliseconds):
        milliseconds.value = self._now_ps() / 1e9

    @ready(ctypes.c_int)
    def MH_GetFlags(self, flags):
        flags.value = self.flags | ACTIVE * self.is_running

    @ready(ctypes.Array, ctypes.c_int)
    def MH_ReadFiFo(self, buffer, count):
        if ctypes.sizeof(buffer) < 4 * READ_RECORDS:
            return MEMORY
        time.sleep(0.0005)
        now = self._now_ps()
        if self.midway and now >= self.midway_ps:
            now, fault, self.midway = self.midway_ps, self.midway, None
            fault()
        waiting = np.searchsorted(self._due, now, "right") - self._read
        if waiting > self.fifo_records:
            self._read += waiting - self.fifo_records
            waiting, self.flags = self.fifo_records, self.flags | FIFO_FULL
        # Whole blocks come first, and the rest only after some empty reads.
        size = min(max(waiting, 0) // 16, self._rng.integers(8, 4096)) * 16
        if not size:
            self._late -= 1
            size = max(waiting, 0) if self._late < 0 else 0
        if size:
            self._late = self.late_reads
        words = self._words[self._read : self._read + size]
        np.ctypeslib.as_array(buffer)[:size], count.value = words, size
        self._read += size

    def _now_ps(self):
        if not self.is_running:
            return self._stopped_ps
        return min((time.perf_counter() - self._started) * 1e12, self._end_ps)

    def _photons(self, channel, times):
        if self.triggers.get(channel, (0, 0))[0] >= 0:
            return np.zeros(0, np.int64)
        times = np.asarray(times, np.int64) + self.offsets.get(channel, 0)
        return after_dead_time(times, self.dead_ps.get(channel) or 650)

    def _markers(self):
        """Edges in one tick of 10 ns share a record, and start one hold-off."""
        bits = {}
        for line, times in enumerate(self.signals[2:6]):
            # The pulses are 20 us long.
            late = 0 if self.marker_edges[line] else 20_000_000
            for tick in times if self.markers_on[line] else []:
                tick = (int(tick) + late) // 10_000 * 10_000
                bits[tick] = bits.get(tick, 0) | 1 << line
        times = np.array(sorted(bits), np.int64)
        times = after_dead_time(times, 1000 * self.hold_off_ns)
        return times, np.array([SPECIAL | bits[t] << 25 for t in times], np.int64)

    def _records(self):
        """The words of a whole measurement, and the time at which each is made."""
        alice = self._photons(SYNC, self.signals[0])[:: self.divider]
        wired = zip((2, 3, 0), [self.signals[1], *self.signals[6:]], strict=False)
        photons = {SPECIAL: alice} | {
            n << 25: self._photons(n, times) for n, times in wired if n in self.enabled
        }
        markers, bits = self._markers()
        times = np.concatenate([*photons.values(), markers])
        heads = np.append(np.repeat([*photons], [*map(len, photons.values())]), bits)
        order = np.argsort(times, kind="stable")
        order = order[(times[order] >= 0) & (times[order] < self._end_ps)]
        times, heads = times[order], heads[order]
        wraps, tags = np.divmod(times // self.unit_ps, 1 << 25)
        steps = np.diff(wraps, prepend=0)
        if self.counted_wraps:
            places = np.flatnonzero(steps)
            counts = steps[places]
        else:
            places, counts = np.repeat(np.arange(len(steps)), steps), 1
        words = np.insert(heads | tags, places, SPECIAL | WRAP | counts)
        return words.astype(np.uint32), np.insert(times, places, times[places])


def after_dead_time(times, dead_ps):
    """The times that come at least `dead_ps` after the last one that was kept."""
    keep, last = np.ones(len(times), bool), 0
    for index in np.flatnonzero(np.diff(times) < dead_ps) + 1:
        last = times[index - 1] if keep[index - 1] else last
        keep[index] = times[index] - last >= dead_ps
    return times[keep]
