"""From the masks now shown to the rates at the detectors, and their noise."""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from ..drivers.protocols import Axis, Basis, Exposure
from ..records import SIDES, Floats
from .clock import VirtualClock
from .wave_optics import Cone, WaveOptics

_LEAST_SINGLES_PER_PAIR = 5
_AFTERPULSE_NS = 30.0


@dataclass(frozen=True)
class Source:
    """The pairs, and the rates that a flawless bench sees with all mirrors on."""

    tables: Mapping[str, Floats]
    coincidence_rate: float
    """Per second in a window of 1 ns, accidentals included."""
    accidental_share: float


@dataclass(frozen=True)
class Flaws:
    """How the bench really behaves, whatever its calibration says."""

    coupling: Mapping[str, Mapping[str, Sequence[float]]] = field(default_factory=dict)
    leakage: Mapping[str, float] = field(default_factory=dict)
    dead_time_ns: Mapping[str, float] = field(default_factory=dict)
    dark_rate: float = 0.0
    delay_ns: float = 20.0
    jitter_ns: float = 0.05
    settle_s: float = 0.0
    """How long after it is drawn a mask reaches the mirrors."""
    drift: float = 0.0
    drift_period_s: float = 3600.0
    dropouts: Sequence[tuple[float, float]] = ()
    """The start and the length of each time without light, in seconds."""
    cones: Mapping[str, Cone] = field(default_factory=dict)
    """What each side's fibre accepts. Without them, nothing diffracts."""
    stuck_basis: Sequence[str] = ()
    stuck_axis: Sequence[str] = ()
    """The sides that stay in position, and those whose masks stay along x."""
    background_slope_per_ns: float = 0.0
    background_excess: float = 0.0
    """The share by which the background is higher beyond 1.5 ns from the peak."""
    afterpulsing: Mapping[str, float] = field(default_factory=dict)
    """The chance that a detection brings a false one, soon after the dead time."""
    twilight_ns: Mapping[str, float] = field(default_factory=dict)
    """A photon this close to the end of the dead time is reported at that end."""

    def brightness(self, start: float, seconds: float) -> tuple[float, float]:
        """The brightness while there is light, and the share of the time with light."""
        angle = 2 * math.pi * (start + seconds / 2) / self.drift_period_s
        dark = sum(
            max(0.0, min(start + seconds, begin + length) - max(start, begin))
            for begin, length in self.dropouts
        )
        return 1 + self.drift * math.sin(angle), max(0.0, 1 - dark / seconds)


