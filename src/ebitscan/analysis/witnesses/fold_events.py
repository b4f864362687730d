"""A table of counts as a list of events that can be dealt into folds."""

import hashlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...core.records import Floats

Counts = NDArray[np.int64]

CHUNK = 1 << 16
"""Cells handled at once, so that temporary arrays stay in the cache."""


@dataclass(frozen=True)
class CountTable:
    """What was measured in one basis, indexed ``[a, b]``.

    `accidentals` were counted in a window `ratio` times as large as that of
    `counts`. `exposure` is each cell's time, in any unit; None if all are equal.
    """

    counts: Floats
    accidentals: Floats | None = None
    ratio: float = 1.0
    exposure: Floats | None = None

    def rates(self) -> Floats:
        """The counts less any accidentals, scaled to the shortest exposure."""
        net = self.counts
        if self.accidentals is not None:
            net = net - self.accidentals / self.ratio
        if self.exposure is None:
            return net
        return net * (self.exposure.min() / self.exposure)

    def transposed(self) -> "CountTable":
        return CountTable(
            self.counts.T,
            None if self.accidentals is None else self.accidentals.T,
            self.ratio,
            None if self.exposure is None else self.exposure.T,
        )


class Events:
    """The cells of a table that hold any event.

    An event in layer ``k`` of cell ``m`` adds ``signs[k] * gains[m]`` to the cell's
    rate. Layer 0 holds the coincidences, and layer 1 any accidentals.
    """

    def __init__(self, table: CountTable) -> None:
        layers, self.signs = [table.counts], [1.0]
        occupied = table.counts > 0
        if table.accidentals is not None:
            layers.append(table.accidentals)
            self.signs.append(-1 / table.ratio)
            occupied |= table.accidentals > 0
        self.shape: tuple[int, int] = table.counts.shape
        self.rows, self.columns = (i.astype(np.int32) for i in np.nonzero(occupied))
        self.counts: Counts = np.empty((len(layers), self.rows.size), dtype=np.int64)
        for counts, layer in zip(self.counts, layers, strict=True):
            counts[:] = layer[occupied]
        self.total = int(self.counts.sum())
        # No gain exceeds 1, not even in a cell that is empty: stakes rely on that.
        self.gains: Floats = np.broadcast_to(1.0, self.rows.shape)
        if table.exposure is not None:
            self.gains = table.exposure.min() / table.exposure[occupied]

    def chunks(self) -> Iterator[slice]:
        return (slice(i, i + CHUNK) for i in range(0, self.rows.size, CHUNK))

    def digest(self) -> bytes:
        """A fingerprint of the counts, whatever their type or memory layout."""
        fingerprint = hashlib.sha256()
        for numbers in (self.rows, self.columns, self.counts):
            little_endian = numbers.dtype.newbyteorder("<")
            fingerprint.update(np.ascontiguousarray(numbers, little_endian).data)
        return fingerprint.digest()


def dealer(bags: Iterable[Events]) -> np.random.Generator:
    """The random numbers that deal these events into folds."""
    # Seeding from the counts makes the result repeatable, and still gives different
    # data unrelated deals, which one fixed seed would not.
    seed = hashlib.sha256(b"".join(bag.digest() for bag in bags)).digest()
    return np.random.default_rng(int.from_bytes(seed, "little"))
