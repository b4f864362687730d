"""Errors whose message is written for the user."""

__all__ = ["EbitscanError", "InputError", "InstrumentError", "StoreError"]


class EbitscanError(Exception):
    """A failure that the command reports in words, with exit code 1."""


class InputError(EbitscanError, ValueError):
    """Bad input from the user: exit code 2."""


class InstrumentError(EbitscanError):
    """An instrument failed. The message names the instrument and the command."""


class StoreError(EbitscanError):
    """A run could not be written, or its record is damaged."""
