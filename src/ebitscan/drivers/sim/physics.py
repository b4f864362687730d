"""From the masks now shown to the rates at the detectors, and their noise."""

import copy
import json
import math
from collections import defaultdict, deque
from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import product
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from ...core import masks
from ...core.records import SIDES, Floats
from ...core.records.layout import axis_of, basis_of
from ..protocols import Axis, Basis, Exposure
from .clock import VirtualClock
from .flaws import Flaws
from .histogram import HistogramShape
from .light import Light, Source
from .orders import OrdersLight
from .warming import Warming

_LEAST_SINGLES_PER_PAIR = 5

_INVERTED = bytes.maketrans(b"\0\1", b"\1\0")

Shown = tuple[bytes, Axis]


def _by_side(
    values: Mapping[str, float], sides: Sequence[str], usual: float
) -> tuple[float, float]:
    """Return Alice's and Bob's value, which is the usual one except on `sides`."""
    a, b = (values.get(side, usual) if side in sides else usual for side in SIDES)
    return a, b


class Physics:
    """The one model that all of a bench's simulated instruments share.

    It describes the detectors at the on ports. `at_ports` gives any other pair.
    """

    off_sides: tuple[str, ...] = ()
    """The sides whose detector is at the off port."""

    def __init__(self, source: Source, flaws: Flaws, seed: int) -> None:
        self.source = source
        self.set_flaws(flaws)
        self.clock = VirtualClock()
        self.pixels = len(next(iter(source.tables.values())))
        everything = np.ones(self.pixels, bool).tobytes()
        self._shown: dict[str, Shown] = dict.fromkeys(SIDES, (everything, "x"))
        self._on_its_way: deque[tuple[float, str, Shown]] = deque()
        self.bases: dict[str, Basis] = dict.fromkeys(SIDES, "position")
        self.stepping: dict[str, Sequence[Shown]] = {}
        """The entries of each board that is in a burst."""
        chance = source.coincidence_rate * source.accidental_share
        self._pairs = source.coincidence_rate - chance
        even = max(math.sqrt(chance * 1e9), _LEAST_SINGLES_PER_PAIR * self._pairs)
        self._singles = source.singles or (even, even)
        self._per_product = chance / math.prod(self._singles) if even else 0.0
        self.rng = np.random.default_rng(seed)
        self._warmings: dict[tuple[str, ...], Warming] = defaultdict(Warming)

    def set_flaws(self, flaws: Flaws) -> None:
        """Behave in this way from now on."""
        self.flaws, self.shape = flaws, HistogramShape(flaws)
        self.light = Light(self.source, flaws.cones)
        self._orders_light = flaws.orders and OrdersLight(
            self.light, self.source, flaws.cones, flaws.orders.deflection
        )
        self._known_shares = lru_cache(maxsize=16384)(self._compute_shares)
        self._known_rates = lru_cache(maxsize=16384)(self.detected)
        self._known_means = lru_cache(maxsize=8192)(self._compute_means)
        self._ports: dict[tuple[str, ...], Physics] = {(): self}

    def at_ports(self, alice_off: bool, bob_off: bool) -> "Physics":
        """Return the same bench and moment, as one pair of detectors sees it."""
        sides = ("a",) * alice_off + ("b",) * bob_off
        if sides not in self._ports:
            flaws, view = self.flaws, copy.copy(self)
            view.set_flaws(flaws.at_off_ports(sides))
            view.off_sides = sides
            # The same optics need not be computed twice.
            if (view.flaws.cones, view.flaws.leakage) == (flaws.cones, flaws.leakage):
                view.light, view._known_shares = self.light, self._known_shares
            self._ports[sides] = view
        return self._ports[sides]

    def all_ports(self) -> list["Physics"]:
        return [self.at_ports(*off) for off in product((False, True), repeat=2)]

    @property
    def _warming(self) -> Warming:
        return self._warmings[self.off_sides]

    def show(self, side: str, mask: NDArray[np.bool_], axis: Axis) -> None:
        if self.flaws.settle_s:
            arrival = round(self.clock.now() + self.flaws.settle_s, 6)
            self._on_its_way.append((arrival, side, (mask.tobytes(), axis)))
        else:
            self._shown[side] = mask.tobytes(), axis

    def resume(self, part: str, elapsed: float) -> None:
        """Go on from `elapsed` seconds, with numbers that no earlier part has drawn."""
        fresh = np.random.default_rng([self.rng.integers(2**63), *part.encode()])
        # The views of the other ports hold the generator too, so it changes in place.
        self.rng.bit_generator.state = fresh.bit_generator.state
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
            **{
                "".join(("warming", *sides)): [own.time, *own.rates.tolist()]
                for sides, own in {(): self._warming, **self._warmings}.items()
            },
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        def read(text: str, axis: Axis) -> Shown:
            return masks.decode(text, self.pixels).tobytes(), axis

        self.rng.bit_generator.state = json.loads(state["generator"])
        self.clock.restore(state["clock_us"])
        # The views of the other ports hold these too, so they change in place.
        self.bases.update({side: state["bases"][side] for side in SIDES})
        self._shown.update({side: read(*state["shown"][side]) for side in SIDES})
        self._on_its_way.clear()
        self._on_its_way.extend(
            (arrival, side, read(*shown))
            for arrival, side, *shown in state["on_its_way"]
        )
        self._warmings.clear()
        for key in (key for key in state if key.startswith("warming")):
            own = self._warmings[tuple(key.removeprefix("warming"))]
            own.time, own.rates = state[key][0], np.array(state[key][1:])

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
        if self.flaws.warming:
            a, b = self._warming.efficiencies(
                self.flaws, np.array(singles), start, seconds
            )
            pairs, background = pairs * a * b, background * a * b
            singles = [singles[0] * a, singles[1] * b]
        rates, window = (pairs, background, *singles), (bin_ns, first_bin, bins)
        counts = self.rng.poisson(self._known_means(rates, lit, seconds, window))
        *histogram, a, b = counts.tolist()
        # Each coincidence is also a single on both sides.
        paired = sum(histogram)
        return Exposure(counts[:-2], (a + paired) / seconds, (b + paired) / seconds)

    def _compute_means(
        self,
        rates: tuple[float, ...],
        lit: float,
        seconds: float,
        window: tuple[float, int, int],
    ) -> Floats:
        """Return the mean count of each bin, and then each side's unpaired singles."""
        pairs, background, *singles = rates
        peak, floor = self.shape.at(singles, *window, 0.0)
        means = peak * pairs + floor * background
        counted = seconds + self.flaws.dwell_excess_ms / 1000
        expected = float(means.sum()) * lit
        dark = self.flaws.dark_rate * (1 - lit)
        alone = [max(rate * lit + dark - expected, 0) * seconds for rate in singles]
        return np.concatenate((means * (counted * lit), alone))

    def rates(self, brightness: float = 1.0) -> tuple[float, float, float, float]:
        """Pairs, accidentals per ns of delay, and both singles, each per second."""
        shown, bases = self._shown, self.bases
        shares = self._shares(shown["a"], bases["a"], shown["b"], bases["b"])
        return self._known_rates(shares, brightness)

    def detected(self, shares: Any, brightness: float) -> tuple[Any, Any, Any, Any]:
        """Return those rates for these shares of the light: numbers, or columns."""
        pairs, *light = self.arriving(shares, brightness)
        flaws, singles = self.flaws, []
        for side, arriving in zip(SIDES, light, strict=True):
            arriving = arriving * (1 + flaws.afterpulsing.get(side, 0.0))
            # A twilight pulse starts the next dead time with no wait.
            waits = math.e ** (-arriving * flaws.twilight_ns.get(side, 0.0) * 1e-9)
            cycle = waits + arriving * flaws.dead_time_ns.get(side, 0.0) * 1e-9
            singles.append(arriving / cycle)
            pairs *= waits / cycle
        return pairs, self.accidentals(*singles), singles[0], singles[1]

    def arriving(self, shares: Any, brightness: Any) -> tuple[Any, Any, Any]:
        """Return the pairs and each side's singles per second, at ideal detectors."""
        joint, only_a, only_b = shares
        (full_a, full_b), dark = self._singles, self.flaws.dark_rate
        pairs, alice, bob = self._pairs * joint, full_a * only_a, full_b * only_b
        if self.off_sides:
            flaws, sides = self.flaws, self.off_sides
            a, b = _by_side(flaws.off_port_efficiency, sides, 1.0)
            stray_a, stray_b = _by_side(flaws.off_port_stray_rate, sides, 0.0)
            unmasked = flaws.off_port_stray_pairs
            pairs = a * b * (pairs + unmasked * (sides == SIDES))
            alice = a * (alice + unmasked * ("a" in sides)) + stray_a
            bob = b * (bob + unmasked * ("b" in sides)) + stray_b
        return pairs * brightness, alice * brightness + dark, bob * brightness + dark

    def accidentals(self, singles_a: Any, singles_b: Any) -> Any:
        """Return the accidentals per second and ns of delay, for these singles."""
        return self._per_product * singles_a * singles_b

    def warmed(self, shares: Floats, starts: Any, seconds: Any) -> Floats:
        """Return the shares that warm detectors see, in exposures that follow in turn.

        `starts` is a number, or has a row for each pass and a column for each entry.
        """
        if not self.flaws.warming:
            return shares
        _, *singles = self.arriving(shares, 1.0)
        exposures = np.broadcast(*singles, starts, seconds)
        found = [
            self._warming.efficiencies(self.flaws, np.array(rates), start, length)
            for *rates, start, length in exposures
        ]
        a, b = np.transpose(found).reshape(2, *exposures.shape)
        return np.array([shares[0] * a * b, shares[1] * a, shares[2] * b])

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

    def closed_shares(self) -> Floats:
        """Return those shares while all mirrors are off."""
        closed: Shown = bytes(self.pixels), "x"
        return np.array(self._shares(closed, self.bases["a"], closed, self.bases["b"]))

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

    def prepare(self, distribution: str, mask_a: str, mask_b: str) -> None:
        """Work out and keep the shares that two masks will pass. Any thread may."""
        names = distribution.split("/")
        self._shares(*self._asked(names[0], mask_a), *self._asked(names[-1], mask_b))

    def shares_in(self, name: str, *texts: str) -> tuple[float, float, float]:
        """Return the shares that would pass, if these masks were sent to the ports."""
        a, b = (self._asked(name, text) for text in texts)
        return self._known_shares(*a, *b)

    def _asked(self, name: str, text: str) -> tuple[Shown, Basis]:
        mask = masks.decode(text, self.pixels).tobytes()
        return (mask, cast(Axis, axis_of(name))), basis_of(name)

    def _shares(
        self, shown_a: Shown, basis_a: Basis, shown_b: Shown, basis_b: Basis
    ) -> tuple[float, float, float]:
        """Return the shares that pass both masks, Alice's alone and Bob's alone."""
        return self._known_shares(
            *self._as_measured("a", shown_a, basis_a),
            *self._as_measured("b", shown_b, basis_b),
        )

    def _as_measured(
        self, side: str, shown: Shown, basis: Basis
    ) -> tuple[Shown, Basis]:
        """Return what one side really measures, when it is asked for these."""
        flaws = self.flaws
        if side in self.off_sides:
            shown = shown[0].translate(_INVERTED), shown[1]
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
        name_a, alice = self._passes("a", shown_a, basis_a)
        name_b, bob = self._passes("b", shown_b, basis_b)
        if self._orders_light:
            return self._orders_light.shares(name_a, alice, name_b, bob)
        return self.light.shares(name_a, alice, name_b, bob)

    def _passes(self, side: str, shown: Shown, basis: Basis) -> tuple[str, Floats]:
        """Return what is measured, and what each pixel passes: by order on an SLM."""
        name = shown[1] if basis == "position" else f"k{shown[1]}"
        flaws, is_open = self.flaws, np.frombuffer(shown[0], bool)
        passed = np.where(is_open, 1.0, flaws.leakage.get(side, 0.0))
        if flaws.edge_gain:
            around = np.pad(is_open, 1, "edge")
            passed[is_open & ~(around[:-2] & around[2:])] += flaws.edge_gain
        if flaws.orders:
            passed = flaws.orders.passed(is_open, passed)
        return name, passed * np.asarray(flaws.coupling.get(name, {}).get(side, 1))
