"""Check each sweep's design, and add its evidence to the certificate."""

from dataclasses import replace

import numpy as np

from .certificate import Certificate, Gathered
from .controls import ControlCounts
from .records import COUNT_KINDS, DISTRIBUTIONS, Block, Calibration, Design, Rows, Sweep
from .witness.bound import entropy_grid
from .witness.entropy import correlation, entropy
from .witness.evidence import Evidence
from .witness.kraft import CheckedDesign, check_design
from .witness.leaves import Tally


class EvidenceAccumulator:
    """Takes a run's batches. Its `certificate` is replaced, and never changed."""

    def __init__(
        self,
        calibration: Calibration,
        simulated: bool = True,
        best_at: float | None = None,
    ) -> None:
        """With the confidence `best_at`, the certificate keeps its best bound."""
        self._calibration, self._grid = calibration, entropy_grid(calibration.pixels)
        blank = Evidence(np.zeros_like(self._grid))
        nothing = {(name, k): blank for name in DISTRIBUTIONS for k in COUNT_KINDS}
        self.certificate = Certificate(
            calibration,
            simulated,
            ControlCounts(calibration),
            nothing,
            nothing,
            {kind: {} for kind in COUNT_KINDS},
            best_at=best_at,
        )
        self.sweeps = dict.fromkeys(DISTRIBUTIONS, 0)
        self.tallies = {name: Tally(calibration, name) for name in DISTRIBUTIONS}
        self._checked: dict[tuple[str, bool], tuple[Design, CheckedDesign]] = {}

    def take(self, block: Block) -> None:
        """Count a batch. A sweep that raises `InvalidDesign` adds no evidence."""
        old, name = self.certificate, block.rows.distribution
        self.certificate = replace(old, controls=old.controls.plus(block.rows))
        if name in self.tallies:
            self.tallies[name].add(block.rows)
        if block.sweep is None:
            return
        leaves = self.tallies[name].leaves()
        if leaves and (table := leaves.table("raw")).any():
            self.certificate = replace(
                self.certificate,
                marginals={**old.marginals, name: entropy(table.sum(axis=1))},
                correlations={**old.correlations, name: correlation(table)},
            )
        self.add(block.sweep, block.rows)

    def add(self, sweep: Sweep, rows: Rows) -> None:
        """Count a finished sweep, or raise `InvalidDesign` and change nothing."""
        old, name = self.certificate, sweep.distribution
        checked = self._check(sweep, False)
        new = replace(old, evidence=self._plus(old.evidence, sweep, rows, checked))
        if charged := sweep.charged:
            sweep, checked = charged, self._check(charged, True)
            new = _with_lost_light(new, rows)
        if checked.is_balanced or checked.is_charged:
            largest = {
                kind: {**seen, name: max(seen.get(name, 0.0), checked.largest[kind])}
                for kind, seen in old.largest.items()
            }
            sound = self._plus(old.sound, sweep, rows, checked)
            names = old.charged if checked.is_balanced else old.charged | {name}
            new = replace(new, sound=sound, largest=largest, charged=names)
        self.sweeps[name] += 1
        self.certificate = new.with_best() if all(self.sweeps.values()) else new

    def _check(self, sweep: Sweep, is_second: bool) -> CheckedDesign:
        key, design = (sweep.distribution, is_second), sweep.design
        if key not in self._checked or self._checked[key][0] is not design:
            checked = check_design(design, self._calibration, key[0], self._grid)
            self._checked[key] = design, checked
        return self._checked[key][1]

    def _plus(
        self, found: Gathered, sweep: Sweep, rows: Rows, checked: CheckedDesign
    ) -> Gathered:
        name, more = sweep.distribution, dict(found)
        for kind in COUNT_KINDS:
            before = found[name, kind]
            more[name, kind] = before.plus(
                sweep, rows, kind, checked, self._calibration
            )
        return more


def _with_lost_light(certificate: Certificate, rows: Rows) -> Certificate:
    is_open = rows.are_open(certificate.calibration.pixels)
    rates = rows.signal("subtracted")[0] / rows.live
    if not is_open.any():
        return certificate
    return replace(
        certificate,
        leaf_pairs=certificate.leaf_pairs + float(rates[~is_open].sum()),
        open_pairs=certificate.open_pairs + float(rates[is_open].mean()),
    )
