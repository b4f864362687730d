"""Drive a sampler through the RunEngine, as one run."""

import logging
from collections.abc import Callable, Mapping, Sequence
from importlib.metadata import version
from typing import Any

from bluesky import preprocessors as bpp
from bluesky.protocols import Readable
from bluesky.utils import Msg

from ..devices import Bench
from ..durations import format_duration
from ..errors import EbitscanError, InputError
from ..records import FORMAT, KEY, Block, Calibration, Design, Request, Rows, RunReader
from ..sampling import Batch, Controlled, Sampler
from ..sampling.watch import SourceWatch
from ..witness.certificate import Certifier
from .arguments import check_devices, goal_of
from .engine import find_engine, without_rewinding
from .meter import Meter
from .recording import Plan, Recorded

logger = logging.getLogger("ebitscan")

SOURCE_PATIENCE = 3600.0
"""Seconds to wait for a source that is out, before ending the run."""
_DIM_PATIENCE = 60.0
"""After this many seconds, a source that came back much dimmer will do."""
MOST_VOIDS_IN_A_ROW = 10
_POLLS, _POLL_DWELL = 3, 0.5


class Scan(RunReader):
    """One part of a run. To resume, let it `read` the earlier parts first."""

    def __init__(
        self,
        bench: Bench,
        sampler: Sampler,
        plan: str,
        settings: Mapping[str, Any],
        calibration: Calibration,
    ) -> None:
        super().__init__()
        self._bench = bench
        self._sampler = Controlled(sampler, calibration, settings["seconds"])
        self._plan, self._settings = plan, settings
        self._goal = goal_of(settings)
        self.calibration = calibration
        self._certifier = Certifier(calibration, bench.description["simulated"])
        diffracts = calibration.cone != "none"
        self._watch = SourceWatch(calibration.pixels, diffracts)
        self._declared: dict[str, Design] = {}
        self._voids = 0
        self.ending: str | None = None

    def before_run(self) -> None:
        """A hook for a plan's own set-up."""

    def before_batch(self) -> None:
        """A hook for a plan to steer its sampler."""

    def take_block(self, block: Block) -> None:
        self._sampler.absorb(block)
        if self._goal.target is not None:
            self._certifier.take(block)

    def take_columns(self, data: Mapping[str, Any]) -> None:
        self._watch.recall(Rows.from_columns(data, self.calibration))

    def take_note(self, kind: str, bench_time: float, body: Mapping[str, Any]) -> None:
        self._sampler.recall(kind, body)
        if kind == "end":
            self.ending = body["reason"]

    def run(
        self,
        detectors: Sequence[Readable] | None,
        mode: str | None,
        md: Mapping[str, Any] | None,
        once_open: Callable[[], None] = lambda: None,
    ) -> Plan[str]:
        """The whole plan. Returns the run's uid."""
        detectors = list(detectors or ())
        stepping = check_devices(detectors, mode) == "step"
        start = self._start_document(detectors, stepping, md or {})
        recorded = Recorded()
        self.before_run()

        def measure() -> Plan[None]:
            once_open()
            engine = yield from find_engine()
            self._meter = meter = Meter(
                self._bench,
                recorded,
                detectors,
                stepping,
                engine=engine,
                seconds=self._settings["seconds"],
                elapsed=self.bench_time,
                acquisitions=self.next_acquisition,
            )
            try:
                yield from without_rewinding(engine, self._to_the_end())
            finally:
                meter.close()

        plan = bpp.msg_mutator(bpp.run_wrapper(measure(), md=start), self._sign_off)
        plan = bpp.stage_wrapper(plan, [self._bench, *detectors])
        yield from bpp.subs_wrapper(plan, recorded)
        return recorded.uid

    def _to_the_end(self) -> Plan[None]:
        yield from self._meter.start()
        reason = yield from self._take_batches()
        yield from self._meter.write("notes", "end", {"reason": reason})
        self.ending = reason

    def _sign_off(self, message: Msg) -> Msg:
        """Only the reason tells the run's own end from ``RE.stop()``."""
        if message.command == "close_run" and self.ending:
            return message._replace(kwargs={**message.kwargs, "reason": self.ending})
        return message

    def _start_document(
        self, detectors: Sequence[Readable], stepping: bool, md: Mapping[str, Any]
    ) -> dict[str, Any]:
        if KEY in md:
            raise InputError(f"the metadata key {KEY!r} is reserved; choose another")
        packages = ("ebitscan", "bluesky", "ophyd", "numpy", "scipy")
        header = {
            "format": FORMAT,
            "plan": self._plan,
            "settings": dict(self._settings),
            "mode": "step" if stepping else "fly",
            "calibration": self.calibration.to_document(),
            "bench": dict(self._bench.description),
            "versions": {name: version(name) for name in packages},
            "part": self.header.get("part", -1) + 1,
            "previous": self.uid or None,
            "first": self.header.get("first") or self.uid or None,
        }
        return {
            "plan_name": f"{self._plan}_scan",
            "plan_args": dict(self._settings),
            "detectors": [device.name for device in (self._bench, *detectors)],
            "hints": {
                "dimensions": [(["bench_time", "distribution", "phase"], "primary")]
            },
            **md,
            KEY: header,
        }

    def _take_batches(self) -> Plan[str]:
        """Returns why the run is over."""
        meter, sampler = self._meter, self._sampler
        if not self._bench.clock.virtual:
            # The shortest rows show how long the counter takes at the least.
            self.batch += 1
            probes = [self._watch.monitor("x")] * _POLLS
            yield from self._measure(probes, lambda rows: None)
        while not meter.out_of_time:
            if self._has_reached_target():
                return "target"
            self.before_batch()
            batch = sampler.propose(meter.budget())
            while sampler.notes:
                yield from meter.write("notes", *sampler.notes.pop(0))
            if batch is None:
                return sampler.ending
            yield from self._take(batch)
        return "time"

    def _has_reached_target(self) -> bool:
        goal, certifier = self._goal, self._certifier
        if goal.target is None or not all(certifier.sweeps.values()):
            return False
        bound = certifier.certificate.bound(goal.favour, goal.confidence)
        return (bound.certified or 0.0) >= goal.target

    def _take(self, batch: Batch) -> Plan[None]:
        meter, sweep = self._meter, batch.sweep
        self.batch += 1
        if sweep:
            repeats = self._declared.get(sweep.distribution) is sweep.design
            self._declared[sweep.distribution] = sweep.design
            yield from meter.write(
                "sweeps", "declare", sweep.to_document(self.batch, repeats)
            )
        self._watch.begin(batch, self._bench.drift_tolerance.get())
        requests = self._watch.with_monitors(batch, meter.budget().per_row)
        rows, fault = yield from self._measure(requests, self._watch.fault)
        if fault:
            void = {"batch": self.batch, "reason": fault}
            yield from meter.write("sweeps", "void", void)
            yield from self._wait_for_source(batch.distribution, fault)
        elif rows and not meter.out_of_time:
            self._voids = 0
            rows = rows.without_monitors()
            if sweep:
                yield from meter.write("sweeps", "finish", {"batch": self.batch})
            self.take_block(Block(rows.select(sweep.order) if sweep else rows, sweep))

    def _measure(
        self, requests: Sequence[Request], check: Callable[[Rows], str | None]
    ) -> Plan[tuple[Rows | None, str | None]]:
        """The rows as recorded, or the first fault that `check` finds in a piece."""
        meter = self._meter
        columns: dict[str, list[Any]] = {}
        start = 0
        while start < len(requests) and not meter.out_of_time:
            if meter.take_gap() and start:
                # The brightness may be another after a pause, and change back later.
                monitor = self._watch.monitor(requests[0].distribution)
                requests = [*requests[:start], monitor, *requests[start:]]
            stop = start + meter.piece_length(requests, start)
            piece = yield from meter.measure(self.batch, requests[start:stop])
            if piece and (fault := check(Rows.from_columns(piece, self.calibration))):
                return None, fault
            for key, values in piece.items():
                columns.setdefault(key, []).extend(values)
            start += len(piece.get("dwell", ()))
        return Rows.from_columns(columns, self.calibration) if columns else None, None

    def _wait_for_source(self, distribution: str, fault: str) -> Plan[None]:
        meter, since = self._meter, self._meter.bench_time()
        self._voids += 1
        if self._voids >= MOST_VOIDS_IN_A_ROW:
            raise EbitscanError(
                f"{fault} in {self._voids} batches in a row. Steady it, or raise "
                "drift_tolerance in the bench file's [calibration]. Mirrors that are "
                "not yet settled look the same; ebitscan calibrate measures that"
            )
        logger.warning("%s at %s; waiting for it", fault, format_duration(since))
        yield from meter.write("notes", "suspended", {"reason": fault})
        self.batch += 1
        polls = [self._watch.monitor(distribution, _POLL_DWELL)] * _POLLS
        while not meter.out_of_time:
            rows, _ = yield from self._measure(polls, lambda rows: None)
            waited = meter.bench_time() - since
            if rows and self._watch.is_back(rows, accept_dim=waited > _DIM_PATIENCE):
                yield from meter.write("notes", "resumed", {})
                return
            if waited > SOURCE_PATIENCE:
                patience = format_duration(SOURCE_PATIENCE)
                raise EbitscanError(f"{fault}, and was not back after {patience}")
