"""Tell a queue server the plans' limits, so that it refuses bad values at once."""

from collections.abc import Callable
from inspect import signature
from typing import Any, TypeVar

from ..devices.hydraharp import LONGEST_DWELL
from ..records.experiment import LONGEST_RUN
from ._compat import annotate_for_queue

PlanFunction = TypeVar("PlanFunction", bound=Callable[..., Any])

_TINY = 1e-9
"""The server's ranges include their ends, so this stands in for "above 0"."""
_POWERS_OF_TWO = [2**n for n in range(12)]
_LIMITS: dict[str, dict[str, Any]] = {
    "bench": {"annotation": "Device", "devices": {"Device": ["__READABLE__:.*"]}},
    "seconds": {"min": _TINY, "max": LONGEST_RUN},
    "alpha": {"min": 0, "max": 1},
    "beta": {"min": 0, "max": 100},
    "gamma": {"min": 0, "max": 1},
    "dwell": {"min": 0.001, "max": LONGEST_DWELL},
    "max_resolution": {"annotation": f"typing.Literal{_POWERS_OF_TWO} | None"},
    "sweeps": {"min": 1},
    "target_error": {"min": _TINY},
    "target": {"min": _TINY},
    "confidence": {"min": _TINY, "max": 1 - _TINY},
    "detectors": {
        "annotation": "list[Detector] | None",
        "devices": {"Detector": ["__READABLE__:?.*"]},
    },
}


def with_queue_limits(plan: PlanFunction) -> PlanFunction:
    """Give a plan the limits of those parameters that it has."""
    names = signature(plan).parameters.keys() & _LIMITS.keys()
    annotate_for_queue(plan, {name: _LIMITS[name] for name in names})
    return plan
