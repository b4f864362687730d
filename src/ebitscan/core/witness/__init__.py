"""From the weights and counts of sweeps to a limit on the entropies."""

from .bound import entangled_dimension
from .entropy import conditional_entropy

__all__ = ["conditional_entropy", "entangled_dimension"]
