"""What all back ends share: the run's clock, pauses, and counting a row.

Their statuses never fail. The RunEngine throws a failed status into the plan at any
message that comes next, so a fault is returned in the `Outcome` instead.
"""

import math
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from bluesky.protocols import Readable
from ophyd.status import Status

from ...core.records import COLUMNS, Floats, Request
from ...drivers.protocols import Exposure
from ...drivers.timetags.programme import Tally
from ..devices.base import status_of
from ..devices.bench import Bench
from ..devices.hydraharp import COUNTS
from .exposures import PORT_COLUMNS, Exposures, groups
from .overhead import OverheadEstimator
from .streams import EmittedRows, Plan

GROUP = "ebitscan"
_UNITS = {"dwell": "s", "bench_time": "s", "singles": "Hz"}
HINTED = ["coincidences", "accidentals"]
_ROUNDING = 1e-9
_PARTING_SECONDS = 5.0
_VIRTUAL_CHUNK_SHARE = 0.03
"""Long chunks are faster to simulate, but a dropout wastes the rest of its chunk."""
_REAL_RESERVE = 0.03
"""The share of the time left that a real bench keeps back for its delays."""
LIVE_RESERVE = 0.01
"""The same on a simulated bench, if its rows' times are not known beforehand."""


class MaskSequence(NamedTuple):
    """Requests, with the number of the first and of the batch they belong to."""

    first: int
    batch: int
    requests: Sequence[Request]
    margin: float = 0.0
    """Seconds that a row may take beyond its dwell and its nominal moves."""
    reopen: bool = False
    """Whether to close and open every instrument first."""
    slowdown: float = 1.0
    """The most seconds that a row may take for each second of live time."""


class Outcome(NamedTuple):
    """How many rows were emitted, and why no more. Without a reason, it was a pause."""

    rows: int
    fault: Exception | None
    out_of_time: bool
    exposures: Sequence[tuple[float, float]]
    """The dwell and the real length of each exposure, in seconds."""


