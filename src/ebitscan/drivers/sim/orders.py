"""The light that an SLM's hologram sends to the fibre on its first order."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from itertools import product
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter

from ...core.records import SIDES, Floats
from ..slm.hologram import Hologram
from .light import Light, Source
from .wave_optics import Cone

_POINTS = 8
"""To each pixel of the panel."""
_NEGLIGIBLE = 1e-7
"""A zeroth order that can bring the fibre less of the light is left out."""


class Orders(NamedTuple):
    """The amplitudes of a hologram's orders, for a beam of amplitude 1."""

    deflection: float
    """In radians per pixel, along each axis."""
    first: float
    zeroth: float
    """Both are those of open pixels. Closed ones send all light to the zeroth."""
    edge: float
    """What cross-talk adds to the first order at each edge of a mask, in pixels."""

    @classmethod
    def of(cls, hologram: Hologram) -> Self:
        """Find them from the phase that the driver draws, blurred by the cross-talk."""
        period = hologram.period
        # The pattern of alternate pixels repeats within this many.
        pixels = 2 * period

        def amplitude(mask: NDArray[np.bool_], order: int) -> complex:
            phase = hologram.phase(mask, "x")[:period]
            phase = phase.repeat(_POINTS, 0).repeat(_POINTS, 1)
            phase = gaussian_filter(phase, hologram.crosstalk * _POINTS, mode="wrap")
            rows, columns = (np.arange(size) / _POINTS for size in phase.shape)
            tilt = 2 * np.pi * order / period * np.add.outer(rows, columns)
            return complex(np.exp(1j * (phase - tilt)).mean())

        opened, stripes = np.ones(pixels, bool), np.arange(pixels) % 2 == 0
        first = amplitude(opened, 1)
        edge = (amplitude(stripes, 1) / first).real - 0.5
        return cls(hologram.deflection, abs(first), abs(amplitude(opened, 0)), edge)

    def passed(self, is_open: NDArray[np.bool_], flat: Floats) -> Floats:
        """Return the share that each pixel sends to the first order, and the zeroth.

        `flat` is what it would pass as a mirror, with any leakage.
        """
        around = np.pad(is_open, 1, "edge")
        edges = np.add(is_open != around[:-2], is_open != around[2:], dtype=float)
        first = self.first * (np.sqrt(flat) + self.edge * edges / 2)
        return np.array([first**2, np.where(is_open, self.zeroth**2, 1.0)])


class OrdersLight:
    """Adds the zeroth orders' light to the first orders', without interference."""

    def __init__(
        self, first: Light, source: Source, cones: Mapping[str, Cone], deflection: float
    ) -> None:
        # To the zeroth order, a fibre on the first is off centre along both axes.
        self._cones = {
            side: (cone, replace(cone, offset=cone.offset + deflection))
            for side, cone in cones.items()
        }
        self._source, self._lights = source, {(0, 0): first}
        self._reaches = cache(self._find_if_it_reaches)

    def shares(
        self, name_a: str, alice: Floats, name_b: str, bob: Floats
    ) -> tuple[float, float, float]:
        """As `Light.shares`, from what each pixel sends to the first and the zeroth."""
        total = np.zeros(3)
        hers, his = self._reaches("a", name_a), self._reaches("b", name_b)
        for a, b in product(range(1 + hers), range(1 + his)):
            found = self._light(a, b).shares(name_a, alice[a], name_b, bob[b])
            total += np.multiply(found, (1, b == 0, a == 0))
        pairs, only_a, only_b = total.tolist()
        return pairs, only_a, only_b

    def _light(self, a: int, b: int) -> Light:
        if (a, b) not in self._lights:
            cones = {"a": self._cones["a"][a], "b": self._cones["b"][b]}
            self._lights[a, b] = Light(self._source, cones)
        return self._lights[a, b]

    def _find_if_it_reaches(self, side: str, name: str) -> bool:
        """A mask spreads light along its own axis. Only the other keeps it away."""
        if not self._cones:
            return False
        cone = replace(self._cones[side][1], is_round=False)
        across = name.translate(str.maketrans("xy", "yx"))
        opened = np.ones(len(self._source.tables[name]))
        light = Light(self._source, dict.fromkeys(SIDES, cone))
        return light.waves(across, across).singles(side, opened) > _NEGLIGIBLE
