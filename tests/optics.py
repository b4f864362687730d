"""Diffraction worked out apart from the package, and benches that have it."""

import numpy as np

from ebitscan import load_bench
from tests.small import DISTRIBUTIONS


def projector(pixels, acceptance):
    inside = np.abs(2 * np.pi * np.fft.fftfreq(pixels)) < acceptance
    return np.fft.ifft(
        inside[:, None] * np.fft.fft(np.eye(pixels), axis=0), axis=0
    ).real


def blurred(table, acceptance):
    """What balanced masks see of a table, with negative cells set to zero."""
    psi, cone = np.sqrt(table / table.sum()), projector(len(table), acceptance)
    seen = np.maximum(psi * (cone @ psi @ cone) + (cone @ psi) * (psi @ cone), 0)
    return seen / seen.sum()


def open_loss(table, acceptance):
    psi, cone = np.sqrt(table / table.sum()), projector(len(table), acceptance)
    return 1 - ((cone @ psi @ cone) ** 2).sum()


def bench_of(folder, tables, product, extra="", seed=1):
    """A simulated bench with these four tables."""
    for name in DISTRIBUTIONS:
        np.save(folder / f"{name}.npy", tables[name])
    paths = ", ".join(f'{name} = "{name}.npy"' for name in DISTRIBUTIONS)
    path = folder / "tables.toml"
    path.write_text(
        f'preset = "reference"\nsource.tables = {{ {paths} }}\n'
        f"optics.pixel_product = {{ x = {product}, y = {product} }}\n{extra}"
    )
    return load_bench(path, seed=seed)


class Mixture:
    """Equal shares of product states, both photons alike, behind a hard cone."""

    def __init__(self, waves, acceptance, offset):
        self.waves = np.array(waves) / np.linalg.norm(waves, axis=1, keepdims=True)
        k = 2 * np.pi * np.fft.fftfreq(self.waves.shape[1])
        self.inside = np.abs(k - offset) < acceptance

    def _each(self, passed):
        far = np.fft.fft(self.waves * np.sqrt(passed), norm="ortho")
        return (np.abs(far[:, self.inside]) ** 2).sum(axis=1)

    def pairs(self, alice, bob):
        return float((self._each(alice) * self._each(bob)).mean())

    def singles(self, side, passed):
        return float(self._each(passed).mean())


def separable_bench(
    folder, spots, width, acceptance, offset=0.0, seed=1, mirrored=False
):
    """Narrow spots in position, mixed with the same spots in momentum.

    `spots` are pixels from the middle. The two bases are exact Fourier partners.
    With `mirrored`, the spots in momentum lie on the other side.
    """

    def partner(waves, transform):
        centred = np.fft.ifftshift(waves, axes=1)
        return np.fft.fftshift(transform(centred, norm="ortho"), axes=1)

    pixels = 128
    places = np.arange(pixels) - pixels / 2
    narrow = np.exp(-((places - np.array(spots)[:, None]) ** 2) / (4 * width**2))
    position = np.vstack(
        [narrow, partner(narrow, np.fft.fft if mirrored else np.fft.ifft)]
    )
    momentum = partner(position, np.fft.fft)
    flat = dict.fromkeys(DISTRIBUTIONS, np.ones((pixels, pixels)))
    extra = f"flaws.acceptance_rad_per_px = {acceptance}\n"
    bench = bench_of(folder, flat, 2 * np.pi / pixels, extra, seed)
    bench.hydraharp.driver._physics.light.waves = lambda name, _: Mixture(
        momentum if "k" in name else position, acceptance, offset
    )
    return bench
