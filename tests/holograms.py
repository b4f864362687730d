"""Propagate two photons through the levels that an SLM holds, to their fibres.

It shares nothing with the simulator or the certificate. Places are in pixels of the
mask, directions in radians per such pixel, and a phase is indexed ``[row, column]``.
"""

from itertools import product

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter


def phase_of(slm, square=np.s_[:, :]):
    """In slmsuite, a higher level is a lower phase. It is not wrapped again."""
    return -2 * np.pi * slm.display[square].astype(float) / slm.bitresolution


def finer(phase, points, crosstalk=0.0):
    """Give each panel pixel so many points each way, and blur the phase."""
    fine = phase.repeat(points, 0).repeat(points, 1)
    return gaussian_filter(fine, crosstalk * points, mode="wrap")


def schmidt_modes(pixels, points, sigma, schmidt):
    """Return a double Gaussian's amplitudes, and its Hermite-Gauss modes."""
    ratio = np.sqrt((schmidt - 1) / (schmidt + 1))
    count = int(np.log(3e-3) / np.log(ratio)) + 2
    place = ((np.arange(points) + 0.5) / points - 0.5) * pixels
    place *= np.sqrt(schmidt / 2) / sigma
    modes = [0 * place, np.exp(-(place**2) / 2)]
    for n in range(1, count):
        modes.append(
            (np.sqrt(2) * place * modes[-1] - np.sqrt(n - 1) * modes[-2]) / n**0.5
        )
    amplitudes = ratio ** np.arange(count)
    return (
        amplitudes / np.linalg.norm(amplitudes),
        np.array(modes[1:]) / np.linalg.norm(modes[1]),
    )


class RoundFibres:
    """Any square hologram, by brute force, with the same state along x and y."""

    def __init__(self, pixels, points, sigma, schmidt, acceptance, deflection):
        along, self._modes = schmidt_modes(pixels, points, sigma, schmidt)
        self._amplitudes = np.outer(along, along).ravel()
        self._pixels = pixels
        k = 2 * np.pi * fft.fftfreq(points, pixels / points)
        k = k[np.abs(k) < acceptance]
        self._inside = np.hypot.outer(k, k) < acceptance
        place = (np.arange(points) + 0.5) * pixels / points
        waves = np.exp(-1j * np.outer(k + deflection, place)) / np.sqrt(points)
        self._waves = (self._modes[:, np.newaxis] * waves).reshape(-1, points)

    def collected(self, phase):
        """Return the overlaps of all modes, of the light that is in the fibre."""
        modes, directions = len(self._modes), len(self._inside)
        far = self._waves @ np.exp(1j * phase) @ self._waves.T
        far = far.reshape(modes, directions, modes, directions).transpose(0, 2, 1, 3)
        far = far[..., self._inside].reshape(modes**2, -1)
        return far @ far.conj().T

    def pairs(self, alice, bob):
        return (self._amplitudes @ (alice * bob) @ self._amplitudes).real

    def singles(self, own):
        return (self._amplitudes**2 @ own.diagonal()).real

    def without_diffraction(self, alice, bob):
        """Return the sum of ``P(a, b) alice(a) bob(b)`` along one axis."""
        modes, count = self._modes, len(self._modes)
        along = np.linalg.norm(self._amplitudes.reshape(count, count), axis=1)
        hers, his = (
            modes * np.repeat(own, modes.shape[1] // self._pixels) @ modes.T
            for own in (alice, bob)
        )
        return along @ (hers * his) @ along


class SquareFibres:
    """Masks along x, from one period of rows, with interference between the orders.

    It is quick enough for whole sweeps. A square takes more stray light than a circle.
    """

    def __init__(self, pixels, sigma, schmidt, acceptance, is_opposed, deflection):
        self._points = 2 * pixels
        self._amplitudes, modes = schmidt_modes(pixels, self._points, sigma, schmidt)
        self._amplitudes *= (-1 if is_opposed else 1) ** np.arange(len(modes))
        self._modes, self._pixels = modes.astype("f4"), pixels
        self._inside = np.abs(2 * np.pi * fft.fftfreq(self._points, 0.5)) < acceptance
        self._deflection = deflection
        # Along y, the zeroth order is the beam less the deflection.
        fine = schmidt_modes(pixels, 8 * pixels, sigma, schmidt)[1]
        inside = np.abs(2 * np.pi * fft.fftfreq(8 * pixels, 1 / 8)) < acceptance
        far = {
            order: fft.fft(fine * self._tilt(8 * pixels, 1 - order), norm="ortho")
            for order in (0, 1)
        }
        across = self._overlaps({m: own[:, inside] for m, own in far.items()})
        self._across = {
            (hers, his): self._amplitudes
            @ (across[hers] * across[his])
            @ self._amplitudes
            for hers, his in product(across, repeat=2)
        }

    def collected(self, phase, orders=(1,)):
        rows, points = phase.shape
        field, far = np.exp(1j * phase), {}
        for order in orders:
            across = np.exp(-2j * np.pi * order * (np.arange(rows) + 0.5) / rows) / rows
            far[order] = self._far(across @ field * self._tilt(points, 1))
        return self._overlaps(far)

    def behind_mirrors(self, mask):
        """The same for an ideal mask of amplitudes."""
        return self._overlaps({1: self._far(np.repeat(mask, 12))})

    def pairs(self, alice, bob):
        along = self._amplitudes
        return sum(
            (along @ (alice[hers] * bob[his]) @ along) * self._across[hers, his]
            for hers, his in product(alice, bob)
        ).real

    def _tilt(self, points, orders):
        place = (np.arange(points) + 0.5) * self._pixels / points
        return np.exp(-1j * orders * self._deflection * place)

    def _far(self, line):
        """Directions beyond 2 pi cannot reach the fibre, so fewer points will do."""
        turns = fft.fftfreq(self._points, 1 / self._points).astype(int)
        shift = np.exp(1j * np.pi * turns * (1 / self._points - 1 / len(line)))
        coarse = fft.ifft(fft.fft(line)[turns] * shift) * self._points / len(line)
        return fft.fft(self._modes * coarse.astype("c8"), norm="ortho")[:, self._inside]

    @staticmethod
    def _overlaps(far):
        return {(m, n): far[m] @ far[n].conj().T for m, n in product(far, repeat=2)}
