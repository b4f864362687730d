"""From the masks now shown to the rates at the detectors, and their noise."""

import json
import math
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from ...core import masks
from ...core.records import SIDES, Floats
from ..protocols import Axis, Basis, Exposure
from .clock import VirtualClock
from .recovery import AFTERPULSE_NS, Recovery
from .wave_optics import Cone, WaveOptics

_LEAST_SINGLES_PER_PAIR = 5

Shown = tuple[bytes, Axis]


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
    stuck_after_s: float = 0.0
    """The time on the bench's clock from which they stay so."""
    background_slope_per_ns: float = 0.0
    background_excess: float = 0.0
    """The share by which the background is higher beyond 1.5 ns from the peak."""
    afterpulsing: Mapping[str, float] = field(default_factory=dict)
    """The chance that a detection brings a false one, soon after the dead time."""
    twilight_ns: Mapping[str, float] = field(default_factory=dict)
    """A photon this close to the end of the dead time is reported at that end."""

    def brightness(self, start: Any, seconds: Any) -> tuple[Any, Any]:
        """The brightness while there is light, and the share of the time with light."""
        angle = 2 * math.pi * (start + seconds / 2) / self.drift_period_s
        lit = 1.0
        for begin, length in self.dropouts:
            dark = np.minimum(start + seconds, begin + length) - np.maximum(
                start, begin
            )
            lit = np.maximum(lit - np.maximum(dark, 0) / seconds, 0)
        return 1 + self.drift * np.sin(angle), lit

    def recovery(self, side: str) -> Recovery:
        """Return how that side's detector recovers from a tag."""
        flaws = (self.dead_time_ns, self.afterpulsing, self.twilight_ns)
        return Recovery(*(flaw.get(side, 0.0) for flaw in flaws))


