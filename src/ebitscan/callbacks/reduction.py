"""Reduce one run's blocks to counts per leaf and evidence per distribution."""

import logging
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..figures.view import RunView
from ..records import DISTRIBUTIONS, Block, Figure, RunReader, Sweep
from ..witness.certificate import Certificate, Certifier, total_ceiling
from ..witness.estimate import Estimate, ebits_from, leaf_entropy
from ..witness.kraft import InvalidDesign
from ..witness.leaves import Leaves, Tally

logger = logging.getLogger("ebitscan")

_SNAPSHOT_GROWTH = 1.25
"""Snapshots thin out geometrically, so that memory hardly grows with a run's length."""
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

    def entropy(self, name: str, figure: Figure) -> Estimate | None:
        if self.from_weights:
            return self.certificate.evidence[name, figure].entropy()
        return leaf_entropy(self.leaves[name], figure)

    def estimate(self, figure: Figure) -> Estimate | None:
        entropies = (self.entropy(name, figure) for name in DISTRIBUTIONS)
        return ebits_from(total_ceiling(self.certificate.calibration), entropies)

    def certified(self, figure: Figure, confidence: float) -> float:
        return self.certificate.bound(figure, confidence).certified or 0.0

    def levels(self, figure: Figure) -> list[Level]:
        calibration = self.certificate.calibration
        trees = [leaves for leaves in self.leaves.values() if leaves]
        levels = []
        for depth in range(calibration.pixels.bit_length()):
            entropies = [leaf_entropy(leaves, figure, 2**depth) for leaves in trees]
            estimate = ebits_from(total_ceiling(calibration), entropies)
            if estimate and len(trees) == len(DISTRIBUTIONS):
                count = sum(
                    len(tree.partition.coarsened(2**depth)[0]) for tree in trees
                )
                levels.append(Level(2**depth, count, *estimate))
        return levels


class Reduction(RunReader):
    """Its memory grows with the number of masks, not with the number of rows."""

    def __init__(self, start: Mapping[str, Any], window: float | None) -> None:
        super().__init__(window)
        self.start = start
        self.parts: list[str] = []
        self.is_open = False
        self.is_live = False
        """False for a stored run, even one that was cut off and has no stop."""
        self.read("start", start)
        self.certifier = Certifier(self.calibration, self.header["bench"]["simulated"])
        self.history: list[Snapshot] = []
        self.notes: list[tuple[str, float, Mapping[str, Any]]] = []
        self.refusals: Counter[str] = Counter()
        self.faults = 0
        self.pairs: set[tuple[str, str, str]] = set()
        self.coincidences: Counter[str] = Counter()
        self.accidentals = 0
        self.last_sweep: dict[str, Sweep] = {}
        self.phase = "starting"
        self.distribution = DISTRIBUTIONS[0]
        self.ending: str | None = None
        self._tallies = {name: Tally(self.calibration, name) for name in DISTRIBUTIONS}

    def read(self, name: str, doc: Mapping[str, Any]) -> None:
        super().read(name, doc)
        if name == "start":
            self.parts.append(doc["uid"])
            self.is_open = self.is_live = True
        elif name == "stop" and doc.get("run_start") == self.uid:
            self.is_open = False

    def take_columns(self, data: Mapping[str, Any]) -> None:
        names = data["distribution"]
        self.pairs.update(zip(names, data["mask_a"], data["mask_b"], strict=True))
        for name, counts in zip(names, data["coincidences"], strict=True):
            self.coincidences[name] += int(counts)
        self.accidentals += int(sum(data["accidentals"]))
        working = (phase for phase in reversed(data["phase"]) if phase != "monitor")
        self.phase = next(working, self.phase)
        if names[-1] in DISTRIBUTIONS:
            self.distribution = names[-1]

    def take_block(self, block: Block) -> None:
        rows = block.rows
        self._tallies[rows.distribution].add(rows)
        try:
            self.certifier.take(block)
            if block.sweep:
                self.last_sweep[rows.distribution] = block.sweep
        except InvalidDesign as error:
            self.take_refusal(self.batch, str(error))
        now = float(rows.bench_time.max())
        if not self.history or now >= _SNAPSHOT_GROWTH * self.history[-1].bench_seconds:
            self.history.append(self._snapshot(now, self._tallies))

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

    def now(self) -> Snapshot:
        """The present state, with the rows of the batch under way."""
        tallies, rows = dict(self._tallies), self.open_rows()
        if len(rows) and rows.distribution in tallies:
            tallies[rows.distribution] = tallies[rows.distribution].plus(rows)
        return self._snapshot(self.bench_time, tallies)

    def view(self, confidence: float) -> RunView:
        """The run as the figures and exports take it."""
        header, now = self.header, self.now()
        earlier = [old for old in self.history if old.bench_seconds < now.bench_seconds]
        on_trees = {
            body["distribution"] for kind, _, body in self.notes if kind == "fallback"
        }
        ridge = header["plan"] == "ridge"
        return RunView(
            uid=header["first"] or self.uid,
            plan=header["plan"],
            simulated=header["bench"]["simulated"],
            remark=header["bench"]["settings"].get("remark", ""),
            complete=self.ending is not None,
            running=self.is_open and self.is_live,
            phase=self.phase,
            distribution=self.distribution,
            confidence=confidence,
            favour=header["settings"]["favour"],
            calibration=self.calibration,
            moments=(*earlier, now),
            designs={name: sweep.design for name, sweep in self.last_sweep.items()},
            scouted=frozenset(DISTRIBUTIONS if ridge else ()) - on_trees,
        )

    def _snapshot(self, seconds: float, tallies: Mapping[str, Tally]) -> Snapshot:
        leaves = {name: tally.leaves() for name, tally in tallies.items()}
        swept = all(self.certifier.sweeps.values())
        from_weights = swept and self.header["plan"] == "ridge"
        return Snapshot(seconds, leaves, self.certifier.certificate, from_weights)
