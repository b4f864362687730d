"""A RunEngine for commands: it has no prompt, and a signal ends its run cleanly."""

import contextlib
import io
import logging
import signal
import sys
import threading
from collections.abc import Iterator
from typing import Any

from bluesky import RunEngine
from bluesky.utils import DuringTask

from ...store import Store
from .page_schema import cheap_page_checks


def command_engine(store: Store | None) -> RunEngine:
    # Our errors are reported in words; the engine would add a traceback. So would its
    # event loop, for the wait that an abort cuts short.
    for name in ("bluesky", "asyncio"):
        logging.getLogger(name).addHandler(logging.NullHandler())
    engine = RunEngine(context_managers=[_stop_on_signal], during_task=_Wakeful())
    if store is not None:
        engine.scan_id_source = store.next_scan_id
        engine.subscribe(store.write)
    return engine


def run_quietly(engine: RunEngine, plan: Any) -> None:
    # The engine's own words are for a prompt, and a lost terminal would fail them.
    with contextlib.redirect_stdout(io.StringIO()), cheap_page_checks():
        engine(plan)


class _Wakeful(DuringTask):
    """A signal that lands in another thread is handled only once this one wakes."""

    def block(self, blocking_event: threading.Event) -> None:
        while not blocking_event.wait(0.1):
            pass


@contextlib.contextmanager
def _stop_on_signal(engine: RunEngine) -> Iterator[None]:
    """End the run cleanly on Ctrl-C, a request to terminate, or a lost terminal."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    asked, over = threading.Event(), threading.Event()

    def stop(number: int, frame: object) -> None:
        if not asked.is_set():
            asked.set()
            threading.Thread(target=_abort, args=(engine, over), daemon=True).start()

    numbers = [signal.SIGINT, signal.SIGTERM]
    # Under nohup the run is meant to outlive its terminal.
    if sys.platform != "win32" and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        numbers.append(signal.SIGHUP)
    before = [signal.signal(number, stop) for number in numbers]
    try:
        yield
    finally:
        over.set()
        for number, handler in zip(numbers, before, strict=True):
            signal.signal(number, handler)


def _abort(engine: RunEngine, over: threading.Event) -> None:
    # An idle engine refuses: its plan is yet to begin, or has just ended.
    while not over.is_set():
        try:
            engine.abort("interrupted")
            return
        except RuntimeError:
            over.wait(0.02)
