"""A thread that only reads a time tagger, so that the device's buffer stays empty."""

import threading
import time
from collections.abc import Callable, Iterator
from queue import Empty, SimpleQueue
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..core.errors import InstrumentError
from .timetags.tags import Tags

__all__ = ["Reader"]

Chunk = TypeVar("Chunk", NDArray[np.uint32], Tags)

_MOST_BYTES = 1 << 27
"""What may wait to be counted. Then the device's buffer fills."""
_BYTES_AROUND_A_CHUNK = 512
_POLL_SECONDS = 0.05


class Reader(Generic[Chunk]):
    """Calls `read` in a thread while it is entered, and yields the chunks in order.

    `read` returns raw records or `Tags` that it will not overwrite, empty if there are
    none yet, and None once the recording has ended and all is read. It must return
    soon. Its errors reach the caller, as does the lack of an end after `seconds`.
    """

    def __init__(
        self,
        name: str,
        read: Callable[[], Chunk | None],
        seconds: float,
        interrupted: threading.Event,
    ) -> None:
        self._name, self._interrupted = name, interrupted
        self._read: Callable[[], Chunk | None] = read
        self._deadline = time.perf_counter() + seconds
        self._waiting: SimpleQueue[Chunk | Exception | None] = SimpleQueue()
        self._bytes_read = self._bytes_taken = 0
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self.ended = False
        """Whether the caller has had the whole recording."""

    def __enter__(self) -> "Reader[Chunk]":
        self._thread.start()
        return self

    def __exit__(self, *error: object) -> None:
        self._stop.set()
        self._thread.join()

    def __iter__(self) -> Iterator[Chunk]:
        while not self._interrupted.is_set():
            try:
                item = self._waiting.get(timeout=_POLL_SECONDS)
            except Empty:
                continue
            if item is None:
                self.ended = True
                return
            if isinstance(item, Exception):
                raise item
            self._bytes_taken += item.nbytes + _BYTES_AROUND_A_CHUNK
            yield item
        raise InstrumentError(f"{self._name}: acquire was interrupted.")

    def _run(self) -> None:
        try:
            while not self._stop.is_set():
                if self._bytes_read - self._bytes_taken > _MOST_BYTES:
                    self._stop.wait(_POLL_SECONDS)
                    continue
                chunk = self._read()
                if chunk is None:
                    return self._waiting.put(None)
                if isinstance(chunk, Tags) or chunk.nbytes:
                    self._bytes_read += chunk.nbytes + _BYTES_AROUND_A_CHUNK
                    self._waiting.put(chunk)
                if time.perf_counter() > self._deadline:
                    raise InstrumentError(
                        f"{self._name}: the recording goes on long after the dwell. "
                        "Dim the source, or raise the tagger's timeout_seconds."
                    )
        except Exception as error:
            self._waiting.put(error)
