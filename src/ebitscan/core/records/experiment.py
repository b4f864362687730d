"""What a run's start document says of the plan, the bench and its calibration."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from ..durations import parse_duration
from ..errors import InputError
from ..values import number, whole_number
from .calibration import Calibration
from .names import COUNT_KINDS, FORMAT, KEY, CountKind

LONGEST_RUN = 366 * 86400.0


@dataclass(frozen=True)
class Goal:
    """What a run is after."""

    confidence: float = 0.99
    favour: CountKind = "subtracted"
    target: float | None = None
    """Ebits, from the favoured counts, at which the run will stop."""


@dataclass(frozen=True)
class Experiment:
    """One part of a run. Making one checks the settings that all plans share."""

    plan: str
    settings: Mapping[str, Any]
    """The plan's arguments."""
    calibration: Calibration
    bench: Mapping[str, Any]
    """The bench's description."""
    mode: str = "fly"
    versions: Mapping[str, str] = field(default_factory=dict)
    part: int = 0
    previous: str | None = None
    first: str | None = None
    keeps_best: bool = True
    """Whether the bound is the best so far. Early runs gave the latest instead."""
    seconds: float = field(init=False)
    goal: Goal = field(init=False)
    simulated: bool = field(init=False)

    def __post_init__(self) -> None:
        given = self.settings
        favour, target = given["favour"], given["target"]
        if favour not in COUNT_KINDS:
            raise InputError(f"favour must be 'subtracted' or 'raw', not {favour!r}")
        if not isinstance(self.bench["simulated"], bool):
            raise InputError("bench.simulated must be true or false")
        seconds = given["seconds"]
        seconds = parse_duration(seconds) if isinstance(seconds, str) else seconds
        seconds = number("the time in seconds", seconds, 0, LONGEST_RUN, ends=False)
        goal = Goal(
            number("confidence", given["confidence"], 0, 1, ends=False),
            favour,
            None if target is None else number("target", target, 0, ends=False),
        )
        settings = {**given, "seconds": seconds, **vars(goal)}
        simulated = self.bench["simulated"]
        vars(self).update(
            settings=settings, seconds=seconds, goal=goal, simulated=simulated
        )

    @property
    def bench_name(self) -> str:
        return str(self.bench.get("name", ""))

    @property
    def remark(self) -> str:
        return str(self.bench.get("settings", {}).get("remark", ""))

    @property
    def measures_trees(self) -> bool:
        """Whether the paper's estimate applies. Otherwise a tree is only a scout."""
        return self.plan == "quadtree"

    @property
    def format(self) -> int:
        """The lowest format that holds this run. Format 1 has no measured live time."""
        return 1 if self.calibration.guard_ns is None else 2

    def to_header(self) -> dict[str, Any]:
        """Return our entry of the start document."""
        return {
            "format": self.format,
            **{key: getattr(self, key) for key in _TEXTS},
            **{key: dict(getattr(self, key)) for key in _TABLES},
            "calibration": self.calibration.to_document(),
            "part": self.part,
            "keeps_best": self.keeps_best,
        }

    @classmethod
    def from_start(cls, start: Mapping[str, Any]) -> Self:
        """Parse a start document. Unknown keys are skipped, and known ones checked."""
        header, uid = start.get(KEY), str(start.get("uid"))[:8]
        if not isinstance(header, Mapping) or not isinstance(header.get("format"), int):
            plan = start.get("plan_name", "another plan")
            raise InputError(
                f"run {uid} is no entanglement scan: it was made by {plan}"
            )
        if header["format"] > FORMAT:
            raise InputError(
                f"run {uid} has format {header['format']}, from a newer ebitscan; this "
                f"one reads up to format {FORMAT}. Upgrade ebitscan to open it"
            )
        try:
            entries: dict[str, Any] = {key: dict(header[key]) for key in _TABLES}
            entries |= {key: header[key] and str(header[key]) for key in _TEXTS}
            experiment = cls(
                **entries,
                calibration=Calibration.from_document(header["calibration"]),
                part=whole_number("part", header["part"], 0),
                keeps_best=header.get("keeps_best") is True,
            )
        except KeyError as error:
            raise InputError(f"the start document of run {uid} lacks {error}") from None
        except (AttributeError, TypeError, ValueError) as error:
            raise InputError(f"the start document of run {uid}: {error}") from None
        if header["format"] != experiment.format:
            has = "has no" if experiment.calibration.guard_ns is None else "has a"
            raise InputError(
                f"run {uid} {has} guard_ns, which contradicts its format "
                f"{header['format']}"
            )
        return experiment


_TEXTS = ("plan", "mode", "previous", "first")
_TABLES = ("settings", "bench", "versions")
