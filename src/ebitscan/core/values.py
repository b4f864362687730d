"""Check the numbers that a user gives, or that a document holds."""

import math
import sys
from numbers import Real
from typing import Any

import numpy as np

from .errors import InputError

_LARGEST = 1e15
"""No instrument gives more, and sums of squares stay finite below it."""


def number(
    name: str, value: Any, low: float, high: float = math.inf, *, ends: bool = True
) -> float:
    """Return `value` as a float between the limits, which it may equal if `ends`."""
    is_real = isinstance(value, Real) and not isinstance(value, bool)
    if is_real and abs(value) <= sys.float_info.max:
        found = float(value)
        if low < found < high or (ends and found in (low, high)):
            return found
    if high == math.inf:
        wanted = f"at least {low:g}" if ends else f"above {low:g}"
    else:
        wanted = f"{'' if ends else 'strictly '}between {low:g} and {high:g}"
    raise InputError(f"{name} must be a number {wanted}, not {value!r}")


def are_amounts(values: Any) -> bool:
    """Return whether all of `values` could be counts, rates or times."""
    if isinstance(values, float):
        return 0 <= values < _LARGEST
    found = np.asarray(values)
    if found.dtype.kind not in "iuf":
        return False
    # These also find a NaN, and are quicker than min and max on one histogram.
    return 0 <= found.item(found.argmin()) <= found.item(found.argmax()) < _LARGEST


def whole_number(name: str, value: Any, low: int, high: float = math.inf) -> int:
    """Return `value` as an integer between the limits, which it may equal."""
    if type(value) is int and low <= value <= min(high, _LARGEST):
        return value
    if number(name, value, low, high) != int(value):
        raise InputError(f"{name} must be a whole number, not {value!r}")
    return int(value)
