"""A strict decoder of the DLPC900's images, written from TI's guide DLPU018."""

import functools
import io

import numpy as np

WIDTH, HEIGHT = 1920, 1080


class BadImageError(Exception):
    pass


def _require(condition):
    if not condition:
        raise BadImageError


@functools.lru_cache(maxsize=32)
def decode(file):
    """Return the image's rows from the top, each as three bytes to a pixel."""
    stream = io.BytesIO(file)

    def take(count):
        data = stream.read(count)
        _require(len(data) == count)
        return data

    def whole(count):
        return int.from_bytes(take(count), "little")

    def length():
        low = take(1)[0]
        return low if low < 128 else low - 128 + 128 * take(1)[0]

    _require(take(4) == bytes.fromhex("53706c64") and len(file) % 4 == 0)
    _require((whole(2), whole(2), whole(4)) == (WIDTH, HEIGHT, len(file) - 48))
    _require(take(8) == 8 * b"\xff" and whole(4) == 0 and whole(1) in (0, 1))
    _require((whole(1), whole(1), whole(21)) == (2, 1, 0))
    rows, row = [], b""
    while True:
        if count := length():
            row += take(3) * count
        elif (count := length()) == 0:
            _require(rows and not row)
        elif count > 1:
            row += take(3 * count)
        elif count := length():
            _require(rows and len(row) + 3 * count <= 3 * WIDTH)
            row += rows[-1][len(row) : len(row) + 3 * count]
        else:
            break
        _require(len(row) <= 3 * WIDTH)
        if len(row) == 3 * WIDTH:
            rows.append(row)
            row = b""
    padding = stream.read()
    _require(len(rows) == HEIGHT and not row and len(padding) < 4 and not any(padding))
    return rows


class Image:
    """Decoded rows, from which mirrors can be read quickly."""

    def __init__(self, rows=(bytes(3 * WIDTH),) * HEIGHT):
        self.rows = list(rows)
        numbers = {}
        self._which = np.array([numbers.setdefault(r, len(numbers)) for r in self.rows])
        self._pixels = np.frombuffer(b"".join(numbers), np.uint8).reshape(-1, WIDTH, 3)

    def bits(self, byte, bit, rows, columns):
        return self._pixels[self._which[rows][:, None], columns, byte] >> bit & 1 == 1
