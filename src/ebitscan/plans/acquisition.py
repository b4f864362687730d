"""Measure lists of requests for one run: in chunks, with retries, within its time."""

import logging
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from bluesky import preprocessors as bpp
from bluesky.protocols import Readable
from bluesky.utils import Msg

from ..core.errors import InputError, InstrumentError
from ..core.records import COLUMNS, NAMES, SIDES, Request, Rows
from ..core.records.experiment import LONGEST_RUN
from ..core.records.layout import is_momentum
from ..sampling import Budget
from ._compat import (
    find_engine,
    refresh_suspenders,
    tripped,
    wait_for_suspenders,
    without_rewinding,
)
from .backends import BACKENDS, MaskSequence
from .backends.burst import BurstBackend
from .backends.exposures import PORT_COLUMNS, groups
from .backends.pilots import NoLight
from .backends.streams import EmittedRows, JsonStream, Plan
from .devices import Bench
from .engine import nested_if_need_be

logger = logging.getLogger("ebitscan")

Columns = dict[str, list[Any]]

RETRY_WAITS = (0.0, 1.0, 3.0)
"""Seconds that a real bench gets to recover, before each retry of one row."""
_LONG_PAUSE = 1.0
_DEAD_PORT = 0.02
"""An off port with less than this share of the on port's singles is reported."""


