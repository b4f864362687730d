"""One-dimensional binary masks, and their text form.

A mask is written as its runs of open pixels, like Python slices: ``"3:5,35:37"`` opens
pixels 3, 4, 35 and 36. The empty text opens nothing.
"""

import re
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .errors import InputError

__all__ = ["decode", "encode"]

_RUN = re.compile(r"\s*([0-9]{1,9}):([0-9]{1,9})\s*")


def encode(mask: ArrayLike) -> str:
    """Return the text form of a mask.

    Parameters
    ----------
    mask : array_like
        One row of zeros and ones.

    Returns
    -------
    str
        Its runs of open pixels.
    """
    opened = np.asarray(mask, dtype=bool)
    if opened.ndim != 1 or not (opened is mask or np.array_equal(mask, opened)):
        raise InputError("a mask is one row of zeros and ones")
    padded = np.zeros(len(opened) + 2, bool)
    padded[1:-1] = opened
    edges = (padded[1:] != padded[:-1]).nonzero()[0].tolist()
    return ",".join(map("{}:{}".format, edges[::2], edges[1::2]))


@lru_cache(maxsize=8192)
def decode(text: str, pixels: int) -> NDArray[np.bool_]:
    """Return the mask that a text describes.

    Parameters
    ----------
    text : str
        Runs of open pixels, such as ``"3:5,35:37"``.
    pixels : int
        The length of the mask.

    Returns
    -------
    numpy.ndarray
        Read-only, and true where a pixel is open.
    """
    mask = np.zeros(pixels, dtype=bool)
    for run in text.split(",") if text else ():
        match = _RUN.fullmatch(run)
        if not match or not int(match[1]) < int(match[2]) <= pixels:
            raise InputError(
                f"{run!r} is no run of a mask: write start:stop, within 0:{pixels}"
            )
        mask[int(match[1]) : int(match[2])] = True
    mask.flags.writeable = False
    return mask


def interval(start: int, span: int) -> str:
    """Return the text of `span` open pixels from `start` on."""
    return f"{start}:{start + span}"


def stack(texts: Sequence[str], pixels: int) -> NDArray[np.bool_]:
    """Decode masks into the rows of a matrix."""
    return np.array([decode(text, pixels) for text in texts]).reshape(-1, pixels)


@lru_cache(maxsize=8192)
def complement(text: str, pixels: int) -> str:
    """Return the mask that opens the pixels which `text` closes."""
    return encode(~decode(text, pixels))
