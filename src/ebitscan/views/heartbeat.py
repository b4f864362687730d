"""Tell displays that a run is alive while it emits no documents.

A plan beats on the thread that delivers its documents, and never during a pause.
"""

from typing import Protocol
from weakref import WeakSet


class Listener(Protocol):
    def beat(self, uid: str, work: str | None) -> None:
        """Hear that a run goes on, and what the computer is doing for it, if so."""


listeners: WeakSet[Listener] = WeakSet()
