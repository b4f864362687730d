"""A small protocol for each instrument, and the real instruments behind them."""

from .protocols import BasisSelector, Clock, Correlator, Exposure, MirrorArray
from .registry import Make, Settings

__all__ = [
    "BasisSelector",
    "Clock",
    "Correlator",
    "Exposure",
    "Make",
    "MirrorArray",
    "Settings",
]
