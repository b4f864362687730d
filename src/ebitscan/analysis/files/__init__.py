"""Readers of users' files: tables of counts, text, and PicoQuant recordings."""

from .tables import read_table
from .text import read_text

__all__ = ["read_table", "read_text"]
