"""Diffraction at the masks, and the cone of light that each fibre accepts."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from ...core.records import SIDES, Floats

Amplitudes = NDArray[Any]
_NEGLIGIBLE = 1e-14
"""Directions that carry less of the light are left out."""


@dataclass(frozen=True)
class Cone:
    """What one fibre accepts. Directions are in radians per pixel."""

    acceptance: float
    offset: float = 0.0
    softness: float = 0.0
    """The standard deviation by which the edge is blurred."""
    curvature: float = 0.0
    """The wavefront's phase at the mirrors, in radians per pixel squared."""

    def modes(self, pixels: int) -> Amplitudes:
        """Return the rows of the Fourier transform that the fibre collects."""
        k, place = 2 * np.pi * np.fft.fftfreq(pixels), np.arange(pixels) - pixels / 2
        inside = self.acceptance - np.abs(k - self.offset)
        passed = ndtr(inside / self.softness) if self.softness else 1.0 * (inside > 0)
        kept = passed > _NEGLIGIBLE
        phase = np.outer(k[kept], place)
        if self.offset or self.curvature:
            waves = np.exp(1j * (self.curvature * place**2 - phase))
        else:
            # A symmetric cone has a real basis, which is four times faster.
            waves = np.cos(phase) + np.sin(phase)
        return np.sqrt(passed[kept] / pixels)[:, np.newaxis] * waves


class WaveOptics:
    """The light that both fibres collect of one two-photon amplitude ``[a, b]``."""

    def __init__(self, amplitude: Amplitudes, cones: Mapping[str, Cone]) -> None:
        self._amplitude = psi = amplitude / np.linalg.norm(amplitude)
        self._fibres = {side: cones[side].modes(len(psi)) for side in SIDES}
        # Each side's singles are a quadratic form in its mask.
        self._forms = {
            side: ((fibre.T @ fibre.conj()) * (own @ own.conj().T)).real.copy()
            for (side, fibre), own in zip(
                self._fibres.items(), (psi, psi.T), strict=True
            )
        }
        self._behind_alice = lru_cache(maxsize=8)(self._compute_behind_alice)

    def pairs(self, alice: Floats, bob: Floats) -> float:
        """Return the share of pairs detected, from what each pixel passes."""
        masked = self._behind_alice(alice.tobytes()) * np.sqrt(bob)
        both = masked @ self._fibres["b"].T
        return float(np.vdot(both, both).real)

    def singles(self, side: str, passed: Floats) -> float:
        """Return the share of one side's photons that its fibre collects."""
        mask = np.sqrt(passed)
        return max(float(mask @ self._forms[side] @ mask), 0.0)

    def _compute_behind_alice(self, passed: bytes) -> Amplitudes:
        """Return the amplitude ``[mode of her fibre, b]`` behind Alice's mask."""
        mask = np.sqrt(np.frombuffer(passed))
        lit = np.flatnonzero(mask)
        return (self._fibres["a"][:, lit] * mask[lit]) @ self._amplitude[lit]
