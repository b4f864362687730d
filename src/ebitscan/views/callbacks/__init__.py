"""From a run's documents to its distributions and E_f."""

from ...core.certify import Bound
from ..results.result import Result
from .alignment import AlignmentView
from .live import LiveView
from .progress import Progress
from .witness import Witness

__all__ = [
    "AlignmentView",
    "Bound",
    "LiveView",
    "Progress",
    "Result",
    "Witness",
]
