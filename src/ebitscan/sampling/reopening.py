"""Judge the round that opens added time by its own counts.

The judge pools all rounds, so a good first day could hide a fault of the second.
"""

from ..core.controls import ControlCounts, beams, verdicts
from ..core.controls.counts import BEAM
from ..core.records import Calibration, Rows


class Reopening:
    """No sweep may follow unless this round ends without a failure."""

    def __init__(self, calibration: Calibration) -> None:
        self._counts = ControlCounts(calibration)
        self.failure = ""
        """The cause and the remedy, once a control has failed."""

    def absorb(self, rows: Rows) -> None:
        counts = self._counts = self._counts.plus(rows)
        seen = (name for name in counts.distributions if counts.of(BEAM, name))
        # The noise of faint strips can look like clipping.
        is_clear = all(beams.is_resolved(counts, name) for name in seen)
        for verdict in verdicts(counts):
            if verdict.status == "failed" and (is_clear or verdict.control != "beams"):
                self.failure = self.failure or verdict.reason
