"""What a run's documents hold, and how to read them back."""

from .calibration import Calibration
from .experiment import Experiment, Goal
from .layout import Layout
from .names import (
    COUNT_KINDS,
    FORMAT,
    KEY,
    MONITOR,
    NAMES,
    SIDES,
    CountKind,
    Floats,
)
from .reader import Note
from .rows import COLUMNS, Node, Request, Rows
from .sweeps import Block, Design, Sweep
from .windows import Windows

__all__ = [
    "COLUMNS",
    "COUNT_KINDS",
    "FORMAT",
    "KEY",
    "MONITOR",
    "NAMES",
    "SIDES",
    "Block",
    "Calibration",
    "CountKind",
    "Design",
    "Experiment",
    "Floats",
    "Goal",
    "Layout",
    "Node",
    "Note",
    "Request",
    "Rows",
    "Sweep",
    "Windows",
]
