"""Flying: the bench takes a whole sequence, and its rows arrive as one page."""

import time
from collections.abc import Iterator
from typing import Any

from bluesky.utils import Msg
from ophyd.status import Status

from ..devices.base import FINISHED
from .base import Backend, MaskSequence
from .streams import Plan
from .waiting import wait


class FlyBackend(Backend):
    """A Bluesky flyer."""

    _flight = FINISHED

    def _take(self, sequence: MaskSequence) -> Plan[None]:
        group = self._group
        try:
            yield Msg("prepare", self, sequence, group=group)
            yield Msg("kickoff", self, group=group)
            yield from wait((yield Msg("complete", self, group=group)), group)
            yield from self._collect()
        except Exception:
            # An abort must not lose the rows that are already counted.
            yield from self._collect()
            raise

    def _collect(self) -> Plan[None]:
        self.cancel()
        for _ in self._emitted.attempts(lambda: bool(self._rows)):
            yield Msg("collect", self, return_payload=False)

    def prepare(self, sequence: MaskSequence) -> Status:
        self._accept(sequence)
        return FINISHED

    def kickoff(self) -> Status:
        if not self.was_interrupted:
            self._flight = self._start(self._count)
        return FINISHED

    def complete(self) -> Status:
        return self._flight

    def describe_collect(self) -> dict[str, Any]:
        return {"primary": self._describe()}

    def collect_pages(self) -> Iterator[dict[str, Any]]:
        count = len(self._rows)
        rows = self._rows[:count]
        del self._rows[:count]
        if rows:
            columns = map(list, zip(*rows, strict=True))
            now = [time.time()] * count
            yield {
                "data": dict(zip(self._columns, columns, strict=True)),
                "timestamps": dict.fromkeys(self._columns, now),
                "time": now,
            }