class Physics:
    """The one model that all of a bench's simulated instruments share."""

    def __init__(self, source: Source, flaws: Flaws, seed: int) -> None:
        self.source, self.flaws = source, flaws
        self.clock = VirtualClock()
        self.pixels = len(source.tables["x"])
        everything = np.ones(self.pixels, bool).tobytes()
        self._shown: dict[str, Shown] = dict.fromkeys(SIDES, (everything, "x"))
        self._on_its_way: deque[tuple[float, str, Shown]] = deque()
        self.bases: dict[str, Basis] = dict.fromkeys(SIDES, "position")
        self.stepping: dict[str, Sequence[Shown]] = {}
        """The entries of each board that is in a burst."""
        chance = source.coincidence_rate * source.accidental_share
        self._pairs = source.coincidence_rate - chance
        self._full = max(math.sqrt(chance * 1e9), _LEAST_SINGLES_PER_PAIR * self._pairs)
        self._per_product = chance / self._full**2 if self._full else 0.0
        self._seed = seed
        self.rng = np.random.default_rng(seed)
        self._marginals = {
            name: {"a": table.sum(axis=1), "b": table.sum(axis=0)}
            for name, table in source.tables.items()
        }
        self._known_shares = lru_cache(maxsize=16384)(self._compute_shares)
        self._waves = lru_cache(maxsize=4)(self._build_waves)
        self.peak_shape = lru_cache(maxsize=8)(self._compute_peak_shape)

    def show(self, side: str, mask: NDArray[np.bool_], axis: Axis) -> None:
        if self.flaws.settle_s:
            arrival = round(self.clock.now() + self.flaws.settle_s, 6)
            self._on_its_way.append((arrival, side, (mask.tobytes(), axis)))
        else:
            self._shown[side] = mask.tobytes(), axis

    def resume(self, previous_uid: str, elapsed: float) -> None:
        """Go on from `elapsed` seconds, with numbers that no earlier part has drawn."""
        self.rng = np.random.default_rng([self._seed, *previous_uid.encode()])
        self.clock.spend(max(0.0, elapsed - self.clock.now()))

    def state(self) -> dict[str, Any]:
        """All that changes with use, as values that any store keeps exactly."""

        def written(shown: Shown) -> list[str]:
            return [masks.encode(np.frombuffer(shown[0], bool)), shown[1]]

        return {
            # As text, because Tiled rounds large integers.
            "generator": json.dumps(self.rng.bit_generator.state),
            "clock_us": self.clock.state(),
            "bases": dict(self.bases),
            "shown": {side: written(shown) for side, shown in self._shown.items()},
            "on_its_way": [
                [arrival, side, *written(shown)]
                for arrival, side, shown in tuple(self._on_its_way)
            ],
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        def read(text: str, axis: Axis) -> Shown:
            return masks.decode(text, self.pixels).tobytes(), axis

        self.rng.bit_generator.state = json.loads(state["generator"])
        self.clock.restore(state["clock_us"])
        self.bases = {side: state["bases"][side] for side in SIDES}
        self._shown = {side: read(*state["shown"][side]) for side in SIDES}
        self._on_its_way = deque(
            (arrival, side, read(*shown))
            for arrival, side, *shown in state["on_its_way"]
        )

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
        peak, floor = self.peak_shape(bin_ns, first_bin, bins)
        means = peak * pairs + floor * background
        histogram = self.rng.poisson(means * (seconds * lit))
        # Each coincidence is also a single on both sides.
        paired = int(histogram.sum())
        expected = (pairs + background * bin_ns * bins) * lit
        dark = self.flaws.dark_rate * (1 - lit)
        a, b = (
            self.rng.poisson(max(rate * lit + dark - expected, 0) * seconds) + paired
            for rate in singles
        )
        return Exposure(histogram, a / seconds, b / seconds)

    def rates(self, brightness: float = 1.0) -> tuple[float, float, float, float]:
        """Pairs, accidentals per ns of delay, and both singles, each per second."""
        shown, bases = self._shown, self.bases
        shares = self._shares(shown["a"], bases["a"], shown["b"], bases["b"])
        pairs, *light = self.arriving(shares, brightness)
        flaws, singles = self.flaws, []
        for side, arriving in zip(SIDES, light, strict=True):
            arriving *= 1 + flaws.afterpulsing.get(side, 0.0)
            # A twilight pulse starts the next dead time with no wait.
            waits = math.exp(-arriving * flaws.twilight_ns.get(side, 0.0) * 1e-9)
            cycle = waits + arriving * flaws.dead_time_ns.get(side, 0.0) * 1e-9
            singles.append(arriving / cycle)
            pairs *= waits / cycle
        return pairs, self.accidentals(*singles), singles[0], singles[1]

    def arriving(self, shares: Any, brightness: Any) -> tuple[Any, Any, Any]:
        """Return the pairs and each side's singles per second, at ideal detectors."""
        joint, only_a, only_b = shares
        full, dark = self._full * brightness, self.flaws.dark_rate
        return (
            self._pairs * joint * brightness,
            full * only_a + dark,
            full * only_b + dark,
        )

    def accidentals(self, singles_a: Any, singles_b: Any) -> Any:
        """Return the accidentals per second and ns of delay, for these singles."""
        return self._per_product * singles_a * singles_b

    def mean_shares(self, start: float, seconds: float) -> Floats:
        """Return the shares of pairs and singles that pass, with any late masks."""
        waiting, bases = self._on_its_way, self.bases
        while waiting and waiting[0][0] <= start:
            _, side, mask = waiting.popleft()
            self._shown[side] = mask
        shown, done, total = dict(self._shown), 0.0, np.zeros(3)
        for arrival, side, mask in [*waiting, (math.inf, "a", shown["a"])]:
            until = min((arrival - start) / seconds, 1.0)
            shares = self._shares(shown["a"], bases["a"], shown["b"], bases["b"])
            total += (until - done) * np.array(shares)
            done, shown[side] = until, mask
        return total

    def burst_shares(self, periods: Floats, opening: Floats, gates: Floats) -> Floats:
        """Return those shares for each entry, from `opening` in a pass, for `gates`."""
        bases, pairs = (
            self.bases,
            zip(self.stepping["a"], self.stepping["b"], strict=True),
        )
        shares = np.array(
            [self._shares(a, bases["a"], b, bases["b"]) for a, b in pairs]
        ).T
        if not self.flaws.settle_s:
            return shares
        # Late mirrors still show the entries before, of this pass or the last.
        edges = np.append(0, periods.cumsum())
        sums = np.pad((shares * periods).cumsum(axis=1), ((0, 0), (1, 0)))
        turns, within = np.divmod(
            np.array([opening, opening + gates]) - self.flaws.settle_s, edges[-1]
        )
        light = [turns * own[-1] + np.interp(within, edges, own) for own in sums]
        return np.maximum(np.diff(light, axis=1)[:, 0], 0) / gates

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

    def _shares(
        self, shown_a: Shown, basis_a: Basis, shown_b: Shown, basis_b: Basis
    ) -> tuple[float, float, float]:
        return self._known_shares(
            *self._as_stuck("a", shown_a, basis_a),
            *self._as_stuck("b", shown_b, basis_b),
        )

    def _as_stuck(self, side: str, shown: Shown, basis: Basis) -> tuple[Shown, Basis]:
        """Return what one side really measures, when it is asked for these."""
        flaws = self.flaws
        if side in flaws.stuck_axis and self.clock.now() >= flaws.stuck_after_s:
            shown = shown[0], "x"
        if side in flaws.stuck_basis and self.clock.now() >= flaws.stuck_after_s:
            basis = "position"
        return shown, basis

    def _compute_shares(
        self,
        shown_a: Shown,
        basis_a: Basis,
        shown_b: Shown,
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

    def _passes(self, side: str, shown: Shown, basis: Basis) -> tuple[str, Floats]:
        name = shown[1] if basis == "position" else f"k{shown[1]}"
        closed = self.flaws.leakage.get(side, 0.0)
        passed = np.where(np.frombuffer(shown[0], bool), 1.0, closed)
        return name, passed * np.asarray(self.flaws.coupling.get(name, {}).get(side, 1))

    def _compute_peak_shape(
        self, bin_ns: float, first_bin: int, bins: int, guard_ns: float = 0.0
    ) -> tuple[Floats, Floats]:
        """Return each bin's share of the pairs, and its nanoseconds of background."""
        flaws = self.flaws
        edges = (first_bin + np.arange(bins + 1)) * bin_ns - flaws.delay_ns
        peak = np.diff(ndtr(edges / flaws.jitter_ns))
        for side, later in (("a", -edges), ("b", edges)) if not guard_ns else ():
            # A pair's afterpulse is a late coincidence, unless a guard time drops it.
            waited = np.maximum(later - flaws.dead_time_ns.get(side, 0.0), 0)
            tail = np.abs(np.diff(np.exp(-waited / AFTERPULSE_NS)))
            peak = peak + flaws.afterpulsing.get(side, 0.0) * tail
        middles = edges[:-1] + bin_ns / 2
        floor = 1 + flaws.background_slope_per_ns * middles
        floor += flaws.background_excess * (np.abs(middles) > 1.5)
        return peak, bin_ns * np.maximum(floor, 0)
