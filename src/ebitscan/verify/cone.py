"""What open mirrors lose: the pairs outside a band of pixels in the other basis."""

import math
from collections import defaultdict
from statistics import NormalDist

import numpy as np

from .controls import Controls
from .header import Document
from .rows import coupling, spelt

DEPTHS = (4.0, 2.2, 1.0)
"""A soft edge is counted in steps, at these many sigmas of its blur inside it."""
LOST = [2 * NormalDist().cdf(-depth) for depth in DEPTHS] + [1.0]


def outside(bench: Document, name: str) -> dict[tuple[str, str], float]:
    """Return the masks that count lost pairs, and the share lost behind each."""
    shares: dict[tuple[str, str], float] = defaultdict(float)
    pixels = bench["pixels"]
    for step, depth in enumerate(DEPTHS) if bench["acceptance"] else ():
        cone, inside = min(bench["acceptance"].values()), []
        for side in "ab":
            middle, reach = pixels / 2, cone / bench["pixel_product"][name[-1]]
            if edges := bench["cone_edges_px"].get((name, side)):
                middle = (edges[0] + edges[1]) / 2
                reach = (edges[1] - edges[0]) / 2 - depth * edges[2]
            reach = reach / math.sqrt(1 + (bench["cone"] == "round")) - 1 / cone
            inside.append(abs(np.arange(pixels) + 0.5 - middle) < reach)
        for alice, bob in (
            (~inside[0], np.ones(pixels, bool)),
            (inside[0], ~inside[1]),
        ):
            if alice.any() and bob.any():
                lost = (LOST[step + 1] - LOST[step]) / (1 - LOST[0])
                shares[spelt(alice), spelt(bob)] += lost
    return shares


def is_counted(controls: Controls) -> bool:
    return all(
        masks in controls.of("band", name)
        for name in controls.names
        for masks in outside(controls.bench, name)
    )


def bands(bench: Document, name: str) -> list[str]:
    """Return the distributions that show the loss in `name`. A round cone has two."""
    axes = bench["pairs"] if bench["cone"] == "round" else name[-1]
    return [bench["pairs"][axis]["k" not in name] for axis in axes]


def other_axis(bench: Document) -> Document:
    """Return what a round cone loses along an axis not scanned: all, unless stated."""
    is_cut = bench["cone"] == "round" and len(bench["pairs"]) == 1
    return {n: bench["other_axis_loss"].get(n, 1) for n in bench["names"] if is_cut}


def share(controls: Controls, name: str, sigmas: float) -> tuple[float, float]:
    """Return the share of the pairs outside one band, and its error."""
    group, steps = controls.of("band", name), outside(controls.bench, name)
    if not steps:
        return 0.0, 0.0
    wanted = [(controls.whole, controls.whole), *steps]
    if not group.keys() >= set(wanted):
        return 1.0, 0.0
    (total, spread), *others = (group[masks].pairs(sigmas**2) for masks in wanted)
    if total <= 0:
        return 1.0, 0.0
    weights, (rates, variances) = np.array([*steps.values()]), np.transpose(others)
    lost = max(weights @ rates / total, 0)
    error = math.sqrt(weights**2 @ variances + lost**2 * spread) / total
    curves = (coupling(controls.bench, name, side) for side in "ab")
    uneven = math.prod(curve.max() / curve.min() for curve in curves)
    return lost * uneven, error * uneven


def open_loss(controls: Controls, name: str, sigmas: float) -> float:
    """Return an upper limit on the share of the pairs that open mirrors lose."""
    own = bands(controls.bench, name)
    found = np.array([share(controls, band, sigmas) for band in own])
    is_soft = any(band in own for band, _ in controls.bench["cone_edges_px"])
    seen = float(found.sum(axis=0) @ [1, sigmas]) + LOST[0] * is_soft
    return min(seen + other_axis(controls.bench).get(name, 0), 1.0)