class Acquisition:
    """Opens one run, and takes its rows through a back end."""

    def __init__(
        self,
        bench: Bench,
        mode: str = "fly",
        detectors: Sequence[Readable] = (),
        *,
        seconds: float = LONGEST_RUN,
        elapsed: float = 0.0,
        earlier_rows: int = 0,
    ) -> None:
        self.emitted = EmittedRows()
        self.out_of_time = False
        self._backend = BACKENDS[mode](bench, self.emitted, detectors, elapsed, seconds)
        self.bench_time = self._backend.bench_time
        self._bench, self._is_real = bench, not bench.clock.virtual
        self._seconds, self._earlier_rows = seconds, earlier_rows
        self._streams = {name: JsonStream(name) for name in ("sweeps", "notes")}
        self._calibration = bench.calibration
        self._open_singles: dict[str, tuple[float, float]] = {}
        self._no_light: NoLight | None = None
        self._momentum: bool | None = None
        self._faults, self._faulty_row, self._reopen = 0, -1, False
        self._known_pauses = self._margin = 0.0

    def run(self, body: Plan[None], start: Mapping[str, Any]) -> Plan[str]:
        """Go through `body` in a run of its own, and return the run's uid."""
        engine = yield from find_engine()
        assert engine is not None, "the plans handle dry runs themselves"
        self._engine = engine

        def inside() -> Plan[None]:
            if not self.emitted.uid:
                raise InputError(
                    "this plan needs a run of its own, since its start document holds "
                    "the calibration. It nests in another run as it is: leave out "
                    "stub_wrapper"
                )
            self._backend.start_clock()
            try:
                # The RunEngine tells only the objects that it has seen of a pause.
                yield Msg("null", self._backend)
                yield from without_rewinding(self._engine, body)
            finally:
                self._backend.close()

        run = nested_if_need_be(engine, bpp.run_wrapper(inside(), md=start))
        yield from bpp.subs_wrapper(run, self.emitted)
        return self.emitted.uid

    def budget(self) -> Budget:
        backend = self._backend
        left = (self._seconds - self.bench_time()) * (1 - backend.reserve)
        exposures = len(self._bench.ports.counted)
        # Stepping takes one row at a time, so no two rows share their exposures.
        ports = 2 if exposures > 1 and backend.longest_sequence > 1 else 1
        per_mask = backend.mask_seconds * ports
        per_row = (backend.per_exposure - backend.mask_seconds) * exposures + per_mask
        left -= per_row * self._is_real
        guard = (self._calibration.guard_ns or 0.0) * 1e-9
        a, b = map(max, zip((0.0, 0.0), *self._open_singles.values(), strict=True))
        return Budget(
            left,
            per_row,
            self._bench.basis_change,
            self._momentum,
            per_mask=per_mask,
            busy=(a * guard, b * guard),
            slack=backend.slack,
            ports=ports,
            pixels=self._calibration.pixels,
        )

    def planned_budget(self) -> Budget:
        """Return the budget with which a run would begin."""
        self._backend.start_clock()
        return self.budget()

    def allow_overtime(self, seconds: float) -> None:
        """From now on, let rows run so far past the end of the time."""
        self._backend.deadline, self.out_of_time = self._seconds + seconds, False

    def allow_realignment(self) -> None:
        """From now on, let the light change between bursts, and retry no burst."""
        self._backend.is_steady = False

    def write(self, stream: str, kind: str, body: Mapping[str, Any]) -> Plan[None]:
        yield from self._streams[stream].write(
            self.emitted, kind, self.bench_time(), body
        )

    def measure(
        self,
        batch: int,
        requests: Sequence[Request],
        is_void: Callable[[], bool] = bool,
        monitors: Sequence[Request] = (),
    ) -> Plan[Columns]:
        """Return the rows as recorded. After each chunk, stop if the batch `is_void`.

        The `monitors` are slipped in after a pause, and where a burst found no light.
        """
        columns: Columns = {}
        waiting, row = list(requests), self.emitted.events["primary"]
        while waiting and not (self.out_of_time or (columns and is_void())):
            if self._has_paused_long():
                self._known_pauses = self._backend.paused_seconds
                waiting[:0] = monitors if columns else ()
            chunk = yield from self._take(batch, waiting[: self._chunk_length(waiting)])
            _extend(columns, chunk)
            del waiting[: len(chunk.get("dwell", ()))]
            row = self.emitted.events["primary"] if chunk else row
            if fault := self._no_light:
                # Only rows can show that the source is out. Otherwise the burst failed.
                if monitors:
                    _extend(columns, (yield from self._take(batch, monitors)))
                if not (columns and is_void()):
                    yield from self._note_fault(fault, row)
        return columns

    def _chunk_length(self, requests: Sequence[Request]) -> int:
        """Return how many requests to take before looking at the counts."""
        backend, ports, budget = self._backend, self._bench.ports, self.budget()
        seconds, slowdown = backend.chunk_seconds, budget.half_open_slowdown
        found = groups(requests[: backend.chunk_exposures], ports, budget.pixels)
        found = found[: backend.chunk_exposures // len(ports.counted)]
        for group in found:
            dwell = max(request.dwell for request in requests[group])
            seconds -= dwell * slowdown + budget.per_row
            if group.start and seconds < 0:
                return group.start
        return found[-1].stop

    def _take(self, batch: int, requests: Sequence[Request]) -> Plan[Columns]:
        """Return the rows of all requests, unless a long pause or the end comes."""
        backend, events = self._backend, self.emitted.events
        first, began = events["primary"], self.bench_time()
        bases = set(map(is_momentum, requests[0].distribution.split("/")))
        momentum = bases.pop() if len(bases) == 1 else None
        is_typical = momentum is not None and momentum == self._momentum
        lengths: list[float] = []
        slowdown, self._no_light = float(self.budget().slowdown()), None
        while (done := events["primary"] - first) < len(requests):
            yield Msg("checkpoint")
            yield from self._obey_suspenders()
            if self.out_of_time or self._has_paused_long():
                is_typical = False
                break
            number = self._earlier_rows + first + done
            part = requests[done : done + backend.longest_sequence]
            outcome = yield from backend.measure(
                MaskSequence(number, batch, part, self._margin, self._reopen, slowdown)
            )
            self._momentum, self._reopen = momentum, False
            self.out_of_time = outcome.out_of_time
            is_typical = is_typical and outcome.rows == len(part)
            backend.overhead.learn_counting(outcome.exposures)
            lengths += [length for _, length in outcome.exposures]
            if isinstance(outcome.fault, NoLight):
                self._no_light, is_typical = outcome.fault, False
                break
            if outcome.fault:
                yield from self._note_fault(outcome.fault, events["primary"])
        rows = self.emitted.take_rows()
        if self._calibration.guard_ns and rows:
            self._note_open_singles(rows)
        if self._is_real:
            if is_typical and lengths:
                moving = self.bench_time() - began - sum(lengths)
                backend.overhead.learn_moving(moving / len(lengths))
            self._margin = backend.per_exposure - backend.exposure_seconds
        return rows

    def _note_open_singles(self, columns: Columns) -> None:
        """Remember the brightest rows' singles, which set how much time is live."""
        rows = Rows.from_columns(columns, self._calibration)
        if not (weights := rows.dwell * rows.are_open(self._calibration.pixels)).any():
            return
        rates = {
            key: float(np.average(values, weights=weights))
            for key, values in columns.items()
            if key.startswith("singles_") and key in COLUMNS | PORT_COLUMNS
        }
        # A row lasts as long as the brighter port of each side needs.
        a, b = (max(rates[k] for k in rates if f"singles_{s}" in k) for s in SIDES)
        is_first = len(self._bench.ports.counted) > 1 and not self._open_singles
        for side, most in zip(SIDES, (a, b), strict=True):
            if is_first and rates[f"singles_{side}_off"] < _DEAD_PORT * most:
                logger.warning(
                    "%s's off port counts next to nothing, which wastes time. Check "
                    "its detector, its fibre and its cable.",
                    NAMES[side],
                )
        self._open_singles[rows.distribution] = a, b

    def _has_paused_long(self) -> bool:
        return self._backend.paused_seconds - self._known_pauses >= _LONG_PAUSE

    def _obey_suspenders(self) -> Plan[None]:
        refresh_suspenders(self._engine)
        if tripped(self._engine):
            self._backend.pause()
            yield from wait_for_suspenders(self._engine)
            self._backend.resume()

    def _note_fault(self, fault: Exception, row: int) -> Plan[None]:
        if isinstance(self._backend, BurstBackend) and not self._backend.is_steady:
            raise fault
        retries = len(RETRY_WAITS)
        self._faults = count = self._faults + 1 if row == self._faulty_row else 1
        self._faulty_row = row
        message = str(fault) if isinstance(fault, InstrumentError) else repr(fault)
        yield from self.write("notes", "fault", {"error": message, "count": count})
        message = message.rstrip(".")
        if count > retries:
            raise InstrumentError(
                f"{message} (still, after {retries} retries)"
            ) from fault
        logger.warning("%s; trying again (%d of %d)", message, count, retries)
        self._reopen = count > 1
        if self._is_real:
            yield Msg("sleep", None, RETRY_WAITS[count - 1])


def _extend(columns: Columns, more: Columns) -> None:
    for key, values in more.items():
        columns.setdefault(key, []).extend(values)


class OpenBench:
    """Stage it, and all instruments are open until the plan ends, however it ends."""

    name, parent = "open_bench", None

    def __init__(self, bench: Bench) -> None:
        self.bench = bench

    def stage(self) -> list[object]:
        self.bench.open()
        return [self]

    def unstage(self) -> list[object]:
        self.bench.close()
        return [self]
