"""Sources that differ from the presets in the ways the ridge plan must cope with."""

import numpy as np

from ebitscan.drivers.sim.sources import Crystal, ridge
from tests.offline import World, entropy_given_bob

NAMES = ("x", "y", "kx", "ky")


def world_of(table, momentum=None, **options):
    """Mirror the table for momentum, and size the pixels for about 6 ebits."""
    momentum = table[::-1] if momentum is None else momentum
    entropies = entropy_given_bob(table) + entropy_given_bob(momentum)
    tables = dict(zip(NAMES, (table, table, momentum, momentum), strict=True))
    return World.of(tables, 2 * np.pi / 2 ** (entropies + 3), **options)


def shaped(pixels=512, centre=lambda b: b, width=lambda b: 2.8, middle=0.0):
    sigma = pixels * 56 / 512
    return ridge(
        pixels,
        lambda b: np.exp(-0.5 * ((b - middle) / sigma) ** 2),
        centre,
        lambda b: width(b) + 0 * b,
    )


def sinc():
    crystal = Crystal(170.0, 3000.0, 0.405, 1.821)
    return world_of(crystal.sinc_position(512, 2.5), crystal.sinc_momentum(512, 0.0012))


def scrambled(pixels, block):
    """A narrow ridge cut into blocks of Alice's pixels, in random order."""
    table = shaped(pixels, width=lambda b: 1.0).reshape(-1, block, pixels)
    return np.random.default_rng(0).permutation(table).reshape(pixels, pixels)


SINGLE_RIDGES = {
    "off centre": lambda: world_of(shaped(centre=lambda b: b - 93.4, middle=61.0)),
    "tilted": lambda: world_of(shaped(centre=lambda b: 0.63 * b + 7.2)),
    "steep": lambda: world_of(shaped(centre=lambda b: 1.4 * b)),
    "curved": lambda: world_of(shaped(centre=lambda b: b + 0.002 * b**2 - 10)),
    "wavy": lambda: world_of(shaped(centre=lambda b: b + 12 * np.sin(b / 35))),
    "0.3 px wide": lambda: world_of(shaped(width=lambda b: 0.3)),
    "0.3 px wide, tilted": lambda: world_of(
        shaped(centre=lambda b: 0.87 * b + 0.3, width=lambda b: 0.3)
    ),
    "perfect diagonal": lambda: world_of(np.eye(512)),
    "10 px wide": lambda: world_of(shaped(width=lambda b: 10.0)),
    "varying width": lambda: world_of(shaped(width=lambda b: 3 * np.exp(b / 130))),
    "waisted": lambda: world_of(shaped(width=lambda b: 1.5 + (b / 50) ** 2)),
    "sinc tails": sinc,
    "128 px": lambda: world_of(shaped(128, width=lambda b: 0.7)),
    "1024 px": lambda: world_of(shaped(1024, width=lambda b: 3.0)),
}

OTHERS = {
    "crossed ridges": lambda: world_of(shaped() + shaped(centre=lambda b: -b)),
    "parallel ridges": lambda: world_of(
        shaped(centre=lambda b: b - 30) + shaped(centre=lambda b: b + 30)
    ),
    "close ridges": lambda: world_of(
        shaped(centre=lambda b: b - 5, width=lambda b: 1.2)
        + shaped(centre=lambda b: b + 5, width=lambda b: 1.2)
    ),
    "scrambled": lambda: world_of(scrambled(256, 4)),
}
