"""From rows to the exposures that they need, and from those counts back to rows.

With one port a side, a row is one exposure. With both, it is a sum over the pairs of
ports, each in the exposure that sends the row's masks to those ports. So every port is
balanced against itself. See docs/explanation/both-ports.md.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from ...core.records import SIDES, Floats, Request, Windows
from ...drivers.protocols import Exposure
from ...drivers.timetags.programme import Tally
from ...sampling.ports import group_starts, shown_for
from ..devices.ports import ALL_PAIRS, Ports

_PORTS = ("on", "off")
PORT_COLUMNS = {
    **{
        f"{counts}_{_PORTS[alice]}_{_PORTS[bob]}": "integer"
        for counts in ("coincidences", "accidentals")
        for alice, bob in ALL_PAIRS
    },
    **{f"singles_{side}_{port}": "number" for side in SIDES for port in _PORTS},
}
"""What a row also holds if the bench has both ports: the parts of its sums."""


def groups(requests: Sequence[Request], ports: Ports, pixels: int) -> list[slice]:
    """Return the runs of requests that share their exposures."""
    masks = ((request.mask_a, request.mask_b) for request in requests)
    starts = group_starts(masks, pixels) if ports.are_both else range(len(requests))
    names = [request.distribution for request in requests]
    turns = (i + 1 for i, (old, new) in enumerate(pairwise(names)) if old != new)
    return [slice(*ends) for ends in pairwise(sorted({*starts, *turns, len(names)}))]


class Exposures:
    """What the DMDs must show for some requests.

    Attributes
    ----------
    shown
        The exposures. Each one's dwell is the longest that any pair of ports wants.
    wanted
        By pair of ports and exposure, the seconds of live time.
    """

    def __init__(self, requests: Sequence[Request], ports: Ports, pixels: int) -> None:
        self._counted = [ALL_PAIRS.index(off) for off in ports.counted]
        self._are_both = ports.are_both
        self._places = np.zeros((len(self._counted), len(requests)), int)
        """By counted pair and request, its exposure."""
        numbers: dict[tuple[int, str, str], int] = {}
        for group in groups(requests, ports, pixels):
            for index, request in enumerate(requests[group], group.start):
                for pair, off in enumerate(ports.counted):
                    masks = shown_for((request.mask_a, request.mask_b), off, pixels)
                    key = group.start, *masks
                    self._places[pair, index] = numbers.setdefault(key, len(numbers))
        self.wanted = np.zeros((len(ports.pairs()), len(numbers)))
        self.wanted[np.c_[self._counted], self._places] = [
            request.dwell / len(self._counted) for request in requests
        ]
        self.shown = [
            requests[index]._replace(mask_a=a, mask_b=b, dwell=dwell)
            for (index, a, b), dwell in zip(
                numbers, self.wanted.max(axis=0).tolist(), strict=True
            )
        ]

    def seconds(self, slowdown: Floats) -> float:
        """Return the time to count, from the seconds that a live second takes.

        `slowdown` is by counted pair and request.
        """
        taken, places = self.wanted.copy(), (np.c_[self._counted], self._places)
        taken[places] *= slowdown
        return float(taken.max(axis=0).sum())

    def blank_tally(self, windows: Windows) -> Tally:
        """Return a tally of nothing, by pair of ports first, with an entry for each."""
        pairs, entries = self.wanted.shape
        by_side = pairs, len(SIDES), entries
        histograms = np.zeros((pairs, entries, windows.bins), int)
        singles = np.zeros(by_side, int)
        return Tally(histograms, np.zeros_like(self.wanted), singles, np.zeros(by_side))

    def rows(
        self, tally: Tally, windows: Windows
    ) -> list[tuple[Exposure, tuple[Any, ...]]]:
        """Return each request's sum, and its `PORT_COLUMNS` if there are any."""
        pairs = np.c_[self._counted]
        histograms = tally.histograms[pairs, self._places]
        rates = tally.singles / np.maximum(tally.ready, 1e-9)
        # By counted pair, request and side.
        singles = rates[pairs, :, self._places]
        sums = map(Exposure, histograms.sum(axis=0), *singles.mean(axis=0).T.tolist())
        if not self._are_both:
            return [(exposure, ()) for exposure in sums]
        counts = np.zeros((2, len(ALL_PAIRS), histograms.shape[1]), int)
        counts[:, self._counted] = windows.count(histograms)
        is_off = np.array(ALL_PAIRS)[self._counted]
        by_port = [
            singles[chosen, :, side].sum(axis=0) / max(chosen.sum(), 1)
            for side in range(len(SIDES))
            for chosen in (~is_off[:, side], is_off[:, side])
        ]
        columns = (part.tolist() for part in (*np.concatenate(counts), *by_port))
        return list(zip(sums, zip(*columns, strict=True), strict=True))
