"""Compute beside the RunEngine, so that it can still pause, stop and show progress."""

import threading
import time
from collections.abc import Callable, Iterable
from concurrent.futures import Future, wait
from typing import TypeVar

from bluesky import RunEngine
from bluesky.utils import Msg

from ..core.durations import format_duration
from ..sampling.background import begin
from ..views import heartbeat
from .backends.streams import Plan
from .backends.waiting import until_called

T = TypeVar("T")

_QUICK_SECONDS = 0.05
"""A computation that ends this soon costs no message."""
_SECONDS_BETWEEN_CHECKPOINTS = 0.25
_SECONDS_BETWEEN_BEATS = 0.5


class Computer:
    """Does one run's computations, and keeps the run's displays informed."""

    def __init__(self, engine: RunEngine) -> None:
        self._engine = engine
        self._work: tuple[str, float] | None = None

    def compute(self, call: Callable[[], T], work: str = "computing") -> Plan[T]:
        """Return what `call` gives."""
        return (yield from self.wait_for(begin(call), work))

    def wait_for(self, future: "Future[T]", work: str = "computing") -> Plan[T]:
        """Return its result. A pause lets it go on, and a stop leaves it behind."""

        def wake(callback: Callable[[object], None]) -> None:
            future.add_done_callback(callback)
            self._engine.loop.call_later(_SECONDS_BETWEEN_CHECKPOINTS, callback, None)

        self._work = work, time.monotonic()
        try:
            wait([future], _QUICK_SECONDS)
            while not future.done():
                yield Msg("checkpoint")
                yield until_called(wake)
            return future.result()
        finally:
            self._work = None

    def call_each(self, calls: Iterable[Callable[[], None]], work: str) -> Plan[None]:
        """Make the calls in turn. After a stop, no further one begins."""
        is_over = threading.Event()

        def go_through() -> None:
            for call in calls:
                if is_over.is_set():
                    return
                call()

        try:
            yield from self.compute(go_through, work)
        finally:
            is_over.set()

    def with_heartbeat(self, plan: Plan[T], uid: str) -> Plan[T]:
        """Go through `plan`, and beat for the run `uid` meanwhile."""
        loop, timer = self._engine.loop, None

        def beat() -> None:
            nonlocal timer
            timer = loop.call_later(_SECONDS_BETWEEN_BEATS, beat)
            if self._engine.state == "running":
                for listener in list(heartbeat.listeners):
                    listener.beat(uid, self._describe())

        timer = loop.call_later(_SECONDS_BETWEEN_BEATS, beat)
        try:
            return (yield from plan)
        finally:
            timer.cancel()

    def _describe(self) -> str | None:
        if self._work is None:
            return None
        work, since = self._work
        seconds = int(time.monotonic() - since)
        return f"{work} for {format_duration(seconds)}" if seconds else None
