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
        self._check_guard(physics, guard_ns)
        physics.clock.spend(0)
        counted, seconds = self._live(physics, physics.clock.now(), live, guard_ns)
        physics.clock.spend(seconds)
        wanted = np.array([live])
        tally = self._draw(physics, counted, wanted, first_bin, bins, guard_ns)
        a, b = (tally.singles / tally.ready)[:, 0].tolist()
        return Exposure(tally.histograms[0], a, b)

    def _live(
        self, physics: Physics, start: float, live: float, guard_ns: float
    ) -> tuple[Floats, float]:
        """Return the mean counts until `live` seconds were live, and the time taken."""
        seconds = live
        # The light of the whole exposure sets how long it takes, so guess twice.
        for _ in range(2):
            shares = physics.mean_shares(start, seconds)
            rates = _rates(physics, shares, start, seconds, guard_ns)
            if rates[-1] < LEAST_LIVE_SHARE:
                raise InstrumentError(
                    f"only {rates[-1]:.1%} of the time is live. Dim the source, or "
                    "shorten calibration.guard_ns."
                )
            seconds = live / rates[-1]
        if physics.flaws.warming:
            shares = physics.warmed(shares, start, seconds)
            rates = _rates(physics, shares, start, seconds, guard_ns)
            seconds = live / rates[-1]
        return rates[:, np.newaxis] * seconds, seconds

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
        self._check_guard(physics, guard_ns)
        physics.clock.spend(0)
        start()
        tally = self._burst(physics, programme, wanted, first_bin, bins, guard_ns)
        physics.clock.spend(programme.seconds)
        return tally

    def _burst(
        self,
        physics: Physics,
        programme: Programme,
        wanted: Floats,
        first_bin: float,
        bins: int,
        guard_ns: float,
    ) -> Tally:
        """Draw the counts of a burst that starts now."""
        periods = (programme.exposures_us + programme.dark_us) / 1e6
        opening = (
            periods.cumsum() - periods + (programme.lag_us + programme.settle_us) / 1e6
        )
        gates = programme.gates_us / 1e6
        shares = physics.burst_shares(periods, opening, gates)
        passes = physics.clock.now() + periods.sum() * np.arange(programme.passes)
        began = passes[:, np.newaxis] + opening
        shares = physics.warmed(shares, began, gates)
        counted = (_rates(physics, shares, began, gates, guard_ns) * gates).sum(axis=1)
        exposed = gates * programme.passes
        # The live time itself fluctuates, as the gaps between Poisson tags do.
        share = np.minimum(counted[-1] / exposed, 1 - 1e-9)
        busy = -np.log(share)
        variance = (
            2e-9 * guard_ns * np.maximum(1 / share - 1 - busy, 0) / busy / exposed
        )
        found = counted[-1] * (
            1 + np.sqrt(variance) * self._physics.rng.normal(size=len(gates))
        )
        live = np.minimum(found.clip(0, exposed), wanted)
        return self._draw(physics, counted, live, first_bin, bins, guard_ns)

    def gaps(self, milliseconds: int, bin_ns: float, bins: int) -> NDArray[np.int64]:
        return self._gaps(self._physics, milliseconds, bin_ns, bins)

    def _gaps(
        self, physics: Physics, milliseconds: int, bin_ns: float, bins: int
    ) -> NDArray[np.int64]:
        seconds = milliseconds / 1000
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
        return self._physics.rng.poisson(np.maximum(means, 0))

    def _check_guard(self, physics: Physics, guard_ns: float) -> None:
        """Refuse what the real taggers' drivers see in the gaps between tags."""
        for side in SIDES if guard_ns else ():
            if physics.flaws.recovery(side).dead_ns > 0.95 * guard_ns:
                port = "off-port " * (side in physics.off_sides)
                raise InstrumentError(
                    f"{NAMES[side]}'s {port}detector is still dead near the end of the "
                    f"guard time of {guard_ns:g} ns. Raise calibration.guard_ns, or "
                    "run ebitscan calibrate."
                )

    def _draw(
        self,
        physics: Physics,
        counted: Floats,
        live: Floats,
        first_bin: float,
        bins: int,
        guard: float,
    ) -> Tally:
        """Draw each row's counts, with coincidences from its `live` seconds alone."""
        rng = self._physics.rng
        used = (live + (live > 0) * physics.flaws.dwell_excess_ms / 1000) / counted[-1]
        rates = (counted[2:4] / counted[4:6])[..., np.newaxis]
        peak, floor = physics.shape.at(
            rates, self.bin_ps / 1000, first_bin, bins, guard
        )
        pairs, chance = (counted[:2] * used)[..., np.newaxis]
        means = pairs * peak + chance * floor
        histograms = rng.poisson(means)
        # Each coincidence is also a single on both sides.
        alone = np.maximum(counted[2:4] - means.sum(axis=1), 0)
        singles = rng.poisson(alone) + histograms.sum(axis=1)
        return Tally(histograms, live, singles, counted[4:6])


def _rates(
    physics: Physics, shares: Any, start: Any, seconds: Any, guard: float
) -> Floats:
    return live_rates(physics, shares, physics.flaws.brightness(start, seconds), guard)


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
