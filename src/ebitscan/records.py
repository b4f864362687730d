"""What a run's start document says. A shipped recipe has imported it from here."""

from .core.records import Experiment

__all__ = ["Experiment"]
