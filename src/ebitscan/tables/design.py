"""What a table scan measures and states. All of it is fixed before the first count."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ..core.errors import InputError
from ..core.records.experiment import is_table_scan, reading_header
from ..core.values import number, whole_number
from .bases import most_bases

LARGEST_DIMENSION = 256
MOST_ROWS = 5_000_000
LARGEST_RATIO = 1000


class Cell(NamedTuple):
    """One pair of projections."""

    basis_a: int
    outcome_a: int
    basis_b: int
    outcome_b: int


@dataclass(frozen=True)
class Design:
    """The arguments of `table_scan`. Making one checks them."""

    dimension: int
    bases: int
    rounds: int
    seed: int
    efficiency_ratio: float
    trust: str
    overlap: float | None
    confidence: float

    def __post_init__(self) -> None:
        d = whole_number("dimension", self.dimension, 2, LARGEST_DIMENSION)
        most, overlap = most_bases(d), self.overlap
        bases: Any = self.bases
        if isinstance(bases, str) and bases.strip().lower() == "all":
            bases = d + 1
        if (bases := whole_number('bases, unless it is "all",', bases, 2)) > most:
            why = "has no more" if most > d else "is no prime, so we supply no more"
            raise InputError(f"give at most {most} bases: the dimension {d} {why}")
        if self.trust not in ("alice", "both"):
            raise InputError(f"trust must be 'alice' or 'both', not {self.trust!r}")
        vars(self).update(
            dimension=d,
            bases=bases,
            # The scatter between the rounds is what shows a drift.
            rounds=whole_number("rounds", self.rounds, 2),
            seed=whole_number("seed", self.seed, 0, 2**48),
            efficiency_ratio=number(
                "efficiency_ratio", self.efficiency_ratio, 1, LARGEST_RATIO
            ),
            overlap=None if overlap is None else number("overlap", overlap, 1 / d, 1),
            confidence=number("confidence", self.confidence, 0, 1 - 1e-12, ends=False),
        )
        if (rows := self.rounds * self.size) > MOST_ROWS:
            raise InputError(
                f"this scan has {rows:,} rows, and the limit is {MOST_ROWS:,}; give "
                "fewer rounds or bases"
            )

    @classmethod
    def from_start(cls, start: Mapping[str, Any]) -> Self:
        with reading_header(start) as header:
            if is_table_scan(start):
                return cls(**{k: header["settings"][k] for k in cls.__annotations__})
        raise InputError(f"run {start['uid'][:8]} is no table scan")

    @cached_property
    def crossed(self) -> list[tuple[int, int]]:
        """Alice's basis and Bob's in each control: every basis meets the next."""
        # Bob takes basis 0, whose states are flat in the others for any spectrum.
        pairs = [(basis + 1, basis) for basis in range(self.bases - 1)]
        return pairs + [(self.bases - 1, 0)] * (self.bases > 2)

    @property
    def herald(self) -> int:
        """Bob's outcome in the controls. A middle mode is seldom a dim one."""
        return self.dimension // 2

    @property
    def table_cells(self) -> int:
        return self.bases * self.dimension**2

    @property
    def size(self) -> int:
        """The cells of one round: the tables, then one column for each control."""
        return self.table_cells + len(self.crossed) * self.dimension

    def cell(self, place: int) -> Cell:
        d = self.dimension
        if place < self.table_cells:
            basis, rest = divmod(place, d * d)
            return Cell(basis, rest // d, basis, rest % d)
        control, outcome = divmod(place - self.table_cells, d)
        alice, bob = self.crossed[control]
        return Cell(alice, outcome, bob, self.herald)

    def place(self, cell: Cell) -> int:
        """Undo `cell`. Raise a ValueError for a cell that is not in this design."""
        d, (alice, a, bob, b) = self.dimension, cell
        place = (alice * d + a) * d + b
        if alice != bob:
            place = self.table_cells + self.crossed.index((alice, bob)) * d + a
        if not 0 <= place < self.size or self.cell(place) != cell:
            raise ValueError(f"{cell} is not in the design")
        return place

    def order(self, round_: int) -> NDArray[np.int64]:
        """Return the places of a round's cells, in that round's own random order."""
        return np.random.default_rng([self.seed, round_]).permutation(self.size)
