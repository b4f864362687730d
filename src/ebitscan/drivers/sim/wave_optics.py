"""Diffraction at the masks, and the cone of light that each fibre accepts."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.special import ndtr

from ...core.records import SIDES, Floats

Amplitudes = NDArray[Any]
_NEGLIGIBLE = 1e-14
"""Directions that carry less of the light are left out."""
_FAINT = 1e-20
"""A smaller amplitude is lost in rounding."""
_COLUMNS_AT_ONCE = 128


class Field(NamedTuple):
    """The pairs on both DMDs, along one axis."""

    amplitude: Amplitudes
    """Indexed ``[a, b]``."""
    tilts: Floats | None = None
    """In a mixed state, the covariance of both photons' random changes of direction."""


@dataclass(frozen=True)
class Cone:
    """What one fibre accepts. Directions are in radians per pixel."""

    acceptance: float
    offset: float = 0.0
    softness: float = 0.0
    """The standard deviation by which the edge is blurred."""
    curvature: float = 0.0
    """The wavefront's phase at the mirrors, in radians per pixel squared."""
    is_round: bool = False
    """A slit cuts only the axis being measured."""

    def passed(self, along: Floats, across: Floats | None = None) -> Floats:
        """Return the share collected in each direction, or each ``[along, across]``."""
        distance = np.abs(along - self.offset)
        if across is not None:
            distance = np.hypot.outer(distance, across - self.offset)
        inside = self.acceptance - distance
        return (
            ndtr(inside / self.softness)
            if self.softness
            else np.where(inside > 0, 1.0, 0)
        )

    def wavefront(self, pixels: int) -> Amplitudes:
        places = np.arange(pixels) - pixels / 2
        return np.exp(1j * self.curvature * places**2) if self.curvature else places**0

    def modes(self, pixels: int) -> Amplitudes:
        """Return the rows of the Fourier transform that a slit collects."""
        k, place = _directions(pixels), np.arange(pixels) - pixels / 2
        passed = self.passed(k)
        kept = passed > _NEGLIGIBLE
        phase = np.outer(k[kept], place)
        # A symmetric cone has a real basis, which is four times faster.
        waves = np.exp(-1j * phase) if self.offset else np.cos(phase) + np.sin(phase)
        return np.sqrt(passed[kept] / pixels)[:, np.newaxis] * waves


