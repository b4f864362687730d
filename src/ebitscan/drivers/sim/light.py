"""The shares of a source's light that pass two masks, and reach the fibres."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache, lru_cache

import numpy as np

from ...core.records import Floats
from ...core.records.layout import axis_of, basis_of
from .states import State
from .wave_optics import Cone, Field, WaveOptics


@dataclass(frozen=True)
class Source:
    """The pairs, and the rates that a flawless bench sees with all mirrors on."""

    tables: Mapping[str, Floats]
    coincidence_rate: float
    """Per second in a window of 1 ns, accidentals included."""
    accidental_share: float
    states: Mapping[str, State] = field(default_factory=dict)
    """By axis, the state behind its two tables. Without one they are unrelated."""
    singles: tuple[float, float] | None = None
    """Each side's, per second. By default both are those that give the accidentals."""


class Light:
    """The two axes are independent. Each side measures a named distribution."""

    def __init__(self, source: Source, cones: Mapping[str, Cone]) -> None:
        self._source, self._cones = source, cones
        self._marginals = {
            name: {"a": table.sum(axis=1), "b": table.sum(axis=0)}
            for name, table in source.tables.items()
        }
        self._table, self.waves = (
            cache(self._make_table),
            lru_cache(6)(self._make_waves),
        )

    def shares(
        self, name_a: str, alice: Floats, name_b: str, bob: Floats
    ) -> tuple[float, float, float]:
        """Return the shares that pass both masks, Alice's alone and Bob's alone."""
        only_a, only_b = (
            self._singles("a", name_a, alice),
            self._singles("b", name_b, bob),
        )
        axis = axis_of(name_a)
        if not (only_a and only_b):
            return 0.0, only_a, only_b
        if name_a != name_b and not (axis == axis_of(name_b) in self._source.states):
            return only_a * only_b, only_a, only_b
        if self._cones:
            return self.waves(name_a, name_b).pairs(alice, bob), only_a, only_b
        lit = np.flatnonzero(alice)
        rows = slice(lit[0], lit[-1] + 1) if len(lit) else slice(0)
        return (
            float(alice[rows] @ self._table(name_a, name_b)[rows] @ bob),
            only_a,
            only_b,
        )

    def correlations(self, name: str) -> Floats:
        """Return about the table that balanced masks see, through the cones.

        It sums to the share that open mirrors pass, and may have negative cells.
        """
        if not self._cones:
            return self._source.tables[name]
        return self.waves(name, name).correlations()

    def _singles(self, side: str, name: str, passed: Floats) -> float:
        if self._cones:
            return self.waves(name, name).singles(side, passed)
        return float(passed @ self._marginals[name][side])

    def _make_table(self, name_a: str, name_b: str) -> Floats:
        if name_a == name_b:
            return self._source.tables[name_a]
        return self._source.states[axis_of(name_a)].table(
            *map(basis_of, (name_a, name_b))
        )

    def _field(self, name_a: str, name_b: str) -> Field:
        table = self._table(name_a, name_b)
        if state := self._source.states.get(axis_of(name_a)):
            return state.field(basis_of(name_a), basis_of(name_b), table)
        return Field(np.sqrt(table))

    def _make_waves(self, *names: str) -> WaveOptics:
        across = None
        if self._cones["a"].is_round:
            across = self._field(
                *(n.translate(str.maketrans("xy", "yx")) for n in names)
            )
        return WaveOptics(self._field(*names), self._cones, across)
