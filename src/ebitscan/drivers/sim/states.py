"""One axis of a two-photon state, as the two DMDs see it in any pair of bases.

Places on a DMD are in pixels, and directions in radians per pixel. In position, a
photon's direction is its momentum. In momentum, it is minus its position.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from ...core.records import Floats
from ..protocols import Basis
from .sources import Crystal, ridge
from .wave_optics import Field

_ROUNDING = 1e-12
_MOST_POINTS, _FINEST_GRID = 3072, 2048
_LAST_LOBE = 40.0
"""The sinc is cut off at this argument, beyond which lies under 0.1% of the light."""


class Arm(NamedTuple):
    """Where one DMD lies in one basis."""

    basis: Basis
    offset: float = 0.0
    """Pixels from the middle of the mirrors to the beam's centre."""
    defocus: float = 0.0
    """The pixels by which a ray of one radian per pixel lands out of place."""


class State(ABC):
    """`product` is the true ``dx * dk``. `arms` are by basis, Alice's first."""

    def __init__(
        self, pixels: int, product: float, arms: Mapping[Basis, tuple[Arm, Arm]]
    ) -> None:
        self._pixels, self.product, self._arms = pixels, product, arms

    def table(self, alice: Basis, bob: Basis) -> Floats:
        """Return the share of the pairs on each pair of pixels ``[a, b]``."""
        return self._table((self._arms[alice][0], self._arms[bob][1]))

    def field(self, alice: Basis, bob: Basis, table: Floats) -> Field:
        """Return the light on both DMDs, given its `table`."""
        return self._field((self._arms[alice][0], self._arms[bob][1]), table)

    @abstractmethod
    def _table(self, arms: tuple[Arm, Arm]) -> Floats: ...

    @abstractmethod
    def _field(self, arms: tuple[Arm, Arm], table: Floats) -> Field: ...

    def _places(self, arm: Arm, parts: int = 1) -> Floats:
        """Return the middle of each part of each pixel, from the beam's centre."""
        middles = (np.arange(self._pixels * parts) + 0.5) / parts
        return middles - self._pixels / 2 - arm.offset


class GaussianState(State):
    """A double Gaussian. It is mixed if the product exceeds a pure state's."""

    def __init__(self, sigmas: tuple[float, float], schmidt: float, *rest: Any) -> None:
        """`sigmas` are the beam's, in pixels of position and of momentum."""
        super().__init__(*rest)
        slope = math.sqrt(1 - schmidt**-2)
        self._spreads = [
            sigma**2 * np.array([[1, sign * slope], [sign * slope, 1]])
            for sigma, sign in zip(sigmas, (1, -1), strict=True)
        ]

    def _covariance(self, arms: tuple[Arm, Arm]) -> Floats:
        return _on_the_mirrors(self._spreads, self.product, arms)

    def _table(self, arms: tuple[Arm, Arm]) -> Floats:
        (alice, both), (_, bob) = self._covariance(arms)[:2, :2]
        return ridge(
            self._pixels,
            density=lambda b: np.exp(-0.5 * (b - arms[1].offset) ** 2 / bob),
            centre=lambda b: arms[0].offset + both / bob * (b - arms[1].offset),
            width=lambda b: np.full_like(b, math.sqrt(alice - both**2 / bob)),
        )

    def _field(self, arms: tuple[Arm, Arm], table: Floats) -> Field:
        covariance = self._covariance(arms)
        own = np.linalg.inv(covariance[:2, :2]) / 4
        return _with_moments(table, list(map(self._places, arms)), covariance, own)


class TableState(State):
    """Two given tables, joined by their second moments. That is exact for Gaussians."""

    def __init__(self, tables: Mapping[Basis, Floats], *rest: Any) -> None:
        super().__init__(*rest)
        self._tables = tables

    @classmethod
    def of(cls, position: Floats, momentum: Floats, product: float) -> Self:
        """Return the state behind two tables, with both DMDs in focus."""
        tables: dict[Basis, Floats] = {"position": position, "momentum": momentum}
        return cls(tables, len(position), product, {b: (Arm(b),) * 2 for b in tables})

    def _table(self, arms: tuple[Arm, Arm]) -> Floats:
        hers, his = (self._tables[arm.basis] for arm in arms)
        return hers if hers is his else np.outer(hers.sum(axis=1), his.sum(axis=0))

    def _field(self, arms: tuple[Arm, Arm], table: Floats) -> Field:
        pixel = np.arange(self._pixels)
        spreads = [_spread(own, pixel) for own in self._tables.values()]
        spectrum = np.abs(np.fft.fft2(np.sqrt(table), norm="ortho")) ** 2
        own = _spread(spectrum, 2 * np.pi * np.fft.fftfreq(self._pixels))
        places = [pixel - pixel @ table.sum(axis=other) for other in (1, 0)]
        covariance = _on_the_mirrors(spreads, self.product, arms)
        return _with_moments(table, places, covariance, own)


