"""From a run's documents to its distributions and E_f."""

from .store.replaying import replay
from .tables.result import TableResult
from .tables.view import TableView
from .tables.witness import TableWitness
from .views.callbacks import (
    AlignmentView,
    Bound,
    LiveView,
    Progress,
    Result,
    Witness,
)

__all__ = [
    "AlignmentView",
    "Bound",
    "LiveView",
    "Progress",
    "Result",
    "TableResult",
    "TableView",
    "TableWitness",
    "Witness",
    "replay",
]
