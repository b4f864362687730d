"""Place masks on the chip, and pack 24 of them into an image in enhanced RLE."""

import struct

import numpy as np
from numpy.typing import NDArray

from ...core.errors import InputError
from ..protocols import Axis
from .settings import CHIP_COLUMNS, CHIP_ROWS, Dlpc900Settings

PLANES = 24
_USUAL_MIRRORS = 1024
_CHIP = {"origin_column": CHIP_COLUMNS, "origin_row": CHIP_ROWS}
_END_OF_ROW, _COPY, _END_OF_IMAGE = b"\0\0", b"\0\1", b"\0\1\0"
_HEADER_BYTES = 48
_ENHANCED_RLE = 2

Run = tuple[int, bytes]
"""So many mirrors in a line, and the three bytes of their 24 planes."""


class Layout:
    """The square of mirrors that shows the masks. `table` names it in errors."""

    def __init__(self, table: str, settings: Dlpc900Settings, pixels: int) -> None:
        self._table = table
        self._settings = settings
        self.mirrors_per_pixel = settings.mirrors_per_pixel or max(
            1, _USUAL_MIRRORS // max(1, pixels)
        )
        self._side = pixels * self.mirrors_per_pixel
        if not 0 < self._side <= CHIP_ROWS:
            raise InputError(
                f"A DLP6500 has {CHIP_ROWS} rows, so it cannot show {pixels} pixels of "
                f"{self.mirrors_per_pixel} mirrors each. Correct optics.pixels or "
                f"{table}.mirrors_per_pixel."
            )
        self._origins: dict[str, int] = {}
        for key, length in _CHIP.items():
            spare, origin = length - self._side, getattr(settings, key)
            self._origins[key] = spare // 2 if origin is None else origin
            if self._origins[key] > spare:
                raise InputError(
                    f"{table}.{key} = {origin} puts the masks off the chip: with a "
                    f"side of {self._side} mirrors it is at most {spare}."
                )

    def recentring(self, axis: Axis, offset: float) -> str | None:
        """Return the setting that moves the masks by this share of their length."""
        key = self._key(axis)
        now = self._origins[key]
        shift = (-offset if self._flipped(axis) else offset) * self._side
        origin = round(min(max(now + shift, 0), _CHIP[key] - self._side))
        worthwhile = abs(origin - now) >= self._side / 64
        return f"{self._table}.{key} = {origin}" if worthwhile else None

    def image(self, masks: NDArray[np.bool_], axis: Axis) -> bytes:
        """Return the file of up to 24 masks, each in the plane of its index."""
        stripes = self._stripes(masks, axis)
        closed = (b"\xff" if self._settings.invert else b"\0") * 3
        left, top = self._origins["origin_column"], self._origins["origin_row"]
        before = _repeat(left, closed)
        after = _repeat(CHIP_COLUMNS - left - self._side, closed)
        if self._key(axis) == "origin_column":
            bands = [(self._side, b"".join(_repeat(*run) for run in stripes))]
        else:
            bands = [(rows, _repeat(self._side, pixel)) for rows, pixel in stripes]
        blank = _repeat(CHIP_COLUMNS, closed)
        return self._file(
            [
                (top, blank),
                *((rows, before + middle + after) for rows, middle in bands),
                (CHIP_ROWS - top - self._side, blank),
            ]
        )

    def _stripes(self, masks: NDArray[np.bool_], axis: Axis) -> list[Run]:
        # Spare planes are open, so that a dark pilot read from one gives itself away.
        planes = np.ones((PLANES, masks.shape[1]), dtype=bool)
        planes[: len(masks)] = masks[:, ::-1] if self._flipped(axis) else masks
        octets = np.packbits(planes ^ self._settings.invert, axis=0, bitorder="little")
        line = octets[[first // 8 for first in self._settings.plane_order]].T
        starts = np.flatnonzero(np.r_[True, (line[1:] != line[:-1]).any(axis=1)])
        lengths = np.diff(starts, append=len(line)) * self.mirrors_per_pixel
        values = line[starts].tobytes()
        return [(n, values[3 * k : 3 * k + 3]) for k, n in enumerate(lengths.tolist())]

    def _file(self, bands: list[tuple[int, bytes]]) -> bytes:
        """Join bands of equal rows. Each row but a band's first copies the last."""
        end = _END_OF_ROW if self._settings.end_rows else b""
        copy = _COPY + _count(CHIP_COLUMNS) + end
        data = b"".join(row + end + copy * (rows - 1) for rows, row in bands if rows)
        data += _END_OF_IMAGE
        data += bytes(-len(data) % 4)
        header = b"Spld" + struct.pack("<HHI", CHIP_COLUMNS, CHIP_ROWS, len(data))
        header += b"\xff" * 8 + bytes(5) + bytes([_ENHANCED_RLE, 1])
        return header.ljust(_HEADER_BYTES, b"\0") + data

    def _key(self, axis: Axis) -> str:
        across = (axis == "x") != self._settings.swap_axes
        return "origin_column" if across else "origin_row"

    def _flipped(self, axis: Axis) -> bool:
        return self._settings.flip_x if axis == "x" else self._settings.flip_y


def _count(number: int) -> bytes:
    return bytes([number] if number < 128 else [number & 0x7F | 0x80, number >> 7])


def _repeat(mirrors: int, pixel: bytes) -> bytes:
    return _count(mirrors) + pixel if mirrors else b""
