"""The ways to turn a sequence of masks into rows of a run."""

from .base import Backend, MaskSequence, Outcome
from .burst import BurstBackend
from .fly import FlyBackend
from .step import StepBackend

BACKENDS: dict[str, type[Backend]] = {
    "burst": BurstBackend,
    "fly": FlyBackend,
    "step": StepBackend,
}

__all__ = ["BACKENDS", "Backend", "MaskSequence", "Outcome"]
