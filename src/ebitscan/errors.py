"""Errors whose message is written for the user."""

from .core.errors import EbitscanError, InputError, InstrumentError, StoreError

__all__ = ["EbitscanError", "InputError", "InstrumentError", "StoreError"]
