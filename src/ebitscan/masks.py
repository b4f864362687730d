"""One-dimensional binary masks, and their text form."""

from .core.masks import decode, encode

__all__ = ["decode", "encode"]
