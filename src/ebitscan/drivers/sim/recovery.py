"""How a detector recovers from a tag, for Poisson light. Times are in nanoseconds.

After each tag it is dead for a while. Then a twilight pulse may come at once, or an
afterpulse soon after, or else the next photon. All follows from those gaps.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

AFTERPULSE_NS = 30.0


@dataclass(frozen=True)
class Recovery:
    """One detector. A rate is the photons that arrive in a second, or an array."""

    dead_ns: float = 0.0
    afterpulsing: float = 0.0
    twilight_ns: float = 0.0

    def survival(self, rate: Any, gap: Any) -> Any:
        """Return the share of the gaps between tags that are `gap` long, or longer."""
        waited = np.maximum(gap - self.dead_ns, 0)
        unbroken = 1 + self.afterpulsing * np.expm1(-waited / AFTERPULSE_NS)
        late = np.exp(-rate * 1e-9 * (waited + self.twilight_ns)) * unbroken
        return np.where(gap <= self.dead_ns, 1.0, late)

    def tag_rate(self, rate: Any) -> Any:
        """Return the tags in a second."""
        return 1e9 / (self.dead_ns + self._time_beyond(rate, self.dead_ns))

    def ready_share(self, rate: Any, guard: float) -> Any:
        """Return the share of the time that is `guard` after the last tag, or later."""
        beyond = self._time_beyond(rate, max(guard, self.dead_ns))
        return (beyond + max(self.dead_ns - guard, 0)) * self.tag_rate(rate) * 1e-9

    def kept_rate(self, rate: Any, guard: float) -> Any:
        """Return the tags in a second that find their channel ready."""
        return self.tag_rate(rate) * self.survival(rate, guard)

    def awake_share(self, rate: Any, guard: float) -> Any:
        """Return the share of the ready time in which a photon is seen on time."""
        awake = self.ready_share(rate, max(guard, self.dead_ns))
        return awake / self.ready_share(rate, guard)

    def _time_beyond(self, rate: Any, gap: float) -> Any:
        """Return the mean time by which a gap exceeds `gap`, the dead time or more."""
        per_ns, waited = np.maximum(rate, 1e-6) * 1e-9, gap - self.dead_ns
        after = self.afterpulsing * np.exp(-waited / AFTERPULSE_NS)
        return np.exp(-per_ns * (waited + self.twilight_ns)) * (
            (1 - self.afterpulsing) / per_ns + after / (per_ns + 1 / AFTERPULSE_NS)
        )
