"""Reduce one run's blocks to counts per leaf and evidence per distribution."""

import logging
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from ...core.accumulator import EvidenceAccumulator
from ...core.certificate import Certificate, total_ceiling
from ...core.controls.counts import PHASES
from ...core.records import (
    COUNT_KINDS,
    DISTRIBUTIONS,
    Block,
    CountKind,
    RunReader,
    Sweep,
)
from ...core.witness.evidence import Estimate
from ...core.witness.kraft import InvalidDesign
from ...core.witness.leaves import Leaves, Tally
from ...sampling.estimate import ebits_from, leaf_entropy
from .pooled import Pooled, with_batch
from .view import RunView

logger = logging.getLogger("ebitscan")

_SNAPSHOT_GROWTH = 1.25
"""Snapshots thin out geometrically, so that memory hardly grows with a run's length."""
_STEP_SHARE, _STEP_EBITS = 0.005, 0.01
"""A best bound that rises by more than both gets a snapshot of its own."""
_MOST_NOTES = 1000


class Level(NamedTuple):
    """The paper's estimate with the trees cut off at one resolution."""

    resolution: int
    leaves: int
    estimate: float
    sigma: float


@dataclass(frozen=True)
class Snapshot:
    """All that is known at one moment."""

    bench_seconds: float
    leaves: Mapping[str, Leaves | None]
    certificate: Certificate
    from_weights: bool
    """Whether the estimate is the sweeps' mean weight instead of the paper's."""
    latest: Certificate | None = None
    """Of the present, if this moment is past. What it withholds, this withholds too."""

    def entropy(self, name: str, kind: CountKind) -> Estimate | None:
        if self.from_weights:
            return self.certificate.evidence[name, kind].entropy()
        return leaf_entropy(self.leaves[name], kind)

    def estimate(self, kind: CountKind) -> Estimate | None:
        entropies = (self.entropy(name, kind) for name in DISTRIBUTIONS)
        return ebits_from(total_ceiling(self.certificate.calibration), entropies)

    def is_withheld(self, kind: CountKind, confidence: float) -> bool:
        return bool((self.latest or self.certificate).bound(kind, confidence).reason)

    def certified(self, kind: CountKind, confidence: float) -> float:
        if self.latest and self.is_withheld(kind, confidence):
            return 0.0
        return self.certificate.bound(kind, confidence).certified or 0.0

    def levels(self, kind: CountKind) -> list[Level]:
        calibration = self.certificate.calibration
        trees = [leaves for leaves in self.leaves.values() if leaves]
        levels = []
        for depth in range(calibration.pixels.bit_length()):
            entropies = [leaf_entropy(leaves, kind, 2**depth) for leaves in trees]
            estimate = ebits_from(total_ceiling(calibration), entropies)
            if estimate and len(trees) == len(DISTRIBUTIONS):
                count = sum(
                    len(tree.partition.coarsened(2**depth)[0]) for tree in trees
                )
                levels.append(Level(2**depth, count, *estimate))
        return levels


