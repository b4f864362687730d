"""What passes between a sampler and the plan that drives it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Self

import numpy as np

from ..core.controls import ControlCounts
from ..core.controls.counts import Masks
from ..core.masks import complement
from ..core.records import Block, Experiment, Floats, Request, Sweep
from ..core.records.layout import is_momentum
from .ports import group_starts

MONITOR_DWELL = 0.02
MONITOR_SPACING = 15.0
"""Seconds of a batch between two looks at the source with all mirrors on."""
ROWS_PER_CORRELATOR = 4
"""Each side shows a mask and its complement, in every combination."""
_CORRELATOR_SHARE = 0.9
"""The share of a balanced sweep's rows that is taken to belong to correlators."""


def whole_milliseconds(seconds: float) -> float:
    return math.floor(seconds * 1000 + 1e-6) / 1000


@dataclass(frozen=True)
class Batch:
    """Acquisitions of one distribution, all chosen before any of them is made."""

    requests: Sequence[Request]
    sweep: Sweep | None = None
    light: tuple[Floats, Floats] | None = None
    """The least share of each side's singles that each request passes, if known.

    It is the square of the share that falls on the mask, and serves to time the batch.
    """
    is_control: bool = False

    @classmethod
    def of_sweep(
        cls,
        sweep: Sweep,
        phase: str,
        nodes: Sequence[str],
        light: tuple[Floats, Floats] | None = None,
    ) -> Self:
        design, order = sweep.design, sweep.order
        columns = design.mask_a, design.mask_b, design.dwell.tolist(), nodes
        requests = [
            Request(sweep.distribution, phase, *row)
            for row in zip(*columns, strict=True)
        ]
        return cls(requests[order], sweep, light and (light[0][order], light[1][order]))

    @property
    def needs_steady_source(self) -> bool:
        return self.sweep is not None or self.is_control

    @property
    def distribution(self) -> str:
        return self.requests[0].distribution


