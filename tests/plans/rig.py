"""A small bench that numbers its exposures, and ways to interrupt a plan on it."""

import asyncio
import json
import time
from collections import Counter

import numpy as np
import pytest
from bluesky.utils import RunEngineInterrupted
from scipy.special import entr

from ebitscan import plans, replay
from ebitscan.verify import verify
from tests.small import small_bench

PLANS = {
    "quadtree": {"seconds": 150, "alpha": 0.06, "dwell": 0.3},
    "ridge": {"seconds": 60},
}
"""Settings with which each plan certifies something in a few hundred rows."""

FINE_OPTICS = "pixel_product = { x = 0.1, y = 0.1 }\n"
"""It adds an ebit, so that even a short run has a certificate to compare."""

STAMPS = 2**20


def scan(plan, bench, **changes):
    return getattr(plans, f"{plan}_scan")(bench, **PLANS[plan] | changes)


class RealClock:
    """Sends the devices down their threaded path, while time stays simulated."""

    virtual = False

    def __init__(self, clock):
        self.now, self.spend = clock.now, clock.spend


class Rig:
    """A bench whose counter stamps a serial number on every exposure that it ends.

    The stamp is the fraction of Alice's singles a second.
    """

    def __init__(self, folder, seed=1, extra="", threaded=False, least=0.0, delay=0.0):
        self.bench = bench = small_bench(folder, seed, FINE_OPTICS + extra)
        self.clock, self.exposures, self.after_exposure = bench.clock, 0, None
        self.is_open = {}
        driver = bench.hydraharp.driver
        self.physics, acquire = driver._physics, driver.acquire

        def stamped(milliseconds, first_bin, bins):
            if delay:
                time.sleep(delay)
            exposure = acquire(milliseconds, first_bin, bins)
            self.clock.spend(max(least - milliseconds / 1000, 0))
            self.exposures += 1
            stamp = int(exposure.singles_a) + self.exposures / STAMPS
            if self.after_exposure:
                self.after_exposure()
            return exposure._replace(singles_a=stamp)

        driver.acquire = stamped
        for device in bench.instruments:
            self._track_handle(device)
            device._instant = not threaded
        if threaded:
            bench.clock, arrange = RealClock(bench.clock), bench.arrange
            # A real move takes its time at once, a simulated one at the next count.
            bench.arrange = lambda request: (arrange(request), self.clock.spend(0))

    def _track_handle(self, device):
        device.driver.open = lambda: self.is_open.update({device.name: True})
        device.driver.close = lambda: self.is_open.update({device.name: False})

    def true_ebits(self):
        """The witness of the exact tables, which no honest result exceeds."""
        products = self.bench.calibration.pixel_product.values()
        ceiling = sum(np.log2(2 * np.pi / product) for product in products)
        tables = self.physics.source.tables.values()
        nats = sum(entr(table).sum() - entr(table.sum(0)).sum() for table in tables)
        return ceiling - nats / np.log(2)

    @property
    def is_closed(self):
        return len(self.is_open) == 5 and not any(self.is_open.values())


class Documents(list):
    """A subscriber that can be replayed as a run."""

    __eq__, __hash__ = object.__eq__, object.__hash__

    def __call__(self, name, doc):
        self.append((name, doc))

    def documents(self):
        return iter(self)

    def rows(self, stream="primary"):
        names, rows = {}, []
        for name, doc in self:
            if name == "descriptor":
                names[doc["uid"]] = doc["name"]
            elif name == "event" and names[doc["descriptor"]] == stream:
                rows.append(doc["data"] | {"seq_num": doc["seq_num"]})
            elif name == "event_page" and names[doc["descriptor"]] == stream:
                columns = doc["data"] | {"seq_num": doc["seq_num"]}
                values = zip(*columns.values(), strict=True)
                rows += [dict(zip(columns, row, strict=True)) for row in values]
        return rows

    def entries(self, stream, kind):
        found = (row for row in self.rows(stream) if row["kind"] == kind)
        return [json.loads(row["body"]) for row in found]

    def stamps(self):
        return [round(row["singles_a"] % 1 * STAMPS) for row in self.rows()]


def assert_sound(*parts):
    """Rows and entries stand once each, and the checker agrees with the result."""
    whole = Documents(doc for part in parts for doc in part)
    numbers = [row["acquisition"] for row in whole.rows()]
    assert numbers == list(range(len(numbers)))
    times = [row["bench_time"] for row in whole.rows()]
    assert times == sorted(times)
    header = parts[-1][0][1]["ebitscan"]
    allowed = header["settings"]["seconds"] + header["extra_seconds"]
    assert max(times, default=0) <= allowed
    for part in parts:
        assert part.stamps() == sorted(set(part.stamps()))
        for stream in ("primary", "sweeps", "notes"):
            counted = [row["seq_num"] for row in part.rows(stream)]
            assert counted == list(range(1, len(counted) + 1))
    entries = Counter((row["kind"], row["body"]) for row in whole.rows("sweeps"))
    assert set(entries.values()) <= {1}
    result = replay(*parts)
    assert result.acquisitions == len(numbers)
    for figure, ebits in verify(whole).certified.items():
        assert getattr(result, figure).certified == pytest.approx(ebits, abs=1e-6)
    return result


def interrupt(engine, how, ticks=0):
    """From the engine's thread: pause or suspend after some turns of its loop."""

    def now():
        if engine.state != "running":
            return
        if how == "suspend":
            engine.request_suspend(lambda: asyncio.sleep(0))
        else:
            # The public call blocks until the loop answers, so it cannot be timed.
            request = engine._request_pause_coro(defer=how == "defer")
            with pytest.raises(StopIteration):
                request.send(None)

    def later(left):
        engine.loop.call_soon(*((later, left - 1) if left else (now,)))

    later(ticks)


def is_interruptible(message):
    """Not a suspension's own message, nor so late that the engine is winding up."""
    late = ("close_run", "unstage", "unsubscribe")
    return message.command not in ("wait_for", *late) and message.command[0] != "_"


def carry_through(engine, plan, *subscribers, while_paused=None):
    """Run a plan, and resume it after every pause. Returns the documents."""
    documents, go = Documents(), lambda: engine(plan, [documents, *subscribers])
    while True:
        try:
            go()
            return documents
        except RunEngineInterrupted:
            if engine.state != "paused":
                return documents
            go = (while_paused and while_paused()) or engine.resume


def at_message(engine, command, number, action):
    """Call `action` when the engine is about to process that message, once."""
    seen = Counter()

    def hook(message):
        seen[message.command] += 1
        if message.command == command and seen[command] == number:
            action()

    engine.msg_hook = hook


def stop_early(engine, plan, *subscribers, waits=8):
    at_message(engine, "wait", waits, lambda: interrupt(engine, "pause"))
    documents = carry_through(
        engine, plan, *subscribers, while_paused=lambda: engine.stop
    )
    engine.msg_hook = None
    return documents
