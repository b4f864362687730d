"""How a simulated bench really behaves, whatever its calibration says."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from .orders import Orders
from .recovery import Recovery
from .wave_optics import Cone


@dataclass(frozen=True)
class Flaws:
    """Mappings are by side. A growth is for each million singles a second."""

    coupling: Mapping[str, Mapping[str, Sequence[float]]] = field(default_factory=dict)
    leakage: Mapping[str, float] = field(default_factory=dict)
    edge_gain: float = 0.0
    """The share by which an open pixel beside a closed one passes more."""
    dead_time_ns: Mapping[str, float] = field(default_factory=dict)
    dark_rate: float = 0.0
    delay_ns: float = 20.0
    jitter_ns: float = 0.05
    jitter_growth: Mapping[str, float] = field(default_factory=dict)
    delay_growth_ns: Mapping[str, float] = field(default_factory=dict)
    start_stop: bool = False
    """Whether Bob's photon is timed from Alice's latest one only."""
    warming: Mapping[str, float] = field(default_factory=dict)
    """The share of its efficiency that a detector loses, as a growth."""
    warming_time_s: float = 3.0
    dwell_excess_ms: float = 0.0
    """How much longer than recorded each row counts."""
    settle_s: float = 0.0
    """How long after it is drawn a mask reaches the mirrors."""
    drift: float = 0.0
    drift_period_s: float = 3600.0
    ripple: float = 0.0
    """The amplitude of a sine in the brightness, which starts afresh in each row."""
    ripple_hz: float = 60.0
    dropouts: Sequence[tuple[float, float]] = ()
    """The start and the length of each time without light, in seconds."""
    cones: Mapping[str, Cone] = field(default_factory=dict)
    """What each side's fibre accepts. Without them, nothing diffracts."""
    orders: Orders | None = None
    """Those of the hologram, if the masks are shown on an SLM."""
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
    off_port_efficiency: Mapping[str, float] = field(default_factory=dict)
    """Over that of the on port."""
    off_port_delay_ns: Mapping[str, float] = field(default_factory=dict)
    """How much later than the on port's its pulses come."""
    off_port_stray_rate: Mapping[str, float] = field(default_factory=dict)
    """Singles a second from light that misses the masks' square."""
    off_port_stray_pairs: float = 0.0
    """Pairs a second that miss it on both sides, and so reach both off ports."""
    off_port_dead_time_ns: Mapping[str, float] = field(default_factory=dict)
    off_port_leakage: Mapping[str, float] = field(default_factory=dict)
    off_port_cones: Mapping[str, Cone] = field(default_factory=dict)
    """These three are the on port's where absent."""

    def at_off_ports(self, sides: Sequence[str]) -> Self:
        """Return the flaws with the off port of `sides` in place of the on port."""

        def own(values: Mapping[str, Any]) -> dict[str, Any]:
            return {side: values[side] for side in sides if side in values}

        later = own(self.off_port_delay_ns)
        return replace(
            self,
            delay_ns=self.delay_ns + later.get("b", 0.0) - later.get("a", 0.0),
            dead_time_ns={**self.dead_time_ns, **own(self.off_port_dead_time_ns)},
            leakage={**self.leakage, **own(self.off_port_leakage)},
            cones={**self.cones, **own(self.off_port_cones)},
        )

    def brightness(self, start: Any, seconds: Any) -> tuple[Any, Any]:
        """The brightness while there is light, and the share of the time with light."""
        angle = 2 * math.pi * (start + seconds / 2) / self.drift_period_s
        level, lit = 1 + self.drift * np.sin(angle), 1.0
        if self.ripple:
            turn = 2 * math.pi * self.ripple_hz * seconds
            level = level * (1 + self.ripple * (1 - np.cos(turn)) / turn)
        for begin, length in self.dropouts:
            dark = np.minimum(start + seconds, begin + length) - np.maximum(
                start, begin
            )
            lit = np.maximum(lit - np.maximum(dark, 0) / seconds, 0)
        return level, lit

    def recovery(self, side: str) -> Recovery:
        """Return how that side's detector recovers from a tag."""
        flaws = (self.dead_time_ns, self.afterpulsing, self.twilight_ns)
        return Recovery(*(flaw.get(side, 0.0) for flaw in flaws))
