"""Count with a MultiHarp, from its T2 records."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from ..picoquant_device import Fifo, check_elapsed, measuring, require_markers
from ..registry import Make
from ..tag_device import TagDevice
from ..tag_reader import Reader
from ..timetags.tags import Tags, from_t2
from .device import NAME, Link, connect
from .settings import MultiHarpSettings


class MultiHarp(TagDevice[Link, MultiHarpSettings]):
    """A `Tagger` with Alice's detector on sync and Bob's on an input."""

    def __init__(self, settings: MultiHarpSettings) -> None:
        super().__init__(NAME, settings)

    def _set_up(self, undo: ExitStack) -> Link:
        return connect(self._settings, undo)

    def _check_markers(self) -> None:
        with self._use("count_burst") as (device, _, _):
            require_markers(device)

    @contextmanager
    def _stream(self, seconds: float) -> Iterator[Iterator[Tags]]:
        settings, milliseconds = self._settings, round(1000 * seconds)
        patience = seconds + settings.timeout_seconds
        with self._use("acquire") as (device, unit_ps, buffer):
            fifo = Fifo(device, buffer, settings.final_reads)
            with (
                measuring(device, milliseconds),
                Reader(NAME, fifo.read, patience, self._interrupted) as records,
            ):
                yield from_t2(records, settings.detectors, unit_ps)
            if records.ended:
                check_elapsed(device, milliseconds, settings.elapsed_tolerance_ms)


MAKE = Make(
    "correlator", lambda side, settings, pixels: MultiHarp(settings), MultiHarpSettings
)
