"""A simulated bench that waits for the computer, as a real one does."""

import threading
import time

from ebitscan.sampling.background import THREAD_NAME

_COUNTS = ("acquire_live", "acquire_ports", "count_burst", "count_ports")


class WaitingClock:
    """Real time passes on it, except while the simulator itself is computing.

    The bench counts in simulated time. Work in the background gets that long too.
    """

    virtual = False

    def __init__(self, bench):
        self._clock, self._lock = bench.clock, threading.RLock()
        self._since, self.waited = None, 0.0
        driver = bench.hydraharp.driver
        for name in filter(lambda name: hasattr(driver, name), _COUNTS):
            setattr(driver, name, self._simulated(getattr(driver, name)))
        driver.simulate_ahead, bench.clock = None, self

    def now(self):
        with self._lock:
            wall = time.perf_counter()
            passed, self._since = wall - (self._since or wall), wall
            now, moves_end = self._clock.state()
            self._clock.restore([now + round(passed * 1e6), moves_end])
            self.waited += passed
            return self._clock.now()

    def _simulated(self, count):
        def simulated(*arguments):
            with self._lock:
                began, wall = self.now(), time.perf_counter()
                counts = count(*arguments)
                end = wall + self._clock.now() - began
                while _is_designing() and time.perf_counter() < end:
                    time.sleep(0.005)
                self._since = time.perf_counter()
                return counts

        return simulated


def _is_designing():
    return any(t.name == THREAD_NAME for t in threading.enumerate())
