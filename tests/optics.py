"""Diffraction worked out apart from the package, and benches that have it."""

import numpy as np

from ebitscan import load_bench
from ebitscan.records import DISTRIBUTIONS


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
