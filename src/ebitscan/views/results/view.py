"""All that results, figures, reports and exports know of a run, at one moment."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

from ...core.certificate import Certificate, total_ceiling
from ...core.certify import Bound
from ...core.durations import format_duration
from ...core.errors import InputError
from ...core.records import Calibration, CountKind, Design, Experiment, Note
from ...core.witness.evidence import Estimate
from ...core.witness.leaves import Leaves
from ...sampling.estimate import ebits_from, leaf_entropy
from .joint import Joint

COUNTS = {"subtracted": "accidentals subtracted", "raw": "raw counts"}
SCOUT = "coarse scout only"
FIT = "a fit, and no part of the certificate"
CAVEATS = {"tree": "", "fit": FIT, "scout": SCOUT}
"""What must be said of a distribution, by its source."""


def axis_note(axes: Sequence[str]) -> str:
    """Return the words with which a result says that it covers only one axis."""
    return f"{axes[0]} axis only, " if len(axes) == 1 else ""


class NothingToDraw(InputError):
    """The message says why a figure does not apply to a run."""


class Level(NamedTuple):
    """The paper's estimate with the trees cut off at one resolution."""

    resolution: int
    leaves: int
    estimate: float
    sigma: float


@dataclass(frozen=True)
class RunView:
    """It does not change as the run goes on, so any thread or process may draw it.

    The view of an earlier moment has only the fields that have no default.
    """

    experiment: Experiment
    """Of the latest part."""
    bench_seconds: float
    certificate: Certificate
    leaves: Mapping[str, Leaves | None]

    earlier: Sequence[Self] = ()
    start: Mapping[str, Any] = field(default_factory=dict)
    """The start document of the first part."""
    parts: tuple[str, ...] = ()
    modes: frozenset[str] = frozenset()
    window: float | None = None
    """The coincidence window asked for, if not the run's own."""
    running: bool = False
    ending: str | None = None
    phase: str = ""
    distribution: str = ""
    """The one measured last."""
    acquisitions: int = 0
    mask_pairs: int = 0
    coincidences: Mapping[str, int] = field(default_factory=dict)
    notes: Sequence[Note] = ()
    faults: int = 0
    refusals: Mapping[str, int] = field(default_factory=dict)
    """How many sweeps do not count, by reason."""
    caveats: Sequence[str] = ()
    lost_share: float | None = None
    """The share of the pairs that a tree's leaves failed to find."""
    designs: Mapping[str, Design] = field(default_factory=dict)
    """Of each distribution's last accepted sweep."""
    scouted: frozenset[str] = frozenset()
    """The distributions whose tree is only the ridge plan's coarse scout."""
    joints: Mapping[str, Joint] = field(default_factory=dict)
    """The measured distributions. A fit takes seconds, so a live view has none."""

    @property
    def uid(self) -> str:
        return self.experiment.first or self.parts[0]

    @property
    def is_partial(self) -> bool:
        """Whether earlier parts of a resumed run have not been read."""
        return len(self.parts) <= self.experiment.part

    @property
    def complete(self) -> bool:
        return self.ending is not None

    @property
    def simulated(self) -> bool:
        return self.experiment.simulated

    @property
    def favour(self) -> CountKind:
        return self.experiment.goal.favour

    @property
    def calibration(self) -> Calibration:
        return self.certificate.calibration

    @property
    def distributions(self) -> tuple[str, ...]:
        return self.calibration.layout.distributions

    @property
    def level(self) -> str:
        return f"{self.certificate.confidence * 100:.10g}% confidence"

    @property
    def moments(self) -> list[Self]:
        """Oldest first, and ending with the present."""
        return [*self.earlier, self]

    @property
    def estimator(self) -> str:
        """The plan's own, but "paper" until every distribution has a sweep."""
        is_swept = self.certificate.measured.is_whole
        return self.experiment.estimator if is_swept else "paper"

    @property
    def is_scouting(self) -> bool:
        """Whether the estimate is still a scout's, which is another quantity."""
        return self.estimator != self.experiment.estimator

    def entropy(self, name: str, kind: CountKind) -> Estimate | None:
        if self.estimator == "weights":
            return self.certificate.measured.evidence[name, kind].entropy()
        return leaf_entropy(self.leaves[name], kind)

    def estimate(self, kind: CountKind) -> Estimate | None:
        entropies = (self.entropy(name, kind) for name in self.distributions)
        return ebits_from(total_ceiling(self.calibration), entropies)

    def bound(self, kind: CountKind) -> Bound:
        return self.certificate.bound(kind, self.estimate(kind))

    def certified(self, kind: CountKind) -> float:
        return self.certificate.bound(kind).certified or 0.0

    def certified_so_far(self, kind: CountKind) -> list[float]:
        """The bound at each moment. What is withheld now was never certified."""
        is_withheld = self.is_withheld(kind)
        return [0.0 if is_withheld else then.certified(kind) for then in self.moments]

    def is_withheld(self, kind: CountKind) -> bool:
        """Whether to show no bound, estimate or entropy from these counts."""
        return bool(self.certificate.bound(kind).reason)

    def shows_estimate(self, kind: CountKind) -> bool:
        return not self.is_scouting and not self.is_withheld(kind)

    def levels(self, kind: CountKind) -> list[Level]:
        trees = [leaves for leaves in self.leaves.values() if leaves]
        levels = []
        for side in (2**depth for depth in range(self.calibration.pixels.bit_length())):
            entropies = [leaf_entropy(leaves, kind, side) for leaves in trees]
            estimate = ebits_from(total_ceiling(self.calibration), entropies)
            if estimate and len(trees) == len(self.distributions):
                count = sum(len(tree.partition.coarsened(side)[0]) for tree in trees)
                levels.append(Level(side, count, *estimate))
        return levels

    def origin(self, with_remark: bool = True) -> str:
        """Where the data come from, to go with every figure and table."""
        unfinished = ", so far" if self.running else ", incomplete"
        return (
            f"{'Simulated run' if self.simulated else 'Run'} {self.uid[:8]}, "
            f"{self.experiment.plan} plan, {axis_note(self.calibration.layout.axes)}"
            f"{format_duration(self.bench_seconds)}"
            f"{'' if self.complete else unfinished}. "
            f"{self.experiment.remark if with_remark else ''}"
        ).strip()

    def tree(self, name: str) -> Leaves:
        leaves = self.leaves[name]
        if leaves is None:
            raise NothingToDraw(f"{name} has not been measured")
        return leaves

    def trees(self) -> dict[str, Leaves]:
        """Those that have been measured, of which there is at least one."""
        trees = {name: leaves for name, leaves in self.leaves.items() if leaves}
        if not trees:
            raise NothingToDraw("nothing has been measured")
        return trees
