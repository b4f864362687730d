"""All that a report or an export says of a run, taken at one moment."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from ...core.records import KEY, Experiment
from ..results.result import Result
from ..results.view import RunView

_NOT_METADATA = (KEY, "uid", "time", "plan_args", "plan_type", "hints", "versions")


@dataclass(frozen=True)
class ReportData:
    result: Result
    view: RunView
    start: Mapping[str, Any]
    """The start document of the run's first part."""
    window: float | None
    """The coincidence window asked for, if not the run's own."""
    modes: frozenset[str]
    """How the run's parts were measured."""

    def budget(self) -> list[tuple[str, float, float | None]]:
        """Each cause, the ebits lost to it, and what an error of 1% would be worth."""
        budget = self.result.budget
        if budget is None:
            return []
        # Added to the raw figure, the accidentals would give the subtracted one.
        hidden = "accidentals" if self.view.is_withheld("subtracted") else None
        lost = (item for item in budget.lost.items() if item[0] != hidden)
        return [(cause, ebits, budget.one_percent.get(cause)) for cause, ebits in lost]

    def settings(self) -> dict[str, dict[str, Any]]:
        """By section, with nested keys joined by dots."""
        experiment, calibration = (
            Experiment.from_start(self.start),
            self.view.calibration,
        )
        began = datetime.fromtimestamp(self.start["time"], UTC)
        own = {k: v for k, v in self.start.items() if k not in _NOT_METADATA}
        sections = {
            "metadata": {"started": f"{began:%Y-%m-%d %H:%M:%S} UTC", **own},
            "plan": {**experiment.settings, "mode": experiment.mode},
            "calibration": {
                "window_ns": calibration.windows.window_ns,
                **calibration.to_document(),
            },
            "bench": experiment.bench,
            "versions": experiment.versions,
        }
        return {name: dict(_flattened(items)) for name, items in sections.items()}


def _flattened(items: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in items.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield (
                f"{prefix}{key}",
                value.tolist() if hasattr(value, "tolist") else value,
            )
