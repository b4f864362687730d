"""Check the numbers and arrays given to `analyze`."""

import math
from contextlib import suppress
from typing import Any

import numpy as np

from ..core.errors import InputError
from ..core.records import Floats
from ..core.values import number
from .files.limits import check_cells, describe_shape

MAX_TOTAL = 2.0**53
MAX_RATIO = 1e9


def setting(name: str, value: Any, low: float, high: float = math.inf) -> float:
    """Anything that `float` takes, if it lies strictly between the limits."""
    with suppress(TypeError, ValueError, OverflowError):
        value = float(value)
    return number(name, value, low, high, ends=False)


def checked_table(
    value: Any, name: str, shape: tuple[int, ...] | None = None
) -> Floats:
    if np.ma.is_masked(value):
        raise InputError(f"{name}: cell {first_cell(value.mask)} is masked")
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"{name}: its rows differ in length") from None
    if array.ndim != 2:
        raise InputError(f"{name}: expected 2 dimensions, found {array.ndim}")
    check_cells(array.shape)
    if shape is not None and array.shape != shape:
        raise InputError(
            f"{name}: the shape is {describe_shape(array.shape)}, but that of the "
            f"counts is {describe_shape(shape)}"
        )
    if array.dtype.kind not in "biuf":
        array = _real_entries(array, name)
    table = array.astype(float, copy=False)
    for wrong, problem in (
        (np.isnan(table), "NaN"),
        (table < 0, "negative"),
        (table > MAX_TOTAL, "infinite or above 2^53"),
    ):
        if wrong.any():
            raise InputError(f"{name}: cell {first_cell(wrong)} is {problem}")
    if table.sum() > MAX_TOTAL:
        raise InputError(f"{name}: the total is above the limit of 2^53")
    return table


def _real_entries(array: Any, name: str) -> Floats:
    table = np.empty(array.shape)
    for index, entry in np.ndenumerate(array):
        try:
            parsed = complex(entry)
        except (TypeError, ValueError, OverflowError):
            parsed = 1j
        if parsed.imag:
            raise InputError(f"{name}: cell {list(index)} is '{entry}', not a count")
        table[index] = parsed.real
    return table


def checked_exposure(value: Any, name: str, shape: tuple[int, ...]) -> Floats | None:
    """Each cell's time, or None where they are all alike and so cancel."""
    if value is None:
        return None
    if np.isscalar(value):
        setting(name, value, 0)
        return None
    times = checked_table(value, name, shape)
    if not times.all():
        raise InputError(f"{name}: cell {first_cell(times == 0)} is zero")
    if times.max() > MAX_RATIO * times.min():
        raise InputError(f"{name}: times differ by more than {MAX_RATIO:g} to 1")
    return None if times.min() == times.max() else times


def first_cell(flags: Any) -> list[int]:
    return [int(i) for i in np.unravel_index(np.argmax(flags), flags.shape)]
