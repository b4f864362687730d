"""Steps 1 to 3 of the derivation: from sweeps to a limit on the entropies."""

import math
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from .header import KINDS, Document, require
from .rows import Counts, coupling, flags

LOG_ZERO = -1e12
OFFSETS = np.array(sorted([0, *(s * 2.0**k for s in (-1, 1) for k in range(-4, 5))]))


class Checked(NamedTuple):
    thetas: Any
    """For each candidate entropy, the bet that tests it."""
    form: str | None
    largest: float
    depth: float
    """How far the smallest weight lies below the centre."""
    without_leak: float
    """How much higher the tested entropy would be if the mirrors leaked less."""


def checked(design: Any, kind: str, sweep: Document, bench: Any, grid: Any) -> Checked:
    """Step 1: check Kraft's inequality, and find the bet that tests each entropy."""
    name, label = sweep["distribution"], f"sweep {sweep['batch']}"
    masks = [flags(design[f"mask_{side}"], bench) for side in "ab"]
    form, centre = form_of(design, *masks), design["centre"][kind]

    def painted(leaks: Any) -> tuple[Any, Any]:
        alice, bob = (
            np.where(mask, 1, leak) * coupling(bench, name, side)
            for mask, leak, side in zip(masks, leaks, "ab", strict=True)
        )
        cover = (alice.T * design["unit"]) @ bob
        return cover, (alice.T * design["weights"][kind]) @ bob

    # The inequality must hold at both ends of each side's range of leakage.
    stated = [bench["leakage"].get(side, 0.0) for side in "ab"]
    most = [bench["leakage_most"].get(side, 0.0) for side in "ab"]
    most = [0.2, 0.2] if form == "balanced" else np.maximum(most, stated).tolist()
    thetas, tested = centre + OFFSETS, []
    for corner in set(product(*zip(stated, most, strict=True))):
        cover, lengths = painted(corner)
        require(cover.min() > 0, f"the masks of {label} do not cover the grid")
        tested.append([worst_column(theta * cover - lengths) for theta in thetas])
    g = np.max(tested, axis=0)
    holds = g[len(OFFSETS) // 2] <= centre + 1e-9
    require(holds, f"the {kind} weights of {label} break Kraft's inequality")
    cover, lengths = painted(stated)
    bets = lengths - centre * cover
    largest = 3 * (worst_column(bets / 3) - math.log2(len(bets))) + centre
    if form == "charged":
        opened = masks[0].all(axis=1) & masks[1].all(axis=1)
        largest = opened @ design["weights"][kind] * cover.max() / sum(design["unit"])
    smaller = set(product(*((0.0, leak) for leak in stated))) - {tuple(stated)}
    tight = [worst_column(centre * c - w) - centre for c, w in map(painted, smaller)]
    thetas = np.interp(grid, g, thetas, left=np.nan)
    return Checked(thetas, form, largest, max(-bets.min(), 0), max([0, *tight]))


def worst_column(exponents: Any) -> float:
    top = exponents.max(axis=0)
    return float((np.log2(np.exp2(exponents - top).sum(axis=0)) + top).max())


def form_of(design: Document, alice: Any, bob: Any) -> str | None:
    """Return "balanced", "charged" if lost light only costs ebits, or else None."""
    values = np.column_stack([design["unit"], *(design["weights"][k] for k in KINDS)])
    sums: dict[tuple[bytes, bytes], Any] = {}
    for a, b, row in zip(alice, bob, values, strict=True):
        sums[a.tobytes(), b.tobytes()] = sums.get((a.tobytes(), b.tobytes()), 0) + row
    balanced = charged = True
    for a, b in zip(alice, bob, strict=True):
        own = sums[a.tobytes(), b.tobytes()]
        for mask, other in ((a, (~a, b)), (b, (a, ~b))):
            partner = sums.get((other[0].tobytes(), other[1].tobytes()), 0)
            balanced &= mask.all() or not mask.any() or abs(own + partner).max() <= 1e-9
        charged &= (a.all() and b.all()) or (own[0] == 0 and own.max() <= 0)
    return "balanced" if balanced else "charged" if charged else None


def log_factor(
    design: Any, stake: float, thetas: Any, counts: Counts, kind: str, subtracts: bool
) -> Any:
    """Step 2: ``ln`` of this sweep's factor of ``E``, for each candidate entropy."""
    if stake == 0:
        return np.zeros(len(thetas))
    bets = design["weights"][kind] - np.outer(thetas, design["unit"])
    x = stake * bets / counts.live
    with np.errstate(all="ignore"):
        logs = counts.peak * np.log1p(-x)
        if subtracts:
            logs += counts.beside * np.log1p(x / counts.kappa)
        total = logs.sum(axis=1)
    return np.where(np.isfinite(total), total, LOG_ZERO)


def sums(
    design: Any,
    stake: float,
    known: Checked,
    counts: Counts,
    opened: Any,
    kind: str,
    subtracts: bool,
    bench: Document,
) -> Any:
    """Return the evidence's slope, and that slope times nine other numbers.

    They are the mean weight, and its response to each side's dead time, the
    background, the leakage, the coupling and this sweep's drift. Then come a limit
    on the dead time's second order, and the mean weight's variance times the slope.
    """
    unit = np.array(design["unit"])
    chance = counts.chance / counts.live * subtracts
    rates = counts.peak / counts.live - chance
    bets = stake * (design["weights"][kind] - design["centre"][kind] * unit)
    slope, parts = stake * unit @ rates, bets * rates
    # A changing brightness moves a sum by at most its total change times the largest
    # partial sum.
    running = np.cumsum(parts - parts.sum() * abs(parts) / (abs(parts).sum() or 1))
    light = (counts.arriving["a"] + counts.arriving["b"] + 1)[opened]
    noise = 1 / (light * counts.dwell[opened])
    steps = abs(np.diff(np.log(light))) - 2 * np.sqrt(noise[1:] + noise[:-1])
    # A burst's rows all end together, so their dwells may tell more than their times.
    seconds = max(np.ptp(counts.times), np.sort(counts.dwell)[:-1].sum())
    stated = bench["drift_per_minute"] * seconds / 60
    return np.array(
        [
            slope,
            stake * rates @ design["weights"][kind],
            parts @ counts.arriving["a"],
            parts @ counts.arriving["b"],
            -bets @ chance,
            slope * known.without_leak,
            slope * 2 * known.depth,
            abs(running).max() * max(np.maximum(steps, 0).sum(), stated),
            parts.clip(0) @ (counts.arriving["a"] + counts.arriving["b"]) ** 2,
            (bets / counts.live) ** 2
            @ (counts.peak + subtracts * counts.chance / counts.kappa),
        ]
    )


def join(grids: list[Any], curves: list[Any], delta: float) -> float:
    """Step 3: an upper limit on the sum of the entropies."""
    needed = math.log(10 * len(curves) / delta)
    caps = []
    for grid, curve in zip(grids, curves, strict=True):
        i = len(grid) - 1
        while i > 0 and curve[i] >= needed and curve[i - 1] >= needed:
            i -= 1
        cap = grid[i]
        if i > 0 and curve[i] >= needed:
            cap -= (curve[i] - needed) / (curve[i] - curve[i - 1]) * grid[1]
        caps.append((cap, np.interp(cap, grid, curve), grid, curve))
    spare = sum(top for _, top, *_ in caps) - math.log(1 / (0.9 * delta))
    low, high = 0.0, sum(cap for cap, *_ in caps)
    total = high
    for _ in range(40 if spare > 0 else 0):
        depth, steepest = (low + high) / 2, 0.0
        for cap, top, grid, curve in caps:
            h = np.append(grid[grid > cap - depth], max(cap - depth, 0))
            h = h[h < cap - 1e-12]
            falls = (top - np.interp(h, grid, curve)) / (cap - h)
            steepest = falls.max(initial=steepest)
        low, high = (depth, high) if depth * steepest <= spare else (low, depth)
    return float(total - low)
