"""Compute in the background while the bench counts, with the same result every time."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

T = TypeVar("T")

THREAD_NAME = "ebitscan-computation"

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


def begin(call: Callable[[], T]) -> Future[T]:
    """Run `call` in a thread. Python waits for it at exit, as BLAS needs."""
    future: Future[T] = Future()

    def work() -> None:
        try:
            future.set_result(call())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=work, name=THREAD_NAME, daemon=False).start()
    return future


class Background:
    """Makes calls one after another, in the order in which they came."""

    def __init__(self) -> None:
        self._latest: list[Future[Any]] = []

    def submit(self, call: Callable[[], T]) -> Future[T]:
        earlier = self._latest

        def in_turn() -> T:
            wait(earlier)
            with serial_algebra():
                return call()

        self._latest = [future := begin(in_turn)]
        return future
