"""A simulated source that has the widths and rates measured on a bench."""

import math
from collections.abc import Mapping

import numpy as np

from ...core.records import SIDES, Calibration, Floats
from ...drivers.sim import Cone, Flaws, Physics, Source
from ...drivers.sim.sources import ridge
from ...drivers.sim.states import TableState
from ...sampling.widths import Rates, Widths

_PIXEL_VARIANCE = 1 / 12
_NARROWEST = 0.05
"""Pixels. Narrower beams and ridges all give the same table."""


def physics_like(
    calibration: Calibration, widths: Mapping[str, Widths], rates: Mapping[str, Rates]
) -> Physics:
    """Return normal beams, on a bench that is just as its calibration says."""
    tables = {
        name: normal_table(own, calibration.pixels) for name, own in widths.items()
    }
    states = {
        axis: TableState.of(tables[near], tables[far], calibration.pixel_product[axis])
        for axis, (near, far) in calibration.layout.pairs.items()
    }
    # Of an axis that was not measured, only the stated loss is known.
    is_round = calibration.cone == "round" and not calibration.cuts_other_axis
    windows = calibration.windows
    flaws = Flaws(
        coupling=calibration.coupling,
        leakage=calibration.leakage,
        dead_time_ns={side: calibration.dead_time(side) for side in SIDES},
        delay_ns=(windows.first_bin + windows.bins / 2) * windows.bin_ps / 1000,
        jitter_ns=windows.window_ns / 20,
        cones={
            side: Cone(width, is_round=is_round)
            for side, width in (calibration.acceptance or {}).items()
        },
    )
    # The dimmest distribution decides, as the bound needs them all.
    name = min(rates, key=lambda name: rates[name].pairs)
    seen = np.array([rates[name].singles[side] for side in SIDES])
    live = float(calibration.live_share(*seen))
    coupled = [
        float(calibration.efficiency(name, side) @ tables[name].sum(axis=1 - index))
        for index, side in enumerate(SIDES)
    ]
    a, b = (
        float(calibration.arriving(seen[index], side)) / coupled[index] + 1
        for index, side in enumerate(SIDES)
    )
    lost = live * math.prod(coupled)
    pairs = max(rates[name].pairs, 0.0) / lost
    # A noisy count may exceed the most accidentals that the singles can give.
    chance = min(rates[name].accidentals / windows.window_ns, 1e-9 * seen.prod()) / lost
    share = chance / (pairs + chance) if chance else 0.0
    return Physics(Source(tables, pairs + chance, share, states, (a, b)), flaws, seed=0)


def normal_table(widths: Widths, pixels: int) -> Floats:
    """Return the normal table with these moments. They include the pixels' own."""
    a, b = (widths.centre[side] - pixels / 2 for side in SIDES)
    own = _PIXEL_VARIANCE * (1 + widths.slope**2)
    across = math.sqrt(max(widths.ridge**2 - own, _NARROWEST**2))
    along = math.sqrt(max(widths.sigma["b"] ** 2 - _PIXEL_VARIANCE, _NARROWEST**2))
    return ridge(
        pixels,
        density=lambda bob: np.exp(-0.5 * ((bob - b) / along) ** 2),
        centre=lambda bob: a + widths.slope * (bob - b),
        width=lambda bob: np.full_like(bob, across),
    )
