"""The Ophyd devices of a bench."""

from .plans.devices import BasisSelector, Bench, Dmd, HydraHarp

__all__ = ["BasisSelector", "Bench", "Dmd", "HydraHarp"]
