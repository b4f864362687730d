"""The declaration that precedes a sweep, and the rows that fulfil it."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from hashlib import sha256
from typing import Any, Self

import numpy as np

from ..values import are_amounts
from .names import COUNT_KINDS, CountKind, Floats
from .rows import Rows


@dataclass(frozen=True, eq=False)
class Design:
    """Mask pairs in the order of measurement, with their dwells and weights."""

    mask_a: list[str]
    mask_b: list[str]
    dwell: Floats
    unit: Floats
    """Coefficients whose masks add up to about 1 on every cell of the grid."""
    weights: Mapping[CountKind, Floats]
    centre: Mapping[CountKind, float]
    """The expected entropy, at which Kraft's inequality is checked."""
    charged: "Design | None" = None
    """Other weights on the same rows, which charge for light that the masks lose."""

    @cached_property
    def digest(self) -> bytes:
        """Two designs have the same one only if they are equal."""
        numbers = [self.dwell, self.unit]
        numbers += (np.append(self.weights[k], self.centre[k]) for k in COUNT_KINDS)
        parts = [json.dumps([self.mask_a, self.mask_b]).encode()]
        parts += (np.asarray(column, float).tobytes() for column in numbers)
        parts += [self.charged.digest] if self.charged else []
        return sha256(b"".join(sha256(part).digest() for part in parts)).digest()

    def to_document(self) -> dict[str, Any]:
        rows = {"mask_a": self.mask_a, "mask_b": self.mask_b}
        charged = {"charged": self.charged._numbers()} if self.charged else {}
        return {**rows, "dwell": self.dwell.tolist(), **self._numbers(), **charged}

    def _numbers(self) -> dict[str, Any]:
        return {
            "unit": self.unit.tolist(),
            "weights": {kind: self.weights[kind].tolist() for kind in COUNT_KINDS},
            "centre": dict(self.centre),
        }

    @classmethod
    def from_document(cls, entry: Mapping[str, Any]) -> Self:
        """Raises ValueError, TypeError or KeyError if `entry` is malformed."""
        rows = {key: entry[key] for key in ("mask_a", "mask_b", "dwell")}
        design = cls(
            [str(mask) for mask in entry["mask_a"]],
            [str(mask) for mask in entry["mask_b"]],
            np.array(entry["dwell"], float),
            np.array(entry["unit"], float),
            {kind: np.array(entry["weights"][kind], float) for kind in COUNT_KINDS},
            {kind: float(entry["centre"][kind]) for kind in COUNT_KINDS},
            cls.from_document({**entry["charged"], **rows})
            if entry.get("charged")
            else None,
        )
        numbers = np.array([design.dwell, design.unit, *design.weights.values()])
        if not numbers.shape[1:] == (len(design.mask_a),) == (len(design.mask_b),):
            raise ValueError("a design's lists differ in length")
        if not are_amounts(np.abs(np.append(numbers, [*design.centre.values()]))):
            raise ValueError("a design holds a number that is not finite")
        return design


@dataclass(frozen=True)
class Sweep:
    """One pass through a design, with what is staked on it."""

    distribution: str
    design: Design
    stake: Mapping[CountKind, float]
    reverse: bool = False
    """Measured last to first. Alternating the direction cancels a steady drift."""
    charged_stake: Mapping[CountKind, float] | None = None

    @property
    def charged(self) -> "Sweep | None":
        """The same rows, with the design's charged weights and their stake."""
        if self.design.charged is None or self.charged_stake is None:
            return None
        return Sweep(self.distribution, self.design.charged, self.charged_stake)

    def to_document(self, batch: int, repeats_design: bool) -> dict[str, Any]:
        return {
            "batch": batch,
            "distribution": self.distribution,
            "stake": dict(self.stake),
            "reverse": self.reverse,
            "design": None if repeats_design else self.design.to_document(),
            **({"charged_stake": self.charged_stake} if self.charged_stake else {}),
        }

    @classmethod
    def from_document(cls, entry: Mapping[str, Any], previous: Design | None) -> Self:
        """Raises ValueError, TypeError or KeyError if `entry` is malformed."""
        design = previous
        if entry["design"] is not None:
            design = Design.from_document(entry["design"])
        if design is None:
            raise ValueError("a sweep repeats a design that was never declared")
        second = entry.get("charged_stake")
        return cls(
            entry["distribution"],
            design,
            _stakes(entry["stake"]),
            bool(entry["reverse"]),
            _stakes(second) if second else None,
        )

    @property
    def order(self) -> slice:
        return slice(None, None, -1 if self.reverse else 1)

    def is_fulfilled_by(self, rows: Rows) -> bool:
        """Whether these rows, in the order of measurement, are those declared."""
        design, order = self.design, self.order
        return (
            rows.distribution == self.distribution
            and rows.mask_a.tolist() == design.mask_a[order]
            and rows.mask_b.tolist() == design.mask_b[order]
            and np.array_equal(rows.dwell, design.dwell[order])
        )


@dataclass(frozen=True)
class Block:
    """The rows of one accepted batch, less its monitors."""

    rows: Rows
    sweep: Sweep | None = None
    """Set if the rows are a sweep, in the order of its design."""


def _stakes(entry: Mapping[str, Any]) -> dict[CountKind, float]:
    stakes = {kind: float(entry[kind]) for kind in COUNT_KINDS}
    if not all(map(are_amounts, stakes.values())):
        raise ValueError("a stake is negative or not finite")
    return stakes
