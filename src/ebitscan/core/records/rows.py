"""Acquisitions: what is asked for, and what comes back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ..masks import interval
from .calibration import Calibration
from .names import MONITOR, CountKind, Floats


class Node(NamedTuple):
    """A square of the joint grid: its first pixel on each side, and its span."""

    a: int
    b: int
    span: int

    def __str__(self) -> str:
        return f"{self.a},{self.b},{self.span}"

    @classmethod
    def parse(cls, text: str) -> Self:
        return cls(*map(int, text.split(",")))

    def masks(self) -> tuple[str, str]:
        return interval(self.a, self.span), interval(self.b, self.span)

    def children(self) -> list["Node"]:
        half = self.span // 2
        return [
            Node(self.a + i, self.b + j, half) for i in (0, half) for j in (0, half)
        ]

    def parent(self) -> "Node":
        span = 2 * self.span
        return Node(self.a - self.a % span, self.b - self.b % span, span)


class Request(NamedTuple):
    """One acquisition to make. The dwell is a whole number of milliseconds."""

    distribution: str
    phase: str
    mask_a: str
    mask_b: str
    dwell: float
    node: str = ""


COLUMNS = {
    "acquisition": "integer",
    "batch": "integer",
    "distribution": "string",
    "phase": "string",
    "mask_a": "string",
    "mask_b": "string",
    "dwell": "number",
    "node": "string",
    "coincidences": "integer",
    "accidentals": "integer",
    "singles_a": "number",
    "singles_b": "number",
    "bench_time": "number",
    "histogram": "array",
}
"""The primary stream's columns and their types."""


@dataclass(frozen=True)
class Rows:
    """Measured rows of one distribution, by column."""

    distribution: str
    phase: NDArray[np.object_]
    mask_a: NDArray[np.object_]
    mask_b: NDArray[np.object_]
    node: NDArray[np.object_]
    dwell: Floats
    coincidences: Floats
    accidentals: Floats
    singles_a: Floats
    singles_b: Floats
    bench_time: Floats
    histogram: NDArray[np.object_]
    live: Floats
    """The dwell less the dead time."""
    kappa: float

    @classmethod
    def from_columns(
        cls, columns: Mapping[str, Sequence[Any]], calibration: Calibration
    ) -> Self:
        arrays: dict[str, Any] = {
            key: np.array(columns[key], object if COLUMNS[key] == "string" else float)
            for key in KEPT_COLUMNS
            if key != "histogram"
        }
        arrays["histogram"] = np.fromiter(columns["histogram"], object)
        names = arrays.pop("distribution")
        live = calibration.live_share(arrays["singles_a"], arrays["singles_b"])
        return cls(
            distribution=names[0] if len(names) else "",
            live=arrays["dwell"] * live,
            kappa=calibration.windows.kappa,
            **arrays,
        )

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Return the rows of all `parts`, which are of one distribution."""
        columns = ([getattr(p, column.name) for p in parts] for column in fields(cls))
        whole: Any = [np.concatenate(c) if np.ndim(c[0]) else c[0] for c in columns]
        return cls(*whole)

    def __len__(self) -> int:
        return len(self.dwell)

    def select(self, which: Any) -> Self:
        values = (getattr(self, column.name) for column in fields(self))
        return type(self)(
            *(v[which] if isinstance(v, np.ndarray) else v for v in values)
        )

    def are_open(self, pixels: int) -> NDArray[np.bool_]:
        """Return which rows have all mirrors open on both sides."""
        everything = interval(0, pixels)
        return (self.mask_a == everything) & (self.mask_b == everything)

    def without_monitors(self) -> Self:
        return self.select(self.phase != MONITOR)

    def signal(self, kind: CountKind) -> tuple[Floats, Floats]:
        """The counts that enter `kind`, and their variance."""
        return net_counts(self.coincidences, self.accidentals, self.kappa, kind)


KEPT_COLUMNS = [key for key in COLUMNS if key not in ("acquisition", "batch")]


def net_counts(
    coincidences: Floats, accidentals: Floats, kappa: float, kind: CountKind
) -> tuple[Floats, Floats]:
    """The counts that enter `kind`, and their Poisson variance."""
    if kind == "raw":
        return coincidences, coincidences
    return coincidences - accidentals / kappa, coincidences + accidentals / kappa**2
