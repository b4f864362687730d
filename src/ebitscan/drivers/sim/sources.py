"""Joint distributions ``P[a, b]`` of photon pairs, integrated over pixels."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from ...core.records import Floats

Profile = Callable[[Floats], Floats]
_COLUMNS_AT_ONCE = 64
_REACH = (-39.0, 9.0)
"""Beyond these standard deviations, the normal integral is exactly 0 or 1."""


def ridge(pixels: int, density: Profile, centre: Profile, width: Profile) -> Floats:
    """Alice is normal about ``centre(b)``, and Bob follows ``density(b)``.

    All positions are in pixels from the middle of the grid.
    """
    edges = np.arange(pixels + 1) - pixels / 2
    table = np.zeros((pixels, pixels))
    for offset, weight in zip(*np.polynomial.legendre.leggauss(8), strict=True):
        bob = edges[:-1] + (offset + 1) / 2
        middle, sigma, light = np.broadcast_arrays(
            centre(bob), width(bob), density(bob)
        )
        for start in range(0, pixels, _COLUMNS_AT_ONCE):
            own = slice(start, start + _COLUMNS_AT_ONCE)
            reach = middle[own] + np.outer(_REACH, sigma[own])
            first, last = np.searchsorted(edges, (reach.min(), reach.max()))
            first = max(first - 1, 0)
            near = edges[first : last + 1, np.newaxis]
            alice = np.diff(ndtr((near - middle[own]) / sigma[own]), axis=0)
            table[first:last, own] += weight * alice * light[own]
    return table / table.sum()


def double_gaussian(
    pixels: int,
    sigma: float,
    schmidt_number: float,
    anticorrelated: bool = False,
    offset: tuple[float, float] = (0.0, 0.0),
) -> Floats:
    """A bivariate normal: marginal `sigma`, conditional ``sigma / schmidt_number``."""
    slope = math.sqrt(1 - schmidt_number**-2) * (-1 if anticorrelated else 1)
    return ridge(
        pixels,
        density=lambda b: np.exp(-0.5 * ((b - offset[1]) / sigma) ** 2),
        centre=lambda b: offset[0] + slope * (b - offset[1]),
        width=lambda b: np.full_like(b, sigma / schmidt_number),
    )


@dataclass(frozen=True)
class Crystal:
    """Collinear, degenerate down-conversion along one axis. Lengths are in um."""

    pump_sigma: float
    """The standard deviation of the pump's intensity."""
    length: float
    pump_wavelength: float
    index: float

    def gaussian_widths(self) -> tuple[float, float, float]:
        """The marginal sigma in position and in momentum, and the Schmidt number."""
        plus = math.sqrt(2) * self.pump_sigma
        minus = math.sqrt(
            self.length * self.pump_wavelength / (12 * math.pi * self.index)
        )
        return (
            math.sqrt((plus**2 + minus**2) / 2),
            math.sqrt((plus**-2 + minus**-2) / 8),
            (plus / minus + minus / plus) / 2,
        )

    def sinc_amplitude(self, alice: Floats, bob: Floats) -> Floats:
        """Return the amplitude of these momenta, in rad/um. It is not normalised."""
        pump = np.exp(-((self.pump_sigma * (alice + bob)) ** 2))
        return pump * self.momentum_amplitude(alice - bob)

    def sinc_momentum(
        self, pixels: int, dk: float, offset: tuple[float, float] = (0.0, 0.0)
    ) -> Floats:
        return _sum_and_difference(
            pixels,
            lambda total: np.exp(-2 * (self.pump_sigma * total * dk) ** 2),
            lambda gap: self.momentum_amplitude(gap * dk) ** 2,
            offset,
        )

    def sinc_position(
        self, pixels: int, dx: float, offset: tuple[float, float] = (0.0, 0.0)
    ) -> Floats:
        return _sum_and_difference(
            pixels,
            lambda total: np.exp(-((total * dx / self.pump_sigma) ** 2) / 8),
            lambda gap: self.position_amplitude(gap * dx) ** 2,
            offset,
        )

    def position_amplitude(self, gap: Floats) -> Floats:
        """Return the amplitude of ``x_a - x_b``, in um. It is not normalised."""
        return np.interp(np.abs(gap), *self._transform, right=0)

    def momentum_amplitude(self, gap: Floats) -> Floats:
        """Return that of ``k_a - k_b``, in rad/um."""
        return np.sinc(self.mismatch * gap**2 / np.pi)

    @cached_property
    def _transform(self) -> tuple[Floats, Floats]:
        """Some gaps in position, and there the Fourier transform of the sinc."""
        points, step = 2**17, 0.002 / math.sqrt(self.mismatch)
        momenta = np.fft.fftfreq(points, 1 / (points * step)).astype(float)
        amplitude = np.fft.rfft(self.momentum_amplitude(momenta)).real
        return 4 * np.pi * np.fft.rfftfreq(points, step), amplitude

    @property
    def mismatch(self) -> float:
        """The phase mismatch is this times ``(k_a - k_b)**2``."""
        return self.length * self.pump_wavelength / (8 * math.pi * self.index)


def _sum_and_difference(
    pixels: int, of_sum: Profile, of_gap: Profile, offset: tuple[float, float]
) -> Floats:
    steps = np.arange(1.0 - pixels, pixels)
    index = np.arange(pixels)
    sums, gaps = (
        np.add.outer(index, index),
        np.subtract.outer(index, index) + pixels - 1,
    )
    # Each cell is the mean of 6 by 6 points inside it.
    inside = (np.arange(6) - 2.5) / 6
    a, b = (own.reshape(-1, 1) for own in np.meshgrid(*(inside - o for o in offset)))
    table = (of_sum(steps + a + b).T @ of_gap(steps + a - b))[sums, gaps]
    return table / table.sum()
