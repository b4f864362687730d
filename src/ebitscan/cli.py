"""The ``ebitscan`` command."""

from .app.cli import main

__all__ = ["main"]
