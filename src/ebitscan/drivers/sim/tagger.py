"""A time tagger and boards with bursts, which draw each row's counts at once.

`photons` draws the same light one tag at a time, for short tests.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...core.errors import InstrumentError
from ...core.records import NAMES, SIDES, Floats
from ..burst_protocols import LEAST_LIVE_SHARE, BurstLimits
from ..protocols import Axis, Exposure
from ..timetags.programme import Programme, Tally
from .instruments import SimCorrelator, SimMirrorArray
from .physics import Physics, Shown


class SimBurstMirrors(SimMirrorArray):
    def __init__(self, physics: Physics, side: str, limits: BurstLimits) -> None:
        super().__init__(physics, side)
        self.limits = limits
        self._entries: list[Shown] = []

    def load(
        self,
        masks: Sequence[NDArray[np.bool_]],
        axis: Axis,
        slots: Sequence[int],
        programme: Programme,
    ) -> None:
        if len(slots) > self.limits.entries:
            raise InstrumentError(f"a load holds {self.limits.entries} entries at most")
        held = [(mask.tobytes(), axis) for mask in masks]
        self._entries = [held[slot] for slot in slots]
        self._physics.clock.start_move(len(masks) * self.limits.upload_s)

    def arm(self, programme: Programme) -> None:
        self._physics.clock.start_move(len(self._entries) * self.limits.entry_s)

    def start(self) -> None:
        self._physics.stepping[self._side] = self._entries

    def stop(self) -> None:
        self._physics.stepping.pop(self._side, None)


class SimTagger(SimCorrelator):
    time_tags = True

    def acquire_live(
        self, milliseconds: int, first_bin: int, bins: int, guard_ns: float
    ) -> Exposure:
        physics, live = self._physics, milliseconds / 1000
        self._check_guard(guard_ns)
        physics.clock.spend(0)
        start, seconds = physics.clock.now(), live
        # The light of the whole exposure sets how long it takes, so guess twice.
        for _ in range(2):
            shares = physics.mean_shares(start, seconds)
            rates = self._rates(shares, start, seconds, guard_ns)
            if rates[-1] < LEAST_LIVE_SHARE:
                raise InstrumentError(
                    f"only {rates[-1]:.1%} of the time is live. Dim the source, or "
                    "shorten calibration.guard_ns."
                )
            seconds = live / rates[-1]
        if physics.flaws.warming:
            shares = physics.warmed(shares, start, seconds)
            rates = self._rates(shares, start, seconds, guard_ns)
            seconds = live / rates[-1]
        physics.clock.spend(seconds)
        counted = rates[:, np.newaxis] * seconds
        tally = self._draw(counted, np.array([live]), first_bin, bins, guard_ns)
        a, b = (tally.singles / tally.ready)[:, 0].tolist()
        return Exposure(tally.histograms[0], a, b)

    def count_burst(
        self,
        programme: Programme,
        wanted: Floats,
        first_bin: int,
        bins: int,
        guard_ns: float,
        start: Callable[[], None],
    ) -> Tally:
        physics = self._physics
        self._check_guard(guard_ns)
        physics.clock.spend(0)
        start()
        periods = (programme.exposures_us + programme.dark_us) / 1e6
        opening = (
            periods.cumsum() - periods + (programme.lag_us + programme.settle_us) / 1e6
        )
        gates = programme.gates_us / 1e6
        shares = physics.burst_shares(periods, opening, gates)
        passes = physics.clock.now() + periods.sum() * np.arange(programme.passes)
        began = passes[:, np.newaxis] + opening
        shares = physics.warmed(shares, began, gates)
        counted = (self._rates(shares, began, gates, guard_ns) * gates).sum(axis=1)
        physics.clock.spend(programme.seconds)
        exposed = gates * programme.passes
        # The live time itself fluctuates, as the gaps between Poisson tags do.
        share = np.minimum(counted[-1] / exposed, 1 - 1e-9)
        busy = -np.log(share)
        variance = (
            2e-9 * guard_ns * np.maximum(1 / share - 1 - busy, 0) / busy / exposed
        )
        found = counted[-1] * (
            1 + np.sqrt(variance) * physics.rng.normal(size=len(gates))
        )
        live = np.minimum(found.clip(0, exposed), wanted)
        return self._draw(counted, live, first_bin, bins, guard_ns)

    def gaps(self, milliseconds: int, bin_ns: float, bins: int) -> NDArray[np.int64]:
        physics, seconds = self._physics, milliseconds / 1000
        physics.clock.spend(0)
        start = physics.clock.now()
        level, lit = physics.flaws.brightness(start, seconds)
        _, *arriving = physics.arriving(
            physics.mean_shares(start, seconds), level * lit
        )
        physics.clock.spend(seconds)
        means = []
        for side, rate in zip(SIDES, arriving, strict=True):
            detector = physics.flaws.recovery(side)
            longer = detector.survival(rate, bin_ns * np.arange(bins))
            means.append(-np.diff(longer, append=0) * detector.tag_rate(rate) * seconds)
        return physics.rng.poisson(np.maximum(means, 0))

    def _check_guard(self, guard_ns: float) -> None:
        """Refuse what the real taggers' drivers see in the gaps between tags."""
        for side in SIDES if guard_ns else ():
            if self._physics.flaws.recovery(side).dead_ns > 0.95 * guard_ns:
                raise InstrumentError(
                    f"{NAMES[side]}'s detector is still dead near the end of the guard "
                    f"time of {guard_ns:g} ns. Raise calibration.guard_ns, or run "
                    "ebitscan calibrate."
                )

    def _rates(self, shares: Any, start: Any, seconds: Any, guard: float) -> Floats:
        light = self._physics.flaws.brightness(start, seconds)
        return live_rates(self._physics, shares, light, guard)

    def _draw(
        self, counted: Floats, live: Floats, first_bin: int, bins: int, guard: float
    ) -> Tally:
        """Draw each row's counts, with coincidences from its `live` seconds alone."""
        physics = self._physics
        used = (live + (live > 0) * physics.flaws.dwell_excess_ms / 1000) / counted[-1]
        rates = (counted[2:4] / counted[4:6])[..., np.newaxis]
        peak, floor = physics.shape.at(
            rates, self.bin_ps / 1000, first_bin, bins, guard
        )
        pairs, chance = (counted[:2] * used)[..., np.newaxis]
        means = pairs * peak + chance * floor
        histograms = physics.rng.poisson(means)
        # Each coincidence is also a single on both sides.
        alone = np.maximum(counted[2:4] - means.sum(axis=1), 0)
        singles = physics.rng.poisson(alone) + histograms.sum(axis=1)
        return Tally(histograms, live, singles, counted[4:6])


def live_rates(physics: Physics, shares: Any, light: Any, guard: float) -> Floats:
    """Return what one second holds, as the first axis. `light` is its brightness.

    That is pairs, accidentals per ns, each side's kept tags, each side's ready
    time, and the live time.
    """
    level, lit = light
    total = 0.0
    for brightness, part in ((level, lit), (0 * level, 1 - lit)):
        pairs, *arriving = physics.arriving(shares, brightness)
        sides = list(zip(map(physics.flaws.recovery, SIDES), arriving, strict=True))
        kept = [detector.kept_rate(rate, guard) for detector, rate in sides]
        ready = [detector.ready_share(rate, guard) for detector, rate in sides]
        awake = [detector.awake_share(rate, guard) for detector, rate in sides]
        # A pair makes both channels wait at once.
        together = np.exp(pairs * guard * 1e-9)
        live = ready[0] * ready[1] * together
        chance = physics.accidentals(*kept) * together
        seen = pairs * awake[0] * awake[1] * live
        total = total + part * np.array([seen, chance, *kept, *ready, live])
    return np.asarray(total)
