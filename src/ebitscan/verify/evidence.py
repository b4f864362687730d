"""Add up a run's evidence, one sweep after another."""

import math
from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np

from .documents import DISTRIBUTIONS, Counts, Run
from .sweeps import checked, join, log_factor, sums


@dataclass
class Moment:
    """The evidence up to one batch. Arrays are by distribution.

    All first bets are "plain". Those that diffraction cannot fool are "sound".
    """

    batch: int
    grid: Any
    log_e: dict[str, Any]
    totals: dict[str, Any]
    largest: Any
    is_charged: Any
    is_swept: Any

    @property
    def is_whole(self) -> bool:
        """Whether all four distributions have a sweep."""
        return bool(self.is_swept.all())

    def limits(self, run: Run) -> dict[str, float]:
        """Return upper limits on the sum of the entropies."""
        risk = max(own_risk(run), 1e-15)
        uses = self.log_e if "cone" in run.header["calibration"] else ["plain"]
        return {use: join(self.grid, list(self.log_e[use]), risk) for use in uses}


def own_risk(run: Run) -> float:
    """Return the error rate that the controls and the calibration leave."""
    bench, delta = run.header["calibration"], 1 - run.header["settings"]["confidence"]
    return 0.9 * delta - bench["risk"] if "cone" in bench else delta


def gather(run: Run, kind: str) -> Iterator[Moment]:
    """Yield the evidence at the start, and after each sweep."""
    bench, known = run.header["calibration"], {}
    top = math.log2(bench["pixels"])
    grid = np.linspace(0, top, max(math.ceil(32 * top), 1) + 1)
    log_e = {use: np.zeros((4, len(grid))) for use in ("plain", "sound")}
    totals = {use: np.zeros((4, 8)) for use in log_e}
    now = Moment(-1, grid, log_e, totals, np.zeros(4), *np.zeros((2, 4), bool))
    yield deepcopy(now)
    for sweep, design, rows in run.sweeps:
        index = DISTRIBUTIONS.index(sweep["distribution"])
        bets = [(design, sweep["stake"][kind])]
        if design.get("charged") and sweep.get("charged_stake"):
            bets.append((design | design["charged"], sweep["charged_stake"][kind]))
        for use, number in (("plain", 0), ("sound", len(bets) - 1)):
            (bet, stake), key = bets[number], (id(design), number)
            if key not in known:
                known[key] = checked(bet, kind, sweep, bench, grid)
            if use == "plain" or known[key].form:
                counts = Counts(rows, bench)
                log_e[use][index] += log_factor(
                    bet, stake, known[key].thetas, counts, kind
                )
                totals[use][index] += sums(bet, stake, known[key], rows, kind, bench)
        if known[key].form:
            now.largest[index] = max(now.largest[index], known[key].largest)
            now.is_charged[index] |= known[key].form == "charged"
        now.batch, now.is_swept[index] = sweep["batch"], True
        yield deepcopy(now)
