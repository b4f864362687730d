"""Measure a run's controls between the batches of its sampler."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.linalg import hadamard

from ..masks import complement, encode, interval
from ..records import DISTRIBUTIONS, Block, Calibration, Request
from ..witness.controls import cone
from ..witness.controls.counts import ALIGNMENT, BAND, PHASES
from .batches import Batch, Budget, Sampler, whole_milliseconds

_PATTERNS = 8
_PATTERN_DWELL, _OPEN_DWELL = 0.015, 0.08
_BAND_SHARE, _LONGEST_BAND = 0.003, 20.0
"""For each distribution: a share of the run's time, and at most so many seconds."""
_LONGEST_ROW = 2.0


class Controlled(Sampler):
    """A sampler, with the controls that come before its first batch."""

    def __init__(
        self, sampler: Sampler, calibration: Calibration, seconds: float
    ) -> None:
        super().__init__()
        self._sampler, self.notes = sampler, sampler.notes
        self._waiting = {
            name: requests
            for name in DISTRIBUTIONS
            if (requests := _cone_requests(calibration, name, seconds))
        }

    def recall(self, kind: str, body: Mapping[str, Any]) -> None:
        self._sampler.recall(kind, body)

    def absorb(self, block: Block) -> None:
        rows = block.rows
        if rows.phase[0] not in PHASES:
            self._sampler.absorb(block)
            return
        self._sampler.absorb_controls(rows)
        if len(rows) >= len(self._waiting.get(rows.distribution, ())):
            self._waiting.pop(rows.distribution, None)

    def propose(self, budget: Budget) -> Batch | None:
        for name in budget.in_turn(list(self._waiting)):
            batch = Batch(self._waiting[name])
            return batch if budget.allows([batch]) else None
        proposal = self._sampler.propose(budget)
        self.ending = self._sampler.ending
        return proposal


def _cone_requests(
    calibration: Calibration, name: str, seconds: float
) -> list[Request]:
    if calibration.acceptance is None:
        return []
    pixels = calibration.pixels
    everything, order = interval(0, pixels), min(_PATTERNS, pixels)
    scramble = np.random.default_rng(DISTRIBUTIONS.index(name)).choice([-1, 1], pixels)
    signs = np.tile(hadamard(order), pixels // order) * scramble
    masks = [everything, ""]
    for mask in map(encode, signs > 0):
        masks += [mask, complement(mask, pixels)]
    requests = [
        Request(
            name,
            ALIGNMENT,
            mask,
            mask,
            _OPEN_DWELL if mask == everything else _PATTERN_DWELL,
        )
        for mask in (*masks, everything)
    ]
    band = min(max(_BAND_SHARE * seconds, 0.6), _LONGEST_BAND)
    repeats = int(0.7 * band / _LONGEST_ROW) + 1
    pairs = zip(cone.band_masks(calibration, name), (0.1, 0.7, 0.2), strict=False)
    return requests + repeats * [
        Request(name, BAND, *pair, whole_milliseconds(share * band / repeats))
        for pair, share in pairs
    ]
