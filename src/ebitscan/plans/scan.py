"""Drive a sampler through the RunEngine, as one run."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from typing import Any, ClassVar

from bluesky import RunEngine
from bluesky import preprocessors as bpp
from bluesky.protocols import Readable
from bluesky.utils import Msg

from ..core.accumulator import EvidenceAccumulator
from ..core.controls import failed_controls
from ..core.controls.counts import ALIGNMENT
from ..core.durations import format_duration
from ..core.errors import EbitscanError, InputError
from ..core.records import KEY, Block, Design, Experiment, Request, Rows, RunReader
from ..core.records.calibration import NO_OPTICS
from ..sampling import Batch, Controlled, Sampler
from ..sampling.watch import SourceWatch
from ._compat import find_engine
from .acquisition import Acquisition, OpenBench
from .arguments import check_devices
from .backends.streams import Plan
from .detectors import as_detectors, hinted_keys
from .devices import Bench
from .engine import compute, dry_run, staged, table_hints
from .outages import Outages

logger = logging.getLogger("ebitscan")

SOURCE_PATIENCE = 3600.0
"""Seconds to wait for a source that is out, before ending the run."""
_DIM_PATIENCE = 60.0
"""After this many seconds, a source that came back much dimmer will do."""
_POLLS, _POLL_DWELL = 3, 0.5


class Scan(RunReader):
    """One part of a run. To resume, let it `read` the earlier parts first.

    A plan subclasses it, as in ``class RidgeScan(Scan, plan="ridge")``.
    """

    PLANS: ClassVar[dict[str, Callable[[Bench, Experiment], "Scan"]]] = {}

    def __init_subclass__(cls, plan: str) -> None:
        Scan.PLANS[plan] = cls

    def __init__(self, bench: Bench, experiment: Experiment, sampler: Sampler) -> None:
        super().__init__()
        self.experiment, self.calibration = experiment, experiment.calibration
        self._bench = bench
        self._sampler = Controlled(sampler, self.calibration, experiment.seconds)
        self._accumulator = EvidenceAccumulator(
            self.calibration,
            experiment.simulated,
            experiment.goal.confidence if experiment.keeps_best else None,
        )
        self._watch = SourceWatch(
            self.calibration.pixels, self.calibration.cone != "none"
        )
        self._declared: dict[str, Design] = {}
        self._judged, self._failed = self._sampler.counts, set[str]()
        self._outages, self._has_swept = Outages(bench), False
        self.ending: str | None = None

    def before_run(self) -> None:
        """A hook for a plan's own set-up."""

    def before_batch(self) -> None:
        """A hook for a plan to steer its sampler."""

    def take_block(self, block: Block) -> None:
        self._sampler.absorb(block)
        self._has_swept |= block.sweep is not None
        if self.experiment.goal.target is not None:
            self._accumulator.take(block)

    def take_columns(self, data: Mapping[str, Any]) -> None:
        self._watch.recall(Rows.from_columns(data, self.calibration))

    def take_note(self, kind: str, bench_time: float, body: Mapping[str, Any]) -> None:
        self._sampler.recall(kind, body)
        if kind == "end":
            self.ending = body["reason"]

    def run(
        self,
        detectors: Sequence[Readable] | Readable | None,
        mode: str | None,
        md: Mapping[str, Any] | None,
        once_open: Callable[[], None] = lambda: None,
    ) -> Plan[str]:
        """The whole plan. Returns the run's uid, which is empty in a dry run."""
        devices = as_detectors(self._bench, detectors)
        mode = check_devices(self._bench, devices, mode)
        if fault := self.calibration.guard_fault():
            raise InputError(fault)
        if KEY in (md or {}):
            raise InputError(f"the metadata key {KEY!r} is reserved; choose another")
        if not self.calibration.pixel_product:
            raise InputError(NO_OPTICS)
        engine = yield from find_engine()
        if engine is None:
            left = format_duration(self.experiment.seconds - self.bench_time)
            what = f"{self.experiment.plan}_scan for up to {left}"
            yield from dry_run(f"{self._bench.name}: {what}", devices)
            return ""
        self._engine: RunEngine = engine
        plan = self._run(devices, mode, md or {}, once_open)
        return (yield from staged(engine, plan, [OpenBench(self._bench), *devices]))

    def _run(
        self,
        detectors: Sequence[Readable],
        mode: str,
        md: Mapping[str, Any],
        once_open: Callable[[], None],
    ) -> Plan[str]:
        hints = table_hints((yield from hinted_keys(detectors)))
        start = self._start_document(detectors, mode, {"hints": hints, **md})
        self._acquisition = acquisition = Acquisition(
            self._bench,
            mode,
            detectors,
            seconds=self.experiment.seconds,
            elapsed=self.bench_time,
            earlier_rows=self.next_acquisition,
        )
        self.before_run()
        for caution in self.experiment.bench.get("cautions", ()):
            logger.warning("%s", caution)

        def measure() -> Plan[None]:
            once_open()
            reason = yield from self._take_batches()
            yield from acquisition.write("notes", "end", {"reason": reason})
            self.ending = reason

        plan = acquisition.run(measure(), start)
        return (yield from bpp.msg_mutator(plan, self._add_stop_reason))

    def _add_stop_reason(self, message: Msg) -> Msg:
        """Put the end reason in the stop document. ``RE.stop()`` leaves it empty."""
        if message.command == "close_run" and self.ending:
            return message._replace(kwargs={**message.kwargs, "reason": self.ending})
        return message

    def _start_document(
        self, detectors: Sequence[Readable], mode: str, md: Mapping[str, Any]
    ) -> dict[str, Any]:
        packages = ("ebitscan", "bluesky", "ophyd", "numpy", "scipy")
        self.experiment = experiment = replace(
            self.experiment,
            mode=mode,
            bench=self._bench.description,
            versions={name: version(name) for name in packages},
            part=self.experiment.part + bool(self.uid),
            previous=self.uid or None,
            first=self.experiment.first or self.uid or None,
        )
        return {
            "plan_name": f"{experiment.plan}_scan",
            "plan_args": dict(experiment.settings),
            "detectors": [device.name for device in (self._bench, *detectors)],
            **md,
            KEY: experiment.to_header(),
        }

    def _take_batches(self) -> Plan[str]:
        """Returns why the run is over."""
        acquisition, sampler = self._acquisition, self._sampler
        if not self._bench.clock.virtual or self.calibration.guard_ns:
            # These show how long the counter takes, and how much time is live.
            self.batch += 1
            probes = [self._watch.monitor("x")] * _POLLS
            yield from self._measure(probes, lambda rows: None)
        while not acquisition.out_of_time:
            if reason := (yield from compute(self._engine, self._reason_to_stop)):
                return reason
            self.before_batch()
            propose = partial(sampler.propose, acquisition.budget())
            batch = yield from compute(self._engine, propose)
            while sampler.notes:
                yield from acquisition.write("notes", *sampler.notes.pop(0))
            if batch is None:
                return sampler.ending
            yield from self._take(batch)
        return "time"

    def _reason_to_stop(self) -> str | None:
        if self._has_reached_target():
            return "target"
        return "control" if self._has_failed_a_control() else None

    def _has_failed_a_control(self) -> bool:
        """Log each failure, and return whether the run can no longer be of use."""
        counts = self._sampler.counts
        if counts is self._judged or self._sampler.is_looking_again:
            return False
        self._judged, is_lost = counts, False
        for failure in failed_controls(counts):
            if failure.control not in self._failed:
                logger.warning("%s", failure.reason)
                self._failed.add(failure.control)
            # A tree still gives the paper's estimate behind a narrow fibre.
            is_excused = failure.control == ALIGNMENT and self.experiment.measures_trees
            is_lost |= "raw" in failure.kinds and not is_excused
        return is_lost

    def _has_reached_target(self) -> bool:
        goal, accumulator = self.experiment.goal, self._accumulator
        if goal.target is None or not all(accumulator.sweeps.values()):
            return False
        bound = accumulator.certificate.bound(goal.favour, goal.confidence)
        return (bound.certified or 0.0) >= goal.target

    def _take(self, batch: Batch) -> Plan[None]:
        acquisition, sweep = self._acquisition, batch.sweep
        self.batch += 1
        if sweep:
            repeats = self._declared.get(sweep.distribution) is sweep.design
            self._declared[sweep.distribution] = sweep.design
            yield from acquisition.write(
                "sweeps", "declare", sweep.to_document(self.batch, repeats)
            )
        self._watch.begin(batch, self._bench.drift_tolerance.get())
        requests = self._watch.with_monitors(batch, acquisition.budget().per_row)
        rows, fault = yield from self._measure(requests, self._watch.fault)
        if fault:
            void = {"batch": self.batch, "reason": fault}
            yield from acquisition.write("sweeps", "void", void)
            yield from self._wait_for_source(batch.distribution, fault)
        elif rows and not acquisition.out_of_time:
            self._outages.clear()
            rows = rows.without_monitors()
            if sweep:
                yield from acquisition.write("sweeps", "finish", {"batch": self.batch})
            block = Block(rows.select(sweep.order) if sweep else rows, sweep)
            yield from compute(self._engine, partial(self.take_block, block))

    def _measure(
        self, requests: Sequence[Request], check: Callable[[Rows], str | None]
    ) -> Plan[tuple[Rows | None, str | None]]:
        """Return the rows as recorded, or the first fault that `check` finds."""
        columns, fault = yield from self._acquisition.measure(
            self.batch,
            requests,
            lambda chunk: check(Rows.from_columns(chunk, self.calibration)),
            # The brightness may be another after a pause, and change back later.
            after_pause=[self._watch.monitor(requests[0].distribution)],
        )
        if fault or not columns:
            return None, fault
        return Rows.from_columns(columns, self.calibration), None

    def _wait_for_source(self, distribution: str, fault: str) -> Plan[None]:
        acquisition, since = self._acquisition, self._acquisition.bench_time()
        outages = self._outages
        outages.add(fault)
        if outages.are_too_many:
            if outages.suggest_mirrors and not self._has_swept:
                # Nothing is worth resuming, and a calibrated bench would be refused.
                yield from acquisition.write("notes", "end", {"reason": "control"})
            raise EbitscanError(outages.verdict())
        yield from acquisition.write("notes", "suspended", {"reason": fault})
        self.batch += 1
        polls = [self._watch.monitor(distribution, _POLL_DWELL)] * _POLLS
        is_first_look = True
        while not acquisition.out_of_time:
            rows, _ = yield from self._measure(polls, lambda rows: None)
            waited = acquisition.bench_time() - since
            is_back = bool(rows and self._watch.is_back(rows, waited > _DIM_PATIENCE))
            if is_first_look:
                outages.announce(since, is_back)
                is_first_look = False
            if is_back:
                yield from acquisition.write("notes", "resumed", {})
                return
            if waited > SOURCE_PATIENCE:
                patience = format_duration(SOURCE_PATIENCE)
                raise EbitscanError(f"{fault}, and was not back after {patience}")
