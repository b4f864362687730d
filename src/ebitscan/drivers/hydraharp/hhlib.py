"""PicoQuant's HHLib."""

from ..picoquant import Library

NAME = "HydraHarp"


class HHLib(Library):
    name, prefix = NAME, "HH"
    linux_places = ("libhh400.so", "/usr/local/lib64/hh400/hhlib.so")
