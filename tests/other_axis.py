"""A source with no entanglement that hides its flaws along y, behind round cones.

The wave optics are worked out apart from the package's simulator.
"""

import numpy as np
from scipy.special import erf

from tests.optics import bench_of
from tests.small import DISTRIBUTIONS

PIXELS, ACCEPTANCE, NARROW = 128, 2.6, 0.05
"""The last two are in radians per pixel: a cone's radius, and a narrow beam's sigma."""
_SPOTS, _SPOT_SIGMA = np.arange(-24, 25, 2), 1.2


class TwoKinds:
    """An equal mixture of product states, in which both photons are alike.

    The first kind is a narrow spot in x. Along y it is so wide that its directions have
    the sigma `spread` in momentum. The second kind is the same with the bases swapped.
    Where `spread` overfills the cone, each basis mostly sees the kind that suits it.
    """

    def __init__(self, spread):
        places = np.arange(PIXELS) - PIXELS / 2
        spots = np.exp(-((places - _SPOTS[:, None]) ** 2) / (4 * _SPOT_SIGMA**2))
        spots /= np.linalg.norm(spots, axis=1, keepdims=True)
        position = np.vstack([spots, _partner(spots, np.fft.ifft)])
        self._waves = {"x": position, "kx": _partner(position, np.fft.fft)}
        first = np.repeat([NARROW, spread], len(spots))
        self._spreads = {"x": first, "kx": first[::-1]}
        # Each direction along x keeps the light within the cone's chord along y.
        along = 2 * np.pi * np.fft.fftfreq(PIXELS)
        chord = np.sqrt(np.maximum(ACCEPTANCE**2 - along**2, 0))
        self._collected = {
            name: erf(chord / own[:, None] / 2**0.5)
            for name, own in self._spreads.items()
        }

    def _each(self, name, passed):
        far = np.fft.fft(self._waves[name] * np.sqrt(passed), norm="ortho")
        return (np.abs(far) ** 2 * self._collected[name]).sum(axis=1)

    def shares(self, name_a, alice, name_b, bob):
        hers, his = self._each(name_a, alice), self._each(name_b, bob)
        return float((hers * his).mean()), float(hers.mean()), float(his.mean())

    def other_axis_loss(self):
        """The share of the pairs outside the square within the cone, along y."""
        return float(1 - (erf(ACCEPTANCE / 2 / self._spreads["x"]) ** 2).mean())


def _partner(waves, transform):
    centred = np.fft.ifftshift(waves, axes=1)
    return np.fft.fftshift(transform(centred, norm="ortho"), axes=1)


def bench_with(folder, source, stated_loss, seed=1):
    """A bench with only x, whose light is that of `source`."""
    flat = dict.fromkeys(DISTRIBUTIONS, np.ones((PIXELS, PIXELS)))
    extra = (
        f"optics.acceptance_rad_per_px = {ACCEPTANCE}\n"
        'optics.axes = ["x"]\noptics.cone = "round"\noptics.same_direction = true\n'
        f"calibration.other_axis_loss = {stated_loss}\n"
    )
    bench = bench_of(folder, flat, 2 * np.pi / PIXELS, extra, seed)
    bench.hydraharp.driver._physics.light.shares = source.shares
    return bench
