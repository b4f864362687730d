"""A simulated source and instruments, on a virtual clock."""

from .clock import VirtualClock
from .flaws import Flaws
from .instruments import SimBasisSelector, SimCorrelator, SimMirrorArray, SimSlm
from .light import Source
from .orders import Orders
from .physics import Physics
from .ports import SimBothPortsTagger
from .tagger import SimBurstMirrors, SimTagger
from .wave_optics import Cone

__all__ = [
    "Cone",
    "Flaws",
    "Orders",
    "Physics",
    "SimBasisSelector",
    "SimBothPortsTagger",
    "SimBurstMirrors",
    "SimCorrelator",
    "SimMirrorArray",
    "SimSlm",
    "SimTagger",
    "Source",
    "VirtualClock",
]
