"""Load PicoQuant's HHLib and turn its return codes into errors."""

import ctypes
import sys
import threading
from typing import Any

from ...errors import InstrumentError

NAME = "HydraHarp"
NO_DEVICE = -1

# HHLib is not re-entrant, even across devices.
_lock = threading.RLock()

_ADVICE = {
    -2: "Close PicoQuant's software and any other program that uses it.",
    -9: "Install the HHLib release that matches the device's firmware.",
    -17: "Check the values in [lab.hydraharp].",
    -46: "Let it warm up, then try again.",
    **dict.fromkeys(range(-38, -31), "Check its USB cable, then switch it off and on."),
}


class HHLibError(InstrumentError):
    """A function of HHLib returned the negative `code`."""

    code: int


def _usual_places() -> list[str]:
    if sys.platform == "win32":
        return ["hhlib64.dll" if sys.maxsize > 2**32 else "hhlib.dll"]
    return ["libhh400.so", "/usr/local/lib64/hh400/hhlib.so"]


def _load(places: list[str]) -> ctypes.CDLL:
    reasons = []
    for place in places:
        try:
            if sys.platform == "win32":
                return ctypes.WinDLL(place)
            return ctypes.CDLL(place)
        except (OSError, ValueError) as error:
            reasons.append(str(error))
    raise InstrumentError(
        f"{NAME}: cannot load HHLib ({'; '.join(reasons)}). Install PicoQuant's "
        "HHLib 3, or set lab.hydraharp.library to its path."
    )


class HHLib:
    """The library at `path`, or in its usual places if that is empty."""

    def __init__(self, path: str) -> None:
        self._library = _load([path] if path else _usual_places())
        version = self.text("GetLibraryVersion")
        if version.startswith(("0.", "1.", "2.")):
            raise InstrumentError(
                f"{NAME}: HH_GetLibraryVersion gives {version}. Install HHLib 3."
            )

    def call(self, function: str, *arguments: Any) -> None:
        """Call ``HH_<function>``. Python integers are passed as C ``int``."""
        code = self._invoke(function, *arguments)
        if code < 0:
            meaning = ctypes.create_string_buffer(64)
            self._invoke("GetErrorString", meaning, code)
            error = HHLibError(
                f"{NAME}: HH_{function} failed with error {code} "
                f"({meaning.value.decode('latin-1')}). {_ADVICE.get(code, '')}".rstrip()
            )
            error.code = code
            raise error

    def integer(self, function: str, *arguments: Any) -> int:
        """Call a function whose last argument receives an ``int``."""
        result = ctypes.c_int()
        self.call(function, *arguments, ctypes.byref(result))
        return result.value

    def real(self, function: str, *arguments: int) -> float:
        """Call a function whose last argument receives a ``double``."""
        result = ctypes.c_double()
        self.call(function, *arguments, ctypes.byref(result))
        return result.value

    def text(self, function: str, *arguments: int) -> str:
        """Call a function whose last argument receives a short string."""
        result = ctypes.create_string_buffer(64)
        self.call(function, *arguments, result)
        return result.value.decode("latin-1")

    def _invoke(self, function: str, *arguments: Any) -> int:
        try:
            entry = getattr(self._library, f"HH_{function}")
        except AttributeError:
            raise InstrumentError(
                f"{NAME}: the library has no HH_{function}, so it is not HHLib 3. "
                "Check lab.hydraharp.library."
            ) from None
        with _lock:
            return entry(*arguments)
