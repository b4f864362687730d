"""Compute in the background while the bench counts, with the same result every time."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

T = TypeVar("T")

_thread_pools = cache(ThreadpoolController)
"""Finding the libraries is slow, so it is done once."""
_lock, _limit, _users = threading.Lock(), ExitStack(), set[object]()


@contextmanager
def serial_algebra() -> Iterator[None]:
    """Keep linear algebra to one thread for each caller, until the last one leaves.

    The matrices are small: more threads would only make results irreproducible.
    """
    user = object()
    with _lock:
        if not _users:
            _limit.enter_context(_thread_pools().limit(limits=1))
        _users.add(user)
    try:
        yield
    finally:
        with _lock:
            _users.remove(user)
            if not _users:
                _limit.close()


class Background:
    """Makes calls one after another, in the order in which they came."""

    def __init__(self) -> None:
        self._latest: list[Future[Any]] = []

    def submit(self, call: Callable[[], T]) -> Future[T]:
        future, earlier = Future[T](), self._latest

        def work() -> None:
            wait(earlier)
            try:
                with serial_algebra():
                    future.set_result(call())
            except BaseException as error:
                future.set_exception(error)

        self._latest = [future]
        threading.Thread(target=work, name="ebitscan-computation").start()
        return future
