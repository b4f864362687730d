"""What the figures need to know of a run, frozen at one moment."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

from ...core.certificate import Certificate
from ...core.durations import format_duration
from ...core.errors import InputError
from ...core.records import Calibration, CountKind, Design
from ...core.witness.evidence import Estimate
from ...core.witness.leaves import Leaves
from .joint import Joint

COUNTS = {"subtracted": "accidentals subtracted", "raw": "raw counts"}
SCOUT = "coarse scout only"
FIT = "a fit, and no part of the certificate"
CAVEATS = {"tree": "", "fit": FIT, "scout": SCOUT}
"""What must be said of a distribution, by its source."""


class NothingToDraw(InputError):
    """The message says why a figure does not apply to a run."""


class Moment(Protocol):
    """The state of a run at one bench time."""

    @property
    def bench_seconds(self) -> float: ...

    @property
    def leaves(self) -> Mapping[str, Leaves | None]: ...

    @property
    def from_weights(self) -> bool: ...

    @property
    def certificate(self) -> Certificate: ...

    def entropy(self, name: str, kind: CountKind) -> Estimate | None: ...

    def estimate(self, kind: CountKind) -> Estimate | None: ...

    def certified(self, kind: CountKind, confidence: float) -> float: ...

    def is_withheld(self, kind: CountKind, confidence: float) -> bool: ...

    def levels(self, kind: CountKind) -> Sequence[tuple[int, int, float, float]]: ...


@dataclass(frozen=True)
class RunView:
    """It does not change as the run goes on, so any thread or process may draw it."""

    uid: str
    plan: str
    measures_trees: bool
    simulated: bool
    remark: str
    complete: bool
    running: bool
    phase: str
    distribution: str
    """The one measured last."""
    confidence: float
    favour: CountKind
    calibration: Calibration
    moments: Sequence[Moment]
    """Oldest first, and ending with the present."""
    designs: Mapping[str, Design]
    """Of each distribution's last sweep that counted."""
    scouted: frozenset[str]
    """The distributions whose tree is only the ridge plan's coarse scout."""
    joints: Mapping[str, Joint] = field(default_factory=dict)
    """The measured distributions. A fit takes seconds, so a live view has none."""

    @property
    def now(self) -> Moment:
        return self.moments[-1]

    @property
    def level(self) -> str:
        return f"{self.confidence * 100:.10g}% confidence"

    def is_withheld(self, kind: CountKind) -> bool:
        """Whether to show no bound, estimate or entropy from these counts."""
        return self.now.is_withheld(kind, self.confidence)

    def shows_estimate(self, kind: CountKind) -> bool:
        """A scout's estimate is another quantity, and is left out as well."""
        is_own = self.measures_trees or self.now.from_weights
        return is_own and not self.is_withheld(kind)

    def origin(self, with_remark: bool = True) -> str:
        """Where the data come from, to go with every figure and table."""
        unfinished = ", so far" if self.running else ", incomplete"
        return (
            f"{'Simulated run' if self.simulated else 'Run'} {self.uid[:8]}, "
            f"{self.plan} plan, {format_duration(self.now.bench_seconds)}"
            f"{'' if self.complete else unfinished}. "
            f"{self.remark if with_remark else ''}"
        ).strip()

    def tree(self, name: str) -> Leaves:
        leaves = self.now.leaves[name]
        if leaves is None:
            raise NothingToDraw(f"{name} has not been measured")
        return leaves

    def trees(self) -> dict[str, Leaves]:
        """Those that have been measured, of which there is at least one."""
        trees = {name: leaves for name, leaves in self.now.leaves.items() if leaves}
        if not trees:
            raise NothingToDraw("nothing has been measured")
        return trees
