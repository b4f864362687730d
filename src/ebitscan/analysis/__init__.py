"""Certify entanglement from tables of coincidence counts."""

from ..core.certify import Bound
from .bounds import analyze
from .result import Analysis

__all__ = ["Analysis", "Bound", "analyze"]
