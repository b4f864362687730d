"""From a run's documents to its distributions and E_f."""

from .views.callbacks import Bound, LiveView, Progress, Result, Witness, replay

__all__ = ["Bound", "LiveView", "Progress", "Result", "Witness", "replay"]
