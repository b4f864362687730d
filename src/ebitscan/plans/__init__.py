"""Bluesky plans that measure entanglement."""

from .alignment import align_scan
from .calibration import calibration_scan, checkup_scan
from .quadtree import quadtree_scan
from .resume import resume_scan
from .ridge import ridge_scan
from .table import resume_table_scan, table_scan

__all__ = [
    "align_scan",
    "calibration_scan",
    "checkup_scan",
    "quadtree_scan",
    "resume_scan",
    "resume_table_scan",
    "ridge_scan",
    "table_scan",
]
