"""What the first controls show of a distribution, before any learning."""

from typing import NamedTuple, Self

import numpy as np

from ...core.controls import ControlCounts, beams, switching
from ...core.masks import stack
from ...core.records import SIDES, Floats
from . import fit_tuning

Beam = tuple[Floats, float]
"""The share of the singles on each of equal strips, and the noise of a dark strip."""


class Sight(NamedTuple):
    """Both beams, and the pairs between three bands of each."""

    beams: tuple[Beam, Beam]
    bands: switching.Bands

    @classmethod
    def of(cls, counts: ControlCounts, name: str) -> Self | None:
        """Return None if the controls are missing, or too noisy to show the light."""
        alice, bob = (beams.profile(counts, name, side) for side in SIDES)
        bands = switching.bands(counts, name)
        return cls((alice, bob), bands) if alice and bob and bands else None

    def table(self, pixels: int) -> Floats:
        """Return the table of bands, with each band lit as its beam's strips are."""
        sides = []
        for masks, (strips, _) in zip(self.bands.masks, self.beams, strict=True):
            beam = np.repeat(strips, pixels // len(strips)) + fit_tuning.EVEN_SHARE
            lit = stack(masks, pixels) * beam
            sides.append(lit / lit.sum(axis=1, keepdims=True))
        grid = sides[0].T @ np.maximum(self.bands.rates, 0) @ sides[1]
        return grid / grid.sum()
