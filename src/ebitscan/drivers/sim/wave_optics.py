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
"""Modes and directions that carry less of the light are left out."""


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
        left, sizes, right = np.linalg.svd(amplitude / np.linalg.norm(amplitude))
        kept = sizes**2 > _NEGLIGIBLE
        self._sizes = sizes[kept]
        self._schmidt = {"a": left[:, kept], "b": right[kept].T}
        self._fibres = {side: cones[side].modes(len(amplitude)) for side in SIDES}
        self._overlaps = lru_cache(maxsize=8)(self._compute_overlaps)

    def pairs(self, alice: Floats, bob: Floats) -> float:
        """Return the share of pairs detected, from what each pixel passes."""
        both = self._overlaps("a", alice.tobytes()) * self._overlaps("b", bob.tobytes())
        return max(float((self._sizes @ both @ self._sizes).real), 0.0)

    def singles(self, side: str, passed: Floats) -> float:
        """Return the share of one side's photons that its fibre collects."""
        own = self._overlaps(side, passed.tobytes()).diagonal()
        return float(own.real @ self._sizes**2)

    def _compute_overlaps(self, side: str, passed: bytes) -> Amplitudes:
        """Return the overlaps of the Schmidt modes behind the mask and the fibre."""
        mask = np.sqrt(np.frombuffer(passed))
        lit = np.flatnonzero(mask)
        collected = (self._fibres[side][:, lit] * mask[lit]) @ self._schmidt[side][lit]
        return collected.conj().T @ collected
