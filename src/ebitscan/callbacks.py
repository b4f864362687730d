"""From a run's documents to its distributions and E_f."""

from .views.callbacks import (
    AlignmentView,
    Bound,
    LiveView,
    Progress,
    Result,
    Witness,
    replay,
)

__all__ = [
    "AlignmentView",
    "Bound",
    "LiveView",
    "Progress",
    "Result",
    "Witness",
    "replay",
]