class RunState(RunReader):
    """Its memory grows with the number of masks, not with the number of rows."""

    def __init__(
        self,
        start: Mapping[str, Any],
        window: float | None,
        confidence: float | None = None,
    ) -> None:
        super().__init__(window)
        self.start = start
        self.parts: list[str] = []
        self.modes: set[str] = set()
        self.is_open = False
        self.is_live = False
        """False for a stored run, even one that was cut off and has no stop."""
        self.read("start", start)
        experiment = self.experiment
        best_at = confidence or experiment.goal.confidence
        self.accumulator = EvidenceAccumulator(
            self.calibration,
            experiment.simulated,
            best_at if experiment.keeps_best else None,
        )
        self.history: list[Snapshot] = []
        self.notes: list[tuple[str, float, Mapping[str, Any]]] = []
        self.refusals: Counter[str] = Counter()
        self.faults = 0
        self.pairs: set[tuple[str, str, str]] = set()
        self.coincidences: Counter[str] = Counter()
        self.last_sweep: dict[str, Sweep] = {}
        self.pooled: dict[str, Pooled] = dict.fromkeys(DISTRIBUTIONS, ())
        """A ridge run's rows, less its controls."""
        self.phase = "starting"
        self.distribution = DISTRIBUTIONS[0]
        self.ending: str | None = None
        self._tallies = self.accumulator.tallies

    def read(self, name: str, doc: Mapping[str, Any]) -> None:
        super().read(name, doc)
        if name == "start":
            self.parts.append(doc["uid"])
            self.modes.add(self.experiment.mode)
            self.is_open = self.is_live = True
        elif name == "stop" and doc.get("run_start") == self.uid:
            self.is_open = False

    def take_columns(self, data: Mapping[str, Any]) -> None:
        names = data["distribution"]
        self.pairs.update(zip(names, data["mask_a"], data["mask_b"], strict=True))
        for name, counts in zip(names, data["coincidences"], strict=True):
            if name in DISTRIBUTIONS:
                self.coincidences[name] += int(counts)
        working = (phase for phase in reversed(data["phase"]) if phase != "monitor")
        self.phase = next(working, self.phase)
        if names[-1] in DISTRIBUTIONS:
            self.distribution = names[-1]

    def take_block(self, block: Block) -> None:
        rows = block.rows
        try:
            self.accumulator.take(block)
            if block.sweep:
                self.last_sweep[rows.distribution] = block.sweep
        except InvalidDesign as error:
            self.take_refusal(self.batch, str(error))
        name, now = rows.distribution, float(rows.bench_time.max())
        is_wanted = name in self.pooled and not self.experiment.measures_trees
        if is_wanted and rows.phase[0] not in PHASES:
            self.pooled[name] = with_batch(self.pooled[name], rows)
        if not self.history or self._is_snapshot_due(now):
            self.history.append(self._snapshot(now, self._tallies))

    def _is_snapshot_due(self, now: float) -> bool:
        last = self.history[-1]
        for kind in COUNT_KINDS:
            before, after = (
                certificate.best[kind][0] if kind in certificate.best else 0.0
                for certificate in (last.certificate, self.accumulator.certificate)
            )
            step = max(_STEP_SHARE * before, _STEP_EBITS) if before else 0.0
            if after > before + step:
                return True
        return now >= _SNAPSHOT_GROWTH * last.bench_seconds

    def take_note(self, kind: str, bench_time: float, body: Mapping[str, Any]) -> None:
        if len(self.notes) < _MOST_NOTES or kind == "end":
            self.notes.append((kind, bench_time, body))
        if kind == "end":
            self.ending = body["reason"]
        elif kind == "fault":
            self.faults += 1
        elif kind == "suspended":
            self.phase = "waiting for the source"

    def take_refusal(self, batch: int, reason: str) -> None:
        self.refusals[reason] += 1
        logger.info("the sweep of batch %d does not count: %s", batch, reason)

    @property
    def is_partial(self) -> bool:
        """Whether earlier parts of a resumed run have not been read."""
        return len(self.parts) <= self.experiment.part

    def now(self) -> Snapshot:
        """The present state, with the rows of the batch under way."""
        tallies, rows = dict(self._tallies), self.open_rows()
        if len(rows) and rows.distribution in tallies:
            tallies[rows.distribution] = tallies[rows.distribution].plus(rows)
        return self._snapshot(self.bench_time, tallies)

    def moments(self) -> list[Snapshot]:
        """Return the snapshots, oldest first and ending with the present."""
        now = self.now()
        earlier = (old for old in self.history if old.bench_seconds < now.bench_seconds)
        return [*(replace(old, latest=now.certificate) for old in earlier), now]

    def view(self, confidence: float) -> RunView:
        """The run as the figures and exports take it."""
        experiment = self.experiment
        on_trees = {
            body["distribution"] for kind, _, body in self.notes if kind == "fallback"
        }
        scouted = () if experiment.measures_trees else DISTRIBUTIONS
        return RunView(
            uid=experiment.first or self.uid,
            plan=experiment.plan,
            measures_trees=experiment.measures_trees,
            simulated=experiment.simulated,
            remark=experiment.remark,
            complete=self.ending is not None,
            running=self.is_open and self.is_live,
            phase=self.phase,
            distribution=self.distribution,
            confidence=confidence,
            favour=experiment.goal.favour,
            calibration=self.calibration,
            moments=self.moments(),
            designs={name: sweep.design for name, sweep in self.last_sweep.items()},
            scouted=frozenset(scouted) - on_trees,
        )

    def _snapshot(self, seconds: float, tallies: Mapping[str, Tally]) -> Snapshot:
        leaves = {name: tally.leaves() for name, tally in tallies.items()}
        swept = all(self.accumulator.sweeps.values())
        from_weights = swept and not self.experiment.measures_trees
        return Snapshot(seconds, leaves, self.accumulator.certificate, from_weights)