class WaveOptics:
    """The light that both fibres collect of one field.

    Round cones also need the field along the other axis, `across`.
    """

    def __init__(
        self, field: Field, cones: Mapping[str, Cone], across: Field | None = None
    ) -> None:
        self._cones, self._tilts = [cones[side] for side in SIDES], field.tilts
        self._amplitude = self._at_the_fibres(field)
        self._across = None
        if across:
            power = np.abs(fft.fft2(self._at_the_fibres(across), norm="ortho")) ** 2
            self._across = _tilted(power, across.tilts)
        self._behind_alice = lru_cache(maxsize=8)(self._compute_behind_alice)
        self._singles = lru_cache(maxsize=256)(self._compute_singles)

    def pairs(self, alice: Floats, bob: Floats) -> float:
        """Return the share of pairs detected, from what each pixel passes."""
        if self._tilts is None and self._across is None:
            # Each fibre then has modes of its own, and few of them.
            lit = np.flatnonzero(bob)
            his = self._modes[1][lit] * np.sqrt(bob[lit, np.newaxis])
            both = self._behind_alice(alice.tobytes())[lit].T @ his
            return float(np.vdot(both, both).real)
        far = fft.fft2(self._amplitude * np.sqrt(np.outer(alice, bob)), norm="ortho")
        return max(float(np.vdot(far, far * self._pairs_passed).real), 0.0)

    def singles(self, side: str, passed: Floats) -> float:
        """Return the share of one side's photons that its fibre collects."""
        return self._singles(side, passed.tobytes())

    def correlations(self) -> Floats:
        """Return each cell's part in a correlator of two masks and their complements.

        It may be negative. It is exact for a pure state behind two slits.
        """
        psi, alice, bob = self._amplitude, self._kernel(0).T, self._kernel(1)
        hers, his = alice @ psi, psi @ bob
        return (psi.conj() * (hers @ bob) + hers.conj() * his).real / 2

    def _at_the_fibres(self, field: Field) -> Amplitudes:
        psi = field.amplitude / np.linalg.norm(field.amplitude)
        # Products of such tails underflow, which makes the processor crawl.
        psi[np.abs(psi) < _FAINT] = 0
        return psi * np.outer(*(cone.wavefront(len(psi)) for cone in self._cones))

    @cached_property
    def _modes(self) -> list[Amplitudes]:
        """Each side's, indexed ``[pixel, mode]``."""
        return [cone.modes(len(self._amplitude)).T.copy() for cone in self._cones]

    @cached_property
    def _bands(self) -> list[tuple[slice, Any]]:
        """Groups of Bob's pixels, and which of Alice's have any light with each."""
        starts = range(0, len(self._amplitude), _COLUMNS_AT_ONCE)
        groups = (slice(start, start + _COLUMNS_AT_ONCE) for start in starts)
        return [(group, self._amplitude[:, group].any(axis=1)) for group in groups]

    @cached_property
    def _passed(self) -> list[Floats]:
        """Each cone's share of each direction, and of each direction across."""
        k = _directions(len(self._amplitude))
        return [c.passed(k, None if self._across is None else k) for c in self._cones]

    @cached_property
    def _pairs_passed(self) -> Floats:
        """The share of the pairs that is collected, for each pair of directions."""
        alice, bob = self._passed
        if self._across is None:
            return _tilted(np.outer(alice, bob), self._tilts)
        return _tilted(alice @ self._across @ bob.T, self._tilts)

    @cached_property
    def _forms(self) -> list[Floats]:
        """Each side's singles are a quadratic form in its mask."""
        psi = self._amplitude
        return [
            (self._kernel(side) * (own @ own.conj().T)).real.copy()
            for side, own in enumerate((psi, psi.T))
        ]

    def _kernel(self, side: int) -> Amplitudes:
        """Return how one side's cone couples each pair of its pixels."""
        passed, pixels = self._passed[side], len(self._amplitude)
        if self._across is not None:
            passed = passed @ self._across.sum(axis=1 - side)
        kernel = fft.fft(passed) / pixels
        if self._tilts is not None:
            kernel *= np.exp(-self._tilts[side, side] * _lags(pixels) ** 2 / 2)
        kernel = np.real_if_close(kernel)
        return kernel[np.subtract.outer(np.arange(pixels), np.arange(pixels))]

    def _compute_behind_alice(self, passed: bytes) -> Amplitudes:
        """Return the amplitude ``[b, mode of her fibre]`` behind Alice's mask."""
        mask, parts = np.sqrt(np.frombuffer(passed)), []
        for group, has_light in self._bands:
            lit = np.flatnonzero(mask * has_light)
            parts.append(
                (self._amplitude[lit, group].T * mask[lit]) @ self._modes[0][lit]
            )
        return np.concatenate(parts)

    def _compute_singles(self, side: str, passed: bytes) -> float:
        mask = np.sqrt(np.frombuffer(passed))
        return max(float(mask @ self._forms[SIDES.index(side)] @ mask), 0.0)


def _directions(pixels: int) -> Floats:
    return 2 * np.pi * np.fft.fftfreq(pixels)


def _lags(pixels: int) -> Floats:
    return pixels * np.fft.fftfreq(pixels)


def _tilted(values: Floats, tilts: Floats | None) -> Floats:
    """Blur a table of both photons' directions by their random tilts."""
    if tilts is None:
        return values
    a, b = np.ix_(*[_lags(len(values))] * 2)
    exponent = tilts[0, 0] * a**2 + 2 * tilts[0, 1] * a * b + tilts[1, 1] * b**2
    return fft.ifft2(fft.fft2(values) * np.exp(-exponent / 2)).real
