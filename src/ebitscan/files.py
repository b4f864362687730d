"""Read users' tables of counts, and their text files."""

from .analysis.files import read_table, read_text

__all__ = ["read_table", "read_text"]
