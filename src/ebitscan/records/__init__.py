"""What a run's documents hold, and how to read them back."""

from .calibration import Calibration, Windows
from .names import (
    AXES,
    CONJUGATE,
    DISTRIBUTIONS,
    FIGURES,
    FORMAT,
    KEY,
    MONITOR,
    NAMES,
    SIDES,
    Figure,
    Floats,
)
from .parts import Run, run_parts
from .reader import Block, RunReader, run_header
from .rows import COLUMNS, Node, Request, Rows
from .sweeps import Design, Sweep

__all__ = [
    "AXES",
    "COLUMNS",
    "CONJUGATE",
    "DISTRIBUTIONS",
    "FIGURES",
    "FORMAT",
    "KEY",
    "MONITOR",
    "NAMES",
    "SIDES",
    "Block",
    "Calibration",
    "Design",
    "Figure",
    "Floats",
    "Node",
    "Request",
    "Rows",
    "Run",
    "RunReader",
    "Sweep",
    "Windows",
    "run_header",
    "run_parts",
]
