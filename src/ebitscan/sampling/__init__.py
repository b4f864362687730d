"""What to measure next. A sampler proposes batches, and sees only their counts."""

from ..core.records import Goal
from .batches import Batch, Budget, Sampler
from .controls import Controlled
from .quadtree import QuadtreeSampler
from .ridge import RidgeSampler

__all__ = [
    "Batch",
    "Budget",
    "Controlled",
    "Goal",
    "QuadtreeSampler",
    "RidgeSampler",
    "Sampler",
]
