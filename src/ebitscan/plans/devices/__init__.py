"""Ophyd devices over the drivers, real or simulated, and the bench that groups them."""

from .basis import BasisSelector
from .bench import Bench
from .dmd import Dmd
from .hydraharp import HydraHarp

__all__ = ["BasisSelector", "Bench", "Dmd", "HydraHarp"]