@dataclass(frozen=True)
class Budget:
    """The bench time that is left, and what moves cost."""

    seconds: float
    per_row: float
    per_basis: float
    momentum: bool | None = None
    """Whether the optics now stand in the momentum basis, if that is known."""
    reserved: float = 0.0
    """Further seconds that are left, but are kept for the controls."""
    per_mask: float = 0.0
    """The part of `per_row` that a row saves if its masks are not new."""
    busy: tuple[float, float] = (0.0, 0.0)
    """Each side's singles in one guard time, with all mirrors open."""
    slack: float = 1.0
    """Seconds of exposure for each second that is counted."""
    ports: int = 1
    """On each side. With two, the rows of a correlator are counted at the same time."""
    pixels: int = 0

    def slowdown(self, light_a: Any = 1.0, light_b: Any = 1.0) -> Any:
        """Bench seconds for a second of dwell, with at most these shares of light."""
        return self.slack * np.exp(self.busy[0] * light_a + self.busy[1] * light_b)

    @property
    def half_open_slowdown(self) -> float:
        """The same, with half of each beam."""
        return float(self.slowdown(1 / 2, 1 / 2))

    def with_shared_masks(self) -> Self:
        """Return the budget for a batch that consists mostly of correlators.

        A correlator's four rows need four exposures, and two masks a side. The other
        rows are taken to save nothing.
        """
        shared = self._moves(ROWS_PER_CORRELATOR, 2) / ROWS_PER_CORRELATOR
        saved = _CORRELATOR_SHARE * (self.per_row - shared)
        return replace(self, per_row=self.per_row - saved, per_mask=0.0)

    def _moves(self, exposures: int, masks: int) -> float:
        """A row by itself takes `ports` masks a side, in every combination."""
        each = (self.per_row - self.per_mask) / self.ports**2
        return exposures * each + masks * self.per_mask / self.ports

    def moving_time(self, rows: Sequence[Masks]) -> float:
        """Return the time between these rows. A burst uploads each mask once."""
        sides = [set(side) for side in zip(*rows, strict=True)]
        for own in sides if self.ports > 1 else ():
            own |= {complement(mask, self.pixels) for mask in own}
        return self._moves(len(self.groups(rows)) * self.ports**2, max(map(len, sides)))

    def groups(self, rows: Sequence[Masks]) -> list[int]:
        """Return the first of each group of rows that are counted at the same time."""
        if self.ports == 1:
            return list(range(len(rows)))
        return group_starts(rows, self.pixels)

    def cost(self, distributions: Sequence[str], rows: int, counting: float) -> float:
        """The most that one batch for each of `distributions` takes, with monitors."""
        bases = [self.momentum, *map(is_momentum, distributions)]
        turns = sum(before != after for before, after in pairwise(bases))
        return (
            (counting + rows * self.per_row) * self._stretch
            + 2 * len(distributions) * self.monitor
            + turns * self.per_basis
        )

    def counting(
        self, distributions: Sequence[str], rows: int, seconds: float
    ) -> float:
        """The time for counting that fits into `seconds`: the inverse of `cost`."""
        return (seconds - self.cost(distributions, rows, 0.0)) / self._stretch

    def allows(self, batches: Sequence[Batch]) -> bool:
        requests = [request for batch in batches for request in batch.requests]
        names = [batch.distribution for batch in batches]
        counting = sum(map(self._counting_time, batches))
        return self.cost(names, len(requests), counting) <= self.seconds + 1e-6

    def _counting_time(self, batch: Batch) -> float:
        """Return the most bench time in which a batch's rows are counted."""
        dwells = np.array([request.dwell for request in batch.requests])
        # A mask passes at most the share that falls on it: the root of `light`.
        most = np.sqrt(batch.light) if batch.light else ()
        starts = self.groups([(row.mask_a, row.mask_b) for row in batch.requests])
        return float(np.maximum.reduceat(dwells * self.slowdown(*most), starts).sum())

    def in_turn(self, distributions: Sequence[str]) -> list[str]:
        """The order that needs the fewest changes of basis."""
        return sorted(
            distributions, key=lambda name: is_momentum(name) != bool(self.momentum)
        )

    @property
    def _stretch(self) -> float:
        return 1 + self.monitor / MONITOR_SPACING

    @property
    def monitor(self) -> float:
        """The bench time of one look at the source."""
        return MONITOR_DWELL * float(self.slowdown()) + self.per_row


class Sampler(ABC):
    """Proposes batches, and absorbs their counts.

    Its state follows from the blocks and notes of its run, so that a new sampler can
    take over from the documents.
    """

    def __init__(self) -> None:
        self.notes: list[tuple[str, dict[str, Any]]] = []
        """What the plan has still to record."""
        self.ending = "time"
        """Why `propose` returned None."""

    @abstractmethod
    def propose(self, budget: Budget) -> Batch | None:
        """The next batch. One that is not absorbed is proposed again if it fits."""

    def learning(self, budget: Budget) -> Batch | None:
        """Return the next batch if computing follows it, which a control may cover."""
        return None

    @abstractmethod
    def absorb(self, block: Block) -> None:
        """Take in measured rows."""

    def absorb_controls(self, counts: ControlCounts) -> None:  # noqa: B027
        """Take in the counts of the controls. Most samplers have no use for them."""

    @abstractmethod
    def recall(self, kind: str, body: Mapping[str, Any]) -> None:
        """Take in a note, new or from an earlier part of the run."""

    @abstractmethod
    def extend(self, part: Experiment, elapsed: float) -> None:
        """Plan anew for a part that was given more time, after `elapsed` seconds."""

    def shortest_round(self, budget: Budget) -> float:
        """Return the least added time in which each distribution gets a sweep."""
        return 0.0

    def note(self, kind: str, **body: Any) -> None:
        self.notes.append((kind, body))
        self.recall(kind, body)
