"""What rows count on average, while the source is steady. Nothing here is random."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...core.records import Floats, Windows
from ..burst_protocols import PortPair
from .physics import Physics
from .tagger import live_rates


class MeanRates(NamedTuple):
    """For each row, what one second of its dwell gives."""

    histograms: Floats
    singles: Floats
    """By side and row."""
    seconds: Floats
    """The bench time that it takes. That is more than 1 if dwells are live time."""


def mean_rates(
    physics: Physics,
    name: str,
    masks: Sequence[tuple[str, str]],
    windows: Windows,
    guard_ns: float,
    pairs: Sequence[PortPair] = (PortPair(),),
) -> MeanRates:
    """Return the mean over `pairs` of the rates behind these masks.

    A guard time needs a tagger. `seconds` is by pair first.
    """
    histograms, singles, seconds = zip(
        *(_of_pair(physics, pair, name, masks, windows, guard_ns) for pair in pairs),
        strict=True,
    )
    return MeanRates(np.mean(histograms, 0), np.mean(singles, 0), np.array(seconds))


def _of_pair(
    bench: Physics,
    ports: PortPair,
    name: str,
    masks: Sequence[tuple[str, str]],
    windows: Windows,
    guard_ns: float,
) -> MeanRates:
    physics = bench.at_ports(ports.alice_off, ports.bob_off)
    shares = np.array([_shares(physics, name, *pair) for pair in masks]).T
    if guard_ns:
        rates = live_rates(physics, shares, (np.ones(len(masks)), 1.0), guard_ns)
        seconds = 1 / np.maximum(rates[-1], 1e-9)
        (pairs, chance), singles = rates[:2] * seconds, rates[2:4] / rates[4:6]
    else:
        pairs, chance, *both = physics.detected(shares, 1.0)
        singles, seconds = np.array(both), np.ones(len(masks))
    peak, floor = physics.shape.at(
        singles[..., np.newaxis],
        windows.bin_ps / 1000,
        windows.first_bin + ports.delay_ns * 1000 / windows.bin_ps,
        windows.bins,
        guard_ns,
    )
    histograms = pairs[:, np.newaxis] * peak + chance[:, np.newaxis] * floor
    return MeanRates(histograms, singles, seconds)


def _shares(
    physics: Physics, name: str, mask_a: str, mask_b: str
) -> tuple[float, float, float]:
    alice, _, bob = name.partition("/")
    if not bob:
        return physics.shares_in(alice, mask_a, mask_b)
    # Photons that are measured in different ways are as good as unrelated.
    a = physics.shares_in(alice, mask_a, "")[1]
    b = physics.shares_in(bob, "", mask_b)[2]
    return a * b, a, b
