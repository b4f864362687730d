"""Send runs in the background, and keep trying while the server is away."""

import logging
import threading
from collections.abc import Callable, Mapping
from typing import Any

logger = logging.getLogger("ebitscan")

_LONGEST_RETRY = 900.0


class Sender:
    """Subscribe it after the store. All it does in the run's thread is set a flag."""

    def __init__(self, send: Callable[[], object], retry_seconds: float) -> None:
        self._send, self._retry_seconds = send, retry_seconds
        self._changed = threading.Condition()
        self._asked, self._served = 1, 0
        self._due, self._closed = True, False
        threading.Thread(target=self._work, name="ebitscan-sender", daemon=True).start()

    def __call__(self, name: str, doc: Mapping[str, Any]) -> None:
        if name == "stop":
            with self._changed:
                self._asked += 1
                self._due = True
                self._changed.notify_all()

    def wait(self, seconds: float | None = None) -> bool:
        """Wait until every run that has ended is sent. False if time runs out first."""
        with self._changed:
            self._changed.wait_for(lambda: self._closed or self._all_sent(), seconds)
            return self._all_sent()

    def close(self) -> None:
        """Begin no more sending."""
        with self._changed:
            self._closed = True
            self._changed.notify_all()

    def _all_sent(self) -> bool:
        return self._served == self._asked

    def _work(self) -> None:
        delay: float | None = None
        reported = None
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._due or self._closed, delay)
                if self._closed:
                    return
                asked, self._due = self._asked, False
            try:
                self._send()
            except Exception as error:
                if str(error) != reported:
                    logger.warning("%s. Runs stay in the store, to send later", error)
                reported = str(error)
                delay = min(2 * delay, _LONGEST_RETRY) if delay else self._retry_seconds
            else:
                delay = reported = None
                with self._changed:
                    self._served = asked
                    self._changed.notify_all()
