"""The coincidence window, and the background windows beside it."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError


@dataclass(frozen=True)
class Windows:
    """The part of the histogram that each row keeps, and the windows inside it.

    It starts at `first_bin` and reads, in bins: background, gap, peak, gap, background.
    """

    bin_ps: float
    first_bin: int
    background: int
    gap: int
    peak: int

    @classmethod
    def around(
        cls, bin_ps: float, delay: float, window: float, gap: float, background: float
    ) -> Self:
        """Round times in ns to whole bins. `background` is both sides together."""
        per_ns = 1000 / bin_ps
        peak = max(1, round(window * per_ns))
        side = max(1, round(background * per_ns / 2))
        skip = round(gap * per_ns)
        start = round(delay * per_ns - peak / 2)
        return cls(bin_ps, start - skip - side, side, skip, peak)

    @property
    def bins(self) -> int:
        return self.peak + 2 * (self.gap + self.background)

    @property
    def kappa(self) -> float:
        """How many times wider the background window is than the peak's."""
        return 2 * self.background / self.peak

    @property
    def window_ns(self) -> float:
        """The width of the coincidence window really used."""
        return self.peak * self.bin_ps / 1000

    @property
    def span_ns(self) -> float:
        """The width of all the kept bins. Another window does not change it."""
        return self.bins * self.bin_ps / 1000

    def count(self, histograms: NDArray[np.int64]) -> tuple[Any, Any]:
        """Coincidences and accidentals in kept histograms, along the last axis."""
        start = self.background + self.gap
        side = self.background
        return (
            histograms[..., start : start + self.peak].sum(-1),
            histograms[..., :side].sum(-1) + histograms[..., -side:].sum(-1),
        )

    def widened(self) -> Self:
        """Return a coincidence window that takes in the gaps, or 1 ns on each side."""
        least = min(round(1000 / self.bin_ps), self.background // 2)
        flank = max(self.gap, least)
        side = self.background + self.gap - flank
        return type(self)(self.bin_ps, self.first_bin, side, 0, self.peak + 2 * flank)

    def with_window(self, window: float) -> Self:
        """The same kept bins, with about `window` ns on the same centre."""
        if not 0 < window < self.span_ns:
            grown = self.bins
        else:
            grown = round((window * 1000 / self.bin_ps - self.peak) / 2)
        peak = self.peak + 2 * grown
        gap = self.gap - min(grown, 0)
        side = self.background - max(grown, 0)
        if peak < 1 or side < 1:
            least = (2 - self.peak % 2) * self.bin_ps / 1000
            most = (self.peak + 2 * self.background - 2) * self.bin_ps / 1000
            raise InputError(
                f"the stored histograms allow a window of {least:g} to {most:g} ns, "
                f"not {window:g}"
            )
        return type(self)(self.bin_ps, self.first_bin, side, gap, peak)