class SincState(State):
    """The pure state of a crystal, propagated numerically from its momenta."""

    def __init__(self, crystal: Crystal, dx: float, *rest: Any) -> None:
        """`dx` is the size of a pixel at the crystal, in um."""
        super().__init__(*rest)
        self._crystal, self._dx = crystal, dx

    def _table(self, arms: tuple[Arm, Arm]) -> Floats:
        pixels, offset = self._pixels, (arms[0].offset, arms[1].offset)
        if not _is_plain(arms):
            parts = min(max(_FINEST_GRID // pixels, 1), 4)
            fine = np.abs(self._amplitude(arms, parts)) ** 2
            table = fine.reshape(pixels, parts, pixels, parts).sum(axis=(1, 3))
            return table / table.sum()
        if arms[0].basis == "position":
            return self._crystal.sinc_position(pixels, self._dx, offset)
        return self._crystal.sinc_momentum(pixels, self.product / self._dx, offset)

    def _field(self, arms: tuple[Arm, Arm], table: Floats) -> Field:
        if not _is_plain(arms):
            phase = np.angle(self._amplitude(arms, 1))
            return Field(np.sqrt(table) * np.exp(1j * phase))
        # In focus the amplitude is real, and only the photons' gap sets its sign.
        gap = np.subtract.outer(*map(self._places, arms))
        if arms[0].basis == "position":
            lobes = self._crystal.position_amplitude(gap * self._dx)
        else:
            lobes = self._crystal.momentum_amplitude(gap * self.product / self._dx)
        return Field(np.copysign(np.sqrt(table), lobes))

    @cached_property
    def _momenta(self) -> Floats:
        """Evenly spaced, in radians per pixel. They repeat no part of the beam."""
        pump, mismatch = self._crystal.pump_sigma, self._crystal.mismatch
        step = 2 * math.pi / (14 * pump + 8 * math.sqrt(_LAST_LOBE * mismatch))
        reach = math.sqrt(_LAST_LOBE / mismatch) / 2 + 3 / pump
        half = min(math.ceil(reach / step), _MOST_POINTS // 2)
        return np.arange(-half, half + 1) * step * self._dx

    def _amplitude(self, arms: tuple[Arm, Arm], parts: int) -> Any:
        k = self._momenta / self._dx
        source = self._crystal.sinc_amplitude(k[:, np.newaxis], k)
        alice, bob = (self._optics(arm, parts) for arm in arms)
        return alice @ source @ bob.T

    def _optics(self, arm: Arm, parts: int) -> Any:
        """Return the matrix from a photon's momenta to places on its DMD."""
        k, places = self._momenta, self._places(arm, parts)
        x = 2 * np.pi * np.fft.fftfreq(len(k), k[1] - k[0])
        directions = k if arm.basis == "position" else -self.product * x
        phase = np.outer(places, directions) - arm.defocus * directions**2 / 2
        # Beyond half a period, the sum would only repeat the beam.
        is_lit = np.abs(places * (directions[1] - directions[0])) < np.pi
        optics = np.exp(1j * phase) * is_lit[:, np.newaxis]
        return (
            optics if arm.basis == "position" else optics @ np.exp(1j * np.outer(x, k))
        )


def _is_plain(arms: tuple[Arm, Arm]) -> bool:
    """Return whether both DMDs lie in focus, in one basis."""
    return arms[0].basis == arms[1].basis and not (arms[0].defocus or arms[1].defocus)


def _spread(table: Floats, values: Any) -> Floats:
    """Return the covariance of Alice's and Bob's values."""
    a, b = (values - values @ table.sum(axis=other) for other in (1, 0))
    both = a @ table @ b
    return np.array(
        [[a**2 @ table.sum(axis=1), both], [both, b**2 @ table.sum(axis=0)]]
    )


def _on_the_mirrors(
    spreads: list[Floats], product: float, arms: tuple[Arm, Arm]
) -> Floats:
    """Return the covariance of both places, and then both directions.

    `spreads` are the covariances of the pixels in position and in momentum, in focus.
    """
    optics, source = np.zeros((2, 4, 4))
    source[:2, :2], source[2:, 2:] = spreads
    for side, arm in enumerate(arms):
        own, other = (side, side + 2) if arm.basis == "position" else (side + 2, side)
        optics[side + 2, other] = product if arm.basis == "position" else -product
        optics[side] = np.eye(4)[own] + arm.defocus * optics[side + 2]
    return optics @ source @ optics.T


def _with_moments(
    table: Floats, places: list[Floats], covariance: Floats, own: Floats
) -> Field:
    """Give the root of `table` the wavefront and the random tilts of `covariance`.

    `own` is the covariance of the directions that the root has without either.
    """
    bend = covariance[2:, :2] @ np.linalg.pinv(covariance[:2, :2])
    # A state has these two equal. Where given tables do not, Alice's side is kept.
    bend[1, 0] = bend[0, 1]
    rest = covariance[2:, 2:] - bend @ covariance[:2, :2] @ bend - own
    variances, axes = np.linalg.eigh(rest)
    is_mixed = variances.max() > _ROUNDING * max(covariance.max(), 1)
    tilts = (axes * variances.clip(0)) @ axes.T if is_mixed else None
    if not bend.any():
        return Field(np.sqrt(table), tilts)
    a, b = places[0][:, np.newaxis], places[1]
    phase = bend[0, 0] * a**2 / 2 + bend[0, 1] * a * b + bend[1, 1] * b**2 / 2
    return Field(np.sqrt(table) * np.exp(1j * phase), tilts)
