"""PicoQuant's HHLib."""

from ..picoquant import NO_DEVICE, Library
from ..picoquant import LibraryError as HHLibError

__all__ = ["NAME", "NO_DEVICE", "HHLib", "HHLibError"]

NAME = "HydraHarp"


class HHLib(Library):
    name, prefix = NAME, "HH"
    linux_places = ("libhh400.so", "/usr/local/lib64/hh400/hhlib.so")
