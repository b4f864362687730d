"""What a run's start document says of the plan, the bench and its calibration."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Literal, Self

from ..durations import in_seconds
from ..errors import InputError
from ..values import number, whole_number
from .calibration import Calibration
from .layout import Layout
from .names import COUNT_KINDS, FORMAT, KEY, NEWEST_FORMAT, TABLE_PLAN, CountKind

LONGEST_RUN = 366 * 86400.0
NO_FLAWS: Mapping[str, Any] = {
    **{key: {} for key in ("coupling", "leakage", "dead_time_ns", "beam_offset_px")},
    **{"dark_rate": 0.0, "delay_ns": 20.0, "jitter_ns": 0.05, "bin_ps": 250.0},
    **{"settle_s": 0.0, "drift": 0.0, "drift_period_s": 3600.0, "dropouts": []},
}
"""What a simulated bench's settings mean where they have no table of flaws."""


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
    estimator: Literal["paper", "weights"] = "weights"
    """What gives the estimate beside the bound: the trees, or the sweeps' weights."""
    drift_tolerance: float = 0.0
    extra_seconds: float = 0.0
    """The time given back so far, for work that an interruption cost."""
    added_seconds: float = 0.0
    """The time that the user added as this part began. `seconds` includes it."""
    format: int = FORMAT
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
        seconds = in_seconds(seconds)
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
    def deadline(self) -> float:
        """The bench time at which the run is to end."""
        return self.seconds + self.extra_seconds

    def to_header(self) -> dict[str, Any]:
        """Return our entry of the start document."""
        return {
            "format": NEWEST_FORMAT if self.calibration.needs_newest else self.format,
            **self.calibration.layout.to_header(),
            **{key: getattr(self, key) for key in (*_TEXTS, *_AMOUNTS)},
            **{key: dict(getattr(self, key)) for key in _TABLES},
            "calibration": self.calibration.to_document(),
            "part": self.part,
        }

    @classmethod
    def from_start(cls, start: Mapping[str, Any]) -> Self:
        """Parse a start document. Unknown keys are skipped, and known ones checked."""
        if is_table_scan(start):
            raise InputError(
                f"run {str(start.get('uid'))[:8]} is a table scan, and this needs a "
                "scan with masks. You can replay, export and report it, and continue "
                "it in Python with resume_table_scan and your own devices"
            )
        with reading_header(start) as header:
            header = _upgraded({"added_seconds": 0.0, **header})
            layout = Layout.from_header(header)
            entries: dict[str, Any] = {key: dict(header[key]) for key in _TABLES}
            entries |= {key: _text(header[key]) for key in _TEXTS}
            entries |= {key: number(key, header[key], 0) for key in _AMOUNTS}
            return cls(
                **entries,
                calibration=Calibration.from_document(header["calibration"], layout),
                part=whole_number("part", header["part"], 0),
                format=whole_number("format", header["format"], 1),
            )


def is_table_scan(start: Mapping[str, Any]) -> bool:
    header = start.get(KEY)
    return isinstance(header, Mapping) and header.get("plan") == TABLE_PLAN


@contextmanager
def reading_header(start: Mapping[str, Any]) -> Iterator[Mapping[str, Any]]:
    """Give our entry of a start document, and name the run in any error of parsing."""
    header, uid = start.get(KEY), str(start.get("uid"))[:8]
    if not isinstance(header, Mapping) or not isinstance(header.get("format"), int):
        plan = start.get("plan_name", "another plan")
        raise InputError(f"run {uid} is no entanglement scan: it was made by {plan}")
    if not isinstance(start.get("uid"), str):
        raise InputError("the run's start document has no uid")
    if header["format"] > NEWEST_FORMAT:
        raise InputError(
            f"run {uid} has format {header['format']}, from a newer ebitscan; this "
            f"one reads up to format {NEWEST_FORMAT}. Upgrade ebitscan to open it"
        )
    try:
        yield header
    except KeyError as error:
        raise InputError(f"the start document of run {uid} lacks {error}") from None
    except (AttributeError, TypeError, ValueError) as error:
        raise InputError(f"the start document of run {uid}: {error}") from None


_TEXTS = ("plan", "mode", "previous", "first", "estimator")
_AMOUNTS = ("drift_tolerance", "extra_seconds", "added_seconds")
_TABLES = ("settings", "bench", "versions")


def _text(value: Any) -> str | None:
    return None if value is None else str(value)


def _upgraded(header: Mapping[str, Any]) -> Mapping[str, Any]:
    """Add the keys that formats 1 and 2 took for granted."""
    if header["format"] >= 3:
        return header
    has_guard = header["calibration"].get("guard_ns") is not None
    if has_guard != (header["format"] == 2):
        raise InputError(
            f"it has {'a' if has_guard else 'no'} guard_ns, which contradicts its "
            f"format {header['format']}"
        )
    estimator = "paper" if header["plan"] == "quadtree" else "weights"
    granted = dict.fromkeys(_AMOUNTS, 0.0) | Layout().to_header()
    return {**header, **granted, "estimator": estimator}
