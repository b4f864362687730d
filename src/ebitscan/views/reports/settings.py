"""The error budget and the settings, as a report or an export lists them."""

from datetime import UTC, datetime
from typing import Any

from ...core.records import KEY, Experiment
from ..dotted_keys import flattened
from ..results.result import Result
from ..results.view import RunView

_NOT_METADATA = (KEY, "uid", "time", "plan_args", "plan_type", "hints", "versions")


def budget_rows(result: Result) -> list[tuple[str, float, float | None]]:
    """Each cause, the ebits lost to it, and what an error of 1% would be worth."""
    budget = result.budget
    if budget is None:
        return []
    # Added to the raw figure, the accidentals would give the subtracted one.
    hidden = "accidentals" if result.subtracted.reason else None
    lost = (item for item in budget.lost.items() if item[0] != hidden)
    return [(cause, ebits, budget.one_percent.get(cause)) for cause, ebits in lost]


def settings(view: RunView) -> dict[str, dict[str, Any]]:
    """Those of the first part, by section, with nested keys joined by dots."""
    experiment, calibration = Experiment.from_start(view.start), view.calibration
    began = datetime.fromtimestamp(view.start["time"], UTC)
    own = {k: v for k, v in view.start.items() if k not in _NOT_METADATA}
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
    return {
        name: {key: _plain(value) for key, value in flattened(items)}
        for name, items in sections.items()
    }


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else value
