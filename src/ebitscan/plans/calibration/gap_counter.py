"""Count the gaps between tags from within a plan, while the RunEngine stays free."""

import threading
from contextlib import suppress

import numpy as np
from bluesky.utils import Msg
from numpy.typing import NDArray
from ophyd.status import Status

from ..backends.streams import Plan
from ..backends.waiting import wait
from ..devices import Bench
from ..devices.base import status_of
from .recovery import GAP_BINS

_GROUP = "ebitscan_gaps"
_POLL_SECONDS, _PARTING_SECONDS = 0.05, 5.0


class GapCounter:
    """One count. Like a back end's, its status never fails, and a pause spoils it."""

    name, parent = "gap_counter", None

    def __init__(self, bench: Bench, seconds: float, off_port: bool) -> None:
        self._bench, self._seconds, self._off_port = bench, seconds, off_port
        self._ended = threading.Event()
        self._started = self._paused = False
        self._gaps: NDArray[np.int64] | None = None
        self._fault: Exception | None = None

    def count(self) -> Plan[NDArray[np.int64] | None]:
        """Return the histograms by side, or None after a pause."""
        try:
            yield from wait((yield Msg("trigger", self, group=_GROUP)), _GROUP)
            # A pause cuts the wait short.
            while self._started and not self._ended.is_set():
                yield Msg("sleep", None, _POLL_SECONDS)
        finally:
            if self._started:
                self._interrupt()
                self._ended.wait(_PARTING_SECONDS)
        if self._fault and not self._paused:
            raise self._fault
        return None if self._paused else self._gaps

    def trigger(self) -> Status:
        self._started = True
        return status_of(self._work, self._bench.clock.virtual)

    def pause(self) -> None:
        self._paused = True
        self._interrupt()

    def resume(self) -> None:
        """Do nothing: the plan counts again."""

    def _work(self) -> None:
        try:
            self._gaps = self._bench.hydraharp.gaps(
                self._seconds, 1.0, GAP_BINS, self._off_port
            )
        except Exception as error:
            self._fault = error
        finally:
            self._ended.set()

    def _interrupt(self) -> None:
        if self._started and not self._ended.is_set():
            # A counter that cannot be interrupted runs out by itself.
            with suppress(Exception):
                self._bench.hydraharp.interrupt()