class Backend(ABC):
    """Takes the rows of one run.

    A pause ends the sequence, throws away the exposure that it touches, and stops the
    run's clock.
    """

    parent = None
    longest_sequence = 1000
    reads_detectors = False
    chunk_exposures = 1000
    """The most between two looks at the counts."""
    slack = 1.0
    """Seconds of exposure for each second that is counted."""
    is_steady = True
    """Whether the optics are left alone, so that a change in the light is a fault."""

    def __init__(
        self,
        bench: Bench,
        emitted: EmittedRows,
        detectors: Sequence[Readable],
        elapsed: float,
        deadline: float,
    ) -> None:
        self.name = bench.name
        self.hints = {"fields": HINTED}
        self.read_configuration = bench.read_configuration
        self.describe_configuration = bench.describe_configuration
        self.paused_seconds = 0.0
        self._bench, self._emitted, self._detectors = bench, emitted, detectors
        self._elapsed, self.deadline = elapsed, deadline
        self._windows = bench.calibration.windows
        self._guard, self._pixels = bench.calibration.guard_ns, bench.calibration.pixels
        self._columns = COLUMNS | (PORT_COLUMNS if bench.ports.are_both else {})
        self._longest_move = max(bench.basis_change, bench.mask_change)
        self._job = self._pauses = 0
        self._paused_at: float | None = None
        self._working, self._handing_over = threading.Lock(), threading.Lock()
        self._accept(MaskSequence(0, 0, ()))
        self.overhead = OverheadEstimator(bench.mask_change)

    @property
    def chunk_seconds(self) -> float:
        """The most between two looks at the counts, and so what a crash can lose."""
        return max(
            2.0, _VIRTUAL_CHUNK_SHARE * self.deadline * self._bench.clock.virtual
        )

    @property
    def reserve(self) -> float:
        """The share of the time left that a plan should keep back for delays."""
        if not self._bench.clock.virtual:
            return _REAL_RESERVE
        return LIVE_RESERVE if self._guard else 0.0

    @property
    def per_exposure(self) -> float:
        """The time to expect for an exposure beyond its dwell, from the pace so far."""
        learned = 0.0 if self._bench.clock.virtual else self.overhead.per_row
        return max(learned, self.exposure_seconds)

    @property
    def exposure_seconds(self) -> float:
        """The nominal time that an exposure takes beyond its dwell."""
        return self._bench.mask_change

    @property
    def mask_seconds(self) -> float:
        """The part of `exposure_seconds` that is saved if its masks are not new."""
        return 0.0

    @property
    def _group(self) -> str:
        """A pause starts a new group, so no later wait includes an abandoned job."""
        return f"{GROUP}-after-{self._pauses}"

    def measure(self, sequence: MaskSequence) -> Plan[Outcome]:
        """Emit the sequence's rows in order, as far as they get."""
        before = self._emitted.events["primary"]
        yield from self._take(sequence)
        rows = self._emitted.events["primary"] - before
        self._bench.hydraharp.publish_counts(self._emitted.latest(rows, COUNTS))
        return Outcome(rows, self._fault, self._out_of_time, self._exposures)

    @abstractmethod
    def _take(self, sequence: MaskSequence) -> Plan[None]:
        """Send the messages that measure the sequence."""

    def start_clock(self) -> None:
        self._origin = self._bench.clock.now() - self._elapsed

    def bench_time(self) -> float:
        now = self._bench.clock.now() if self._paused_at is None else self._paused_at
        return round(now - self._origin - self.paused_seconds, 6)

    def pause(self) -> None:
        self.cancel()
        self._pauses += 1
        if self._paused_at is None:
            self._paused_at = self._bench.clock.now()

    def resume(self) -> None:
        """Start the clock again. The plan asks again for whatever is missing."""
        if self._paused_at is not None:
            self.paused_seconds += self._bench.clock.now() - self._paused_at
            self._paused_at = None

    def cancel(self) -> None:
        """End the sequence. No row is added after this."""
        with self._handing_over:
            self._job += 1
        if self._working.locked():
            # A counter that cannot be interrupted runs out by itself.
            with suppress(Exception):
                self._bench.hydraharp.interrupt()

    def close(self) -> None:
        """Cancel, and give a move under way some time to end."""
        self.cancel()
        if self._working.acquire(timeout=_PARTING_SECONDS):
            self._working.release()

    def _accept(self, sequence: MaskSequence) -> None:
        self.resume()
        self._sequence, self._pauses_before = sequence, self._pauses
        self._reopen, self._out_of_time = sequence.reopen, False
        self._rows: list[tuple[Any, ...]] = []
        self._exposures: list[tuple[float, float]] = []
        self._fault: Exception | None = None

    @property
    def was_interrupted(self) -> bool:
        """Whether a pause, a fault or the deadline has cut the sequence short."""
        paused = self._pauses != self._pauses_before
        return paused or self._out_of_time or self._fault is not None

    def _describe(self) -> dict[str, Any]:
        keys: dict[str, Any] = {
            key: {"source": self._bench.name, "dtype": dtype, "shape": []}
            for key, dtype in self._columns.items()
        }
        for key, (kind, units) in product(keys, _UNITS.items()):
            if key.startswith(kind):
                keys[key].update(units=units, precision=3)
        keys["histogram"].update(shape=[self._windows.bins], dtype_numpy="<i8")
        return keys

    def _start(self, work: Callable[[int], object]) -> Status:
        """Run `work` in place of any earlier job, once that has let go."""
        self.cancel()
        job = self._job

        def guarded() -> None:
            with self._working:
                try:
                    if self._reopen and job == self._job:
                        self._reopen = False
                        self._bench.close()
                    if job == self._job:
                        work(job)
                except Exception as error:
                    if job == self._job:
                        self._fault = error

        return status_of(guarded, self._bench.clock.virtual)

    def _arrange(self, request: Request) -> bool:
        """Set the optics, unless the request would end after the deadline."""
        spare = self.deadline + _ROUNDING - self.bench_time()
        spare -= request.dwell * self._sequence.slowdown + self._sequence.margin
        if spare < self._longest_move and spare < self._bench.time_to_arrange(request):
            self._out_of_time = True
            return False
        self._bench.arrange(request)
        return True

    def _count(self, job: int) -> None:
        if self._bench.ports.are_both:
            return self._count_both_ports(job)
        for index, request in enumerate(self._sequence.requests):
            if not self._is_arranged(job, request):
                break
            began = self._bench.clock.now()
            count = self._bench.hydraharp.expose
            exposure = count(request.dwell, self._windows, self._guard)
            self._confirm(request, began, [(request.dwell, exposure)], exposure)
            self._hand_over(job, [self._row(index, exposure, self.bench_time())])
        return None

    def _count_both_ports(self, job: int) -> None:
        requests, ports = self._sequence.requests, self._bench.ports
        for group in groups(requests, ports, self._pixels):
            exposures = Exposures(requests[group], ports, self._pixels)
            tally = exposures.blank_tally(self._windows)
            for entry, request in enumerate(exposures.shown):
                if not self._is_arranged(job, request):
                    return
                self._expose_ports(request, exposures.wanted[:, entry], tally, entry)
            ended, rows = self.bench_time(), exposures.rows(tally, self._windows)
            self._hand_over(
                job,
                [
                    self._row(index, exposure, ended) + parts
                    for index, (exposure, parts) in enumerate(rows, group.start)
                ],
            )

    def _expose_ports(
        self, request: Request, wanted: Floats, tally: Tally, entry: int
    ) -> None:
        """Count for each pair of ports that wants any time, into `tally`."""
        bench, chosen, seen = self._bench, np.flatnonzero(wanted).tolist(), {}
        pairs, began = [bench.ports.pairs()[pair] for pair in chosen], bench.clock.now()
        asked = pairs, wanted[chosen], self._windows, self._guard
        for pair, own in zip(chosen, bench.hydraharp.expose_ports(*asked), strict=True):
            tally.histograms[pair, entry] = own.histograms[0]
            tally.singles[pair, :, entry] = own.singles[:, 0]
            tally.ready[pair, :, entry] = own.ready[:, 0]
            rates = own.singles[:, 0] / np.maximum(own.ready[:, 0], 1e-9)
            seen[pair] = Exposure(own.histograms[0], *rates.tolist())
        counted = [(wanted[pair], exposure) for pair, exposure in seen.items()]
        self._confirm(request, began, counted, seen.get(0))

    def _is_arranged(self, job: int, request: Request) -> bool:
        return job == self._job and self._arrange(request) and job == self._job

    def _confirm(
        self,
        request: Request,
        began: float,
        counted: Sequence[tuple[float, Exposure]],
        on_ports: Exposure | None,
    ) -> None:
        """On a real bench, note how long a count took, and check the optics."""
        if not self._bench.clock.virtual:
            guard = (self._guard or 0.0) * 1e-9
            needed = max(
                live * math.exp((own.singles_a + own.singles_b) * guard)
                for live, own in counted
            )
            self._exposures.append((needed, self._bench.clock.now() - began))
            self._bench.confirm(request, on_ports)

    def _hand_over(self, job: int, rows: list[tuple[Any, ...]]) -> None:
        with self._handing_over:
            if job == self._job:
                self._rows.extend(rows)

    def _row(self, index: int, exposure: Exposure, ended: float) -> tuple[Any, ...]:
        """Return the columns for one of the sequence's requests."""
        sequence = self._sequence
        peak, background = self._windows.count(exposure.histogram)
        return (
            sequence.first + index,
            sequence.batch,
            *sequence.requests[index],
            int(peak),
            int(background),
            float(exposure.singles_a),
            float(exposure.singles_b),
            ended,
            exposure.histogram.tolist(),
        )
