"""What the first controls show of a distribution, before any learning."""

from typing import NamedTuple, Self

import numpy as np

from ...core.controls import ControlCounts, beams, switching
from ...core.controls.counts import ALARM
from ...core.masks import stack
from ...core.records import SIDES, Floats
from . import fit_tuning

Beam = tuple[Floats, float]
"""The share of the singles on each of equal strips, and the noise of a dark strip."""


def _has_a_dip(shares: Floats, noise: float) -> bool:
    """Return whether a strip is darker than its neighbours allow in a normal beam.

    The source may have dropped out during that strip, which nothing else would show.
    """
    dips = np.sqrt(shares[:-2] * shares[2:]) - shares[1:-1]
    return bool((dips > fit_tuning.DEEPEST_DIP + ALARM * noise).any())


class Sight(NamedTuple):
    """Both beams, and the pairs between three bands of each."""

    beams: tuple[Beam, Beam]
    bands: switching.Bands

    @classmethod
    def of(cls, counts: ControlCounts, name: str) -> Self | None:
        """Return None if the controls are missing, too noisy, or not to be trusted."""
        alice, bob = (beams.profile(counts, name, side) for side in SIDES)
        bands = switching.bands(counts, name)
        if not (alice and bob and bands) or _has_a_dip(*alice) or _has_a_dip(*bob):
            return None
        return cls((alice, bob), bands)

    def table(self, pixels: int) -> Floats:
        """Return the table of bands, with each band lit as its beam's strips are."""
        sides = []
        for masks, (strips, _) in zip(self.bands.masks, self.beams, strict=True):
            beam = np.repeat(strips, pixels // len(strips)) + fit_tuning.EVEN_SHARE
            lit = stack(masks, pixels) * beam
            sides.append(lit / lit.sum(axis=1, keepdims=True))
        grid = sides[0].T @ np.maximum(self.bands.rates, 0) @ sides[1]
        return grid / grid.sum()
