"""Opening and closing, as every real instrument does it."""

import atexit
import threading
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Generic, TypeVar

from ..core.errors import InstrumentError

__all__ = ["RealInstrument", "claim", "missing_extra"]

Link = TypeVar("Link")

_owners: dict[Hashable, str] = {}
_owners_lock = threading.Lock()


class RealInstrument(ABC, Generic[Link]):
    """An instrument that takes one call at a time and is closed when Python exits.

    A subclass implements `_connect`, and reaches the hardware in ``with self._use``.
    """

    def __init__(self, name: str) -> None:
        self.name = name
        self._lock = threading.RLock()
        self._link: Link | None = None
        self._undo = ExitStack()

    @abstractmethod
    def _connect(self, undo: ExitStack) -> Link:
        """Set up, pushing on `undo` whatever makes each step safe again."""

    def open(self) -> None:
        """Connect and set up. A failure leaves no handle open."""
        with self._lock:
            if self._link is not None:
                return
            try:
                self._link = self._connect(self._undo)
            except BaseException as first:
                # The first fault explains the rest, but those may mean an open beam.
                try:
                    self._undo.close()
                except InstrumentError as later:
                    if isinstance(first, InstrumentError):
                        raise InstrumentError(
                            f"{first} Then, in closing: {later}"
                        ) from first
                raise first
            atexit.register(self.close)

    def close(self) -> None:
        """Leave the instrument safe. Handles are released even if that fails."""
        with self._lock:
            self._link = None
            atexit.unregister(self.close)
            self._undo.close()

    @contextmanager
    def _use(self, command: str) -> Iterator[Link]:
        with self._lock:
            if self._link is None:
                raise InstrumentError(f"{self.name}: {command} was called before open.")
            yield self._link


@contextmanager
def claim(key: Hashable, name: str, what: str, advice: str) -> Iterator[None]:
    """Reserve something that the operating system would let two drivers share."""
    with _owners_lock:
        if _owners.get(key) == name:
            raise InstrumentError(
                f"{name}: {what} is already in use by another bench in this program. "
                "Finish or abort the scan that holds it."
            )
        if key in _owners:
            raise InstrumentError(
                f"{name}: {what} is already in use by {_owners[key]}. {advice}"
            )
        _owners[key] = name
    try:
        yield
    finally:
        with _owners_lock:
            del _owners[key]


def missing_extra(name: str, package: str) -> InstrumentError:
    """Return the error for a package of the ``lab`` extra that cannot be imported."""
    return InstrumentError(
        f"{name}: cannot import {package}. Install the drivers' packages with "
        "'pip install hidapi pyglet pyserial'."
    )
