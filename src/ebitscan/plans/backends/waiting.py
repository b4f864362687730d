"""Wait for other threads, in a way that a pause can cut short without harm.

A pause in Bluesky's ``wait`` cancels the futures of the statuses, and asyncio logs an
error when they finish. So ``wait`` is sent only for a status that has finished.
"""

import asyncio
from collections.abc import Callable
from typing import Any

from bluesky.utils import Msg

from ..devices.base import FINISHED
from .streams import Plan


def until_called(
    add_callback: Callable[[Callable[[Any], None]], object],
    timeout: float | None = None,
) -> Msg:
    """Return a message that lasts until the added callback is called, or a pause."""

    def start() -> "asyncio.Future[None]":
        loop = asyncio.get_running_loop()
        future: asyncio.Future[None] = loop.create_future()

        def finish() -> None:
            if not future.done():
                future.set_result(None)

        def callback(_: Any) -> None:
            loop.call_soon_threadsafe(finish)

        add_callback(callback)
        return future

    return Msg("wait_for", None, [start], timeout=timeout)


def wait(status: Any, group: str, timeout: float | None = None) -> Plan[None]:
    """Wait for the latest status of `group`, or until a pause."""
    can_last = status is not FINISHED and hasattr(status, "add_callback")
    if can_last and not (yield until_called(status.add_callback, timeout)):
        return
    yield Msg("wait", group=group, timeout=timeout)
