"""Say why batches are void, blaming the source only if it was seen to be out."""

import logging

from ..core.controls.watch import DROPOUT
from ..core.durations import format_duration
from .devices import Bench

logger = logging.getLogger("ebitscan")

MOST_VOIDS_IN_A_ROW = 10
_CALIBRATE = (
    "Run ebitscan calibrate first: the wait after each mask was never measured, and "
    "mirrors that have not settled look like this"
)
_STEADY = (
    "Steady the source, or raise drift_tolerance in the bench file's [calibration]"
)


class Outages:
    """The void batches since the last sound one."""

    def __init__(self, bench: Bench) -> None:
        known = bench.description.get("settings", {}).get("calibration", {})
        self._is_wait_measured = "settling" in known.get("runs", {})
        self._has_advised = False
        self.clear()

    def clear(self) -> None:
        self._faults: list[str] = []
        self._was_seen_out = False

    def add(self, fault: str) -> None:
        self._faults.append(fault)

    @property
    def are_too_many(self) -> bool:
        return len(self._faults) >= MOST_VOIDS_IN_A_ROW

    @property
    def suggest_mirrors(self) -> bool:
        """Whether most are dips in some rows, while the source was never seen out."""
        dips = self._faults.count(DROPOUT)
        is_explained = self._was_seen_out or self._is_wait_measured
        return 2 * dips > len(self._faults) and not is_explained

    def announce(self, since: float, is_back: bool) -> None:
        """Log the latest, after a first look at the source with all mirrors open."""
        when = format_duration(since)
        if not is_back:
            self._was_seen_out = True
            logger.warning("%s at %s; waiting for it", self._faults[-1], when)
            return
        advice = ""
        if self.suggest_mirrors and not self._has_advised:
            advice, self._has_advised = f". If this repeats, stop. {_CALIBRATE}", True
        logger.warning(
            "the singles were unsteady at %s; taking that batch again%s", when, advice
        )

    def verdict(self) -> str:
        """Return why the run cannot go on, and what to do."""
        count = f"in {len(self._faults)} batches in a row"
        if self._was_seen_out:
            return f"{self._faults[-1]} {count}. {_STEADY}"
        what = f"the singles were unsteady {count}"
        if self.suggest_mirrors:
            return f"{what}. {_CALIBRATE}. Then start a new run"
        return (
            f"{what}. {_STEADY}. Mirrors that have not settled look the same; "
            "ebitscan calibrate measures that"
        )
