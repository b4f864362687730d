"""Certify entanglement from two tables of coincidence counts."""

from ..witness.certify import Bound
from .result import Analysis
from .two_bases import analyze

__all__ = ["Analysis", "Bound", "analyze"]