class Physics:
    """The one model that all of a bench's simulated instruments share."""

    def __init__(self, source: Source, flaws: Flaws, seed: int) -> None:
        self.source, self.flaws = source, flaws
        self.clock = VirtualClock()
        self.pixels = len(source.tables["x"])
        everything = np.ones(self.pixels, bool).tobytes()
        self._shown: dict[str, tuple[bytes, Axis]] = dict.fromkeys(
            SIDES, (everything, "x")
        )
        self._on_its_way: deque[tuple[float, str, tuple[bytes, Axis]]] = deque()
        self.bases: dict[str, Basis] = dict.fromkeys(SIDES, "position")
        self._seed = seed
        self._rng = np.random.default_rng(seed)
        self._marginals = {
            name: {"a": table.sum(axis=1), "b": table.sum(axis=0)}
            for name, table in source.tables.items()
        }
        self._shares = lru_cache(maxsize=16384)(self._compute_shares)
        self._waves = lru_cache(maxsize=4)(self._build_waves)
        self._peak_shape = lru_cache(maxsize=8)(self._compute_peak_shape)

    def show(self, side: str, mask: NDArray[np.bool_], axis: Axis) -> None:
        if self.flaws.settle_s:
            arrival = round(self.clock.now() + self.flaws.settle_s, 6)
            self._on_its_way.append((arrival, side, (mask.tobytes(), axis)))
        else:
            self._shown[side] = mask.tobytes(), axis

    def resume(self, previous_uid: str, elapsed: float) -> None:
        """Go on from `elapsed` seconds, with numbers that no earlier part has drawn."""
        self._rng = np.random.default_rng([self._seed, *previous_uid.encode()])
        self.clock.spend(max(0.0, elapsed - self.clock.now()))

    def expose(
        self, seconds: float, bin_ns: float, first_bin: int, bins: int
    ) -> Exposure:
        self.clock.spend(0)
        start = self.clock.now()
        level, lit = self.flaws.brightness(start, seconds)
        self.clock.spend(seconds)
        pairs, background, *singles = (
            self._rates_while_settling(level, start, seconds)
            if self._on_its_way
            else self.rates(level)
        )
        peak, floor = self._peak_shape(bin_ns, first_bin, bins)
        means = peak * pairs + floor * background
        histogram = self._rng.poisson(means * (seconds * lit))
        # Each coincidence is also a single on both sides.
        paired = int(histogram.sum())
        expected = (pairs + background * bin_ns * bins) * lit
        dark = self.flaws.dark_rate * (1 - lit)
        a, b = (
            self._rng.poisson(max(rate * lit + dark - expected, 0) * seconds) + paired
            for rate in singles
        )
        return Exposure(histogram, a / seconds, b / seconds)

    def rates(self, brightness: float = 1.0) -> tuple[float, float, float, float]:
        """Pairs, accidentals per ns of delay, and both singles, each per second."""
        shown, bases = self._shown, self.bases
        joint, *alone = self._shares(shown["a"], bases["a"], shown["b"], bases["b"])
        source = self.source
        accidentals = source.coincidence_rate * source.accidental_share
        pairs = source.coincidence_rate - accidentals
        full = max(math.sqrt(accidentals * 1e9), _LEAST_SINGLES_PER_PAIR * pairs)
        pairs *= joint * brightness
        singles = []
        for side, share in zip(SIDES, alone, strict=True):
            arriving = full * share * brightness + self.flaws.dark_rate
            arriving *= 1 + self.flaws.afterpulsing.get(side, 0.0)
            live = 1 / (1 + arriving * self.flaws.dead_time_ns.get(side, 0.0) * 1e-9)
            singles.append(arriving * live)
            pairs *= live
        per_product = accidentals / full**2 if full else 0.0
        return pairs, per_product * singles[0] * singles[1], singles[0], singles[1]

    def _rates_while_settling(
        self, brightness: float, start: float, seconds: float
    ) -> tuple[float, float, float, float]:
        """Coincidences see the old masks until the new ones arrive.

        Singles are those at the end, as a correlator's rate meters give them.
        """
        waiting, done, pairs, background = self._on_its_way, 0.0, 0.0, 0.0
        while waiting and (share := (waiting[0][0] - start) / seconds) < 1:
            if share > done:
                stale = self.rates(brightness)
                pairs += (share - done) * stale[0]
                background += (share - done) * stale[1]
                done = share
            _, side, shown = waiting.popleft()
            self._shown[side] = shown
        fresh, rest = self.rates(brightness), 1 - done
        return pairs + rest * fresh[0], background + rest * fresh[1], *fresh[2:]

    def _compute_shares(
        self,
        shown_a: tuple[bytes, Axis],
        basis_a: Basis,
        shown_b: tuple[bytes, Axis],
        basis_b: Basis,
    ) -> tuple[float, float, float]:
        """The shares of pairs that pass both masks, Alice's alone and Bob's alone."""
        name_a, alice = self._passes("a", shown_a, basis_a)
        name_b, bob = self._passes("b", shown_b, basis_b)
        if self.flaws.cones:
            only_a = self._waves(name_a).singles("a", alice)
            only_b = self._waves(name_b).singles("b", bob)
            if name_a != name_b:
                return only_a * only_b, only_a, only_b
            return self._waves(name_a).pairs(alice, bob), only_a, only_b
        only_a = float(alice @ self._marginals[name_a]["a"])
        only_b = float(bob @ self._marginals[name_b]["b"])
        if name_a != name_b:
            return only_a * only_b, only_a, only_b
        lit = np.flatnonzero(alice)
        rows = slice(lit[0], lit[-1] + 1) if len(lit) else slice(0)
        return (
            float(alice[rows] @ self.source.tables[name_a][rows] @ bob),
            only_a,
            only_b,
        )

    def _build_waves(self, name: str) -> WaveOptics:
        return WaveOptics(np.sqrt(self.source.tables[name]), self.flaws.cones)

    def _passes(
        self, side: str, shown: tuple[bytes, Axis], basis: Basis
    ) -> tuple[str, Floats]:
        axis = "x" if side in self.flaws.stuck_axis else shown[1]
        is_image = basis == "position" or side in self.flaws.stuck_basis
        name = axis if is_image else f"k{axis}"
        closed = self.flaws.leakage.get(side, 0.0)
        passed = np.where(np.frombuffer(shown[0], bool), 1.0, closed)
        return name, passed * np.asarray(self.flaws.coupling.get(name, {}).get(side, 1))

    def _compute_peak_shape(
        self, bin_ns: float, first_bin: int, bins: int
    ) -> tuple[Floats, Floats]:
        """Return each bin's share of the pairs, and its nanoseconds of background."""
        flaws = self.flaws
        edges = (first_bin + np.arange(bins + 1)) * bin_ns - flaws.delay_ns
        peak = np.diff(ndtr(edges / flaws.jitter_ns))
        for side, later in (("a", -edges), ("b", edges)):
            # A pair's afterpulse is a late coincidence with its partner.
            waited = np.maximum(later - flaws.dead_time_ns.get(side, 0.0), 0)
            tail = np.abs(np.diff(np.exp(-waited / _AFTERPULSE_NS)))
            peak = peak + flaws.afterpulsing.get(side, 0.0) * tail
        middles = edges[:-1] + bin_ns / 2
        floor = 1 + flaws.background_slope_per_ns * middles
        floor += flaws.background_excess * (np.abs(middles) > 1.5)
        return peak, bin_ns * np.maximum(floor, 0)
