"""Count with a Swabian Time Tagger."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from ..registry import Make
from ..tag_device import TagDevice
from ..tag_reader import Reader
from ..timetags.tags import Tags
from .device import NAME, Device, connect
from .settings import SwabianSettings
from .stream import recording


class SwabianTagger(TagDevice[Device, SwabianSettings]):
    """A `Tagger` whose markers are ordinary inputs."""

    def __init__(self, settings: SwabianSettings) -> None:
        super().__init__(NAME, settings)

    def _set_up(self, undo: ExitStack) -> Device:
        return connect(self._settings, undo)

    def _check_markers(self) -> None:
        if not self._settings.marker_channels:
            raise self._error("bursts need four lab.hydraharp.marker_channels")

    @contextmanager
    def _stream(self, seconds: float) -> Iterator[Iterator[Tags]]:
        patience = seconds + self._settings.timeout_seconds
        with (
            self._use("acquire") as device,
            recording(device, self._settings, seconds) as source,
            Reader(NAME, source.read, patience, self._interrupted) as reader,
        ):
            yield iter(reader)


MAKE = Make(
    "correlator",
    lambda side, settings, pixels: SwabianTagger(settings),
    SwabianSettings,
)
