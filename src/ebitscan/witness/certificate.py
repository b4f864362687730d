"""Gather the evidence of finished sweeps into a certified bound."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ..masks import interval
from ..records import (
    AXES,
    COUNT_KINDS,
    DISTRIBUTIONS,
    Block,
    Calibration,
    CountKind,
    Design,
    Floats,
    Rows,
    Sweep,
)
from .bound import entropy_grid, entropy_sum_bound
from .certify import Bound, certify
from .controls import cone
from .controls.counts import ControlCounts
from .entropy import axis_ceiling, holds_a_beam
from .estimate import Estimate
from .evidence import Evidence
from .kraft import CheckedDesign, check_design
from .leaves import Tally

_MARGINAL_SLACK = 0.1
"""Bits for the noise in a tree's marginal. The test finds only gross errors."""

Gathered = Mapping[tuple[str, CountKind], Evidence]


def total_ceiling(calibration: Calibration, tolerance: float = 0.0) -> float:
    """Return the witness before the entropies are taken off."""
    products = (calibration.pixel_product[axis] for axis in AXES)
    return sum(axis_ceiling(product * (1 + tolerance)) for product in products)


def axes_too_small(calibration: Calibration) -> list[str]:
    """Return the axes whose grid is too small for the witness to hold."""
    products, pixels = calibration.pixel_product, calibration.pixels
    return [axis for axis in AXES if not holds_a_beam(pixels, products[axis])]


@dataclass(frozen=True)
class Certificate:
    """The evidence of all four distributions at one moment."""

    calibration: Calibration
    simulated: bool
    controls: ControlCounts
    evidence: Gathered
    """Of all sweeps, as if no mask diffracted."""
    sound: Gathered
    """Of the bets that hold under diffraction: balanced ones, and charged ones."""
    largest: Mapping[CountKind, Mapping[str, float]] = field(default_factory=dict)
    """The largest weight of any cell in a sound bet, in bits."""
    charged: frozenset[str] = frozenset()
    """The distributions with a charged bet."""
    marginals: Mapping[str, float] = field(default_factory=dict)
    """The entropy of Alice's beam in each tree. Coarse leaves only raise it."""
    leaf_pairs: float = 0.0
    open_pairs: float = 0.0
    """Summed rates of the leaves and of the open rows, in the charged sweeps."""

    @property
    def lost_share(self) -> float | None:
        """The share of the pairs that a tree's leaves failed to find."""
        if self.open_pairs <= 0:
            return None
        return min(max(1 - self.leaf_pairs / self.open_pairs, 0.0), 1.0)

    def bound(
        self, kind: CountKind, confidence: float, estimate: Estimate | None = None
    ) -> Bound:
        """Return the bound, or the reason why it is withheld."""
        limit = self.lower_limit(kind, confidence)
        return certify(limit, self.failures(kind), estimate)

    def lower_limit(self, kind: CountKind, confidence: float) -> float:
        """Return the witness's lower limit in ebits, before any check."""
        calibration = self.calibration
        ceiling = total_ceiling(calibration, calibration.pixel_product_tolerance)
        entropies = self._entropy_sum(self.evidence, kind, confidence)
        if calibration.cone is not None:
            # Open mirrors lose some pairs too, and a tree cannot tell where they are.
            unseen = sum(
                cone.open_loss(self.controls, name) * self.largest[kind].get(name, 0)
                for name in self.charged
            )
            sound = self._entropy_sum(self.sound, kind, confidence)
            entropies = max(entropies, sound + unseen)
        return ceiling - entropies

    def failures(self, kind: CountKind) -> Iterator[str]:
        """Say which checks fail, and what to do."""
        calibration = self.calibration
        if axes := axes_too_small(calibration):
            yield (
                f"No beam fits on {calibration.pixels} pixels in both position and "
                f"momentum with the pixel product of {' and '.join(axes)}, so even the "
                "estimate means nothing. The pixel product times the square of the "
                "number of pixels must be well above 2 pi."
            )
        for axis, names in AXES.items():
            spread = sum(self.marginals.get(name, np.inf) for name in names)
            least = axis_ceiling(calibration.pixel_product[axis])
            if spread < least - _MARGINAL_SLACK:
                yield (
                    f"Along {axis}, Alice's own two entropies sum to {spread:.1f} "
                    f"bits, and no state gives less than {least:.1f}. The pixel "
                    "product is too small, or the beam is clipped."
                )
        if calibration.cone is None and not self.simulated:
            yield (
                "This run did not allow for the light that its masks diffract past the "
                "fibres, which can raise a bound by many ebits. Measure again."
            )
        elif calibration.cone == "unknown":
            yield (
                "The fibres' cone is not declared. Set acceptance_rad_per_px in the "
                "bench file's [optics], or fibre_core_um and fibre_lens_mm."
            )
        elif not self.simulated and len(calibration.dead_time_ns) < 2:
            yield (
                "The detectors' dead time is not stated, and leaving it out can raise "
                "the bound by several ebits. Run ebitscan calibrate."
            )
        yield from cone.failures(self.controls, self.largest[kind])

    def _entropy_sum(
        self, found: Gathered, kind: CountKind, confidence: float
    ) -> float:
        grid = entropy_grid(self.calibration.pixels)
        curves = [(grid, found[name, kind].log_e) for name in DISTRIBUTIONS]
        return entropy_sum_bound(curves, confidence)


class EvidenceAccumulator:
    """Check each sweep's design, and add its evidence."""

    def __init__(self, calibration: Calibration, simulated: bool = True) -> None:
        self._grid = entropy_grid(calibration.pixels)
        blank = Evidence(np.zeros_like(self._grid))
        nothing = {(name, f): blank for name in DISTRIBUTIONS for f in COUNT_KINDS}
        self.certificate = Certificate(
            calibration,
            simulated,
            ControlCounts(calibration),
            nothing,
            nothing,
            {kind: {} for kind in COUNT_KINDS},
        )
        self.sweeps = dict.fromkeys(DISTRIBUTIONS, 0)
        self.tallies = {name: Tally(calibration, name) for name in DISTRIBUTIONS}
        self._checked: dict[tuple[str, bool], tuple[Design, CheckedDesign]] = {}

    def take(self, block: Block) -> None:
        """Count a batch. A sweep that raises `InvalidDesign` adds no evidence."""
        old, name = self.certificate, block.rows.distribution
        self.tallies[name].add(block.rows)
        if block.sweep is None:
            self.certificate = replace(old, controls=old.controls.plus(block.rows))
            return
        if leaves := self.tallies[name].leaves():
            marginals = {**old.marginals, name: leaves.alice_entropy()}
            self.certificate = replace(old, marginals=marginals)
        self.add(block.sweep, block.rows)

    def add(self, sweep: Sweep, rows: Rows) -> None:
        """Count a finished sweep, or raise `InvalidDesign` and change nothing."""
        old, name = self.certificate, sweep.distribution
        checked = self._check(sweep, False)
        new = replace(old, evidence=_plus(old.evidence, sweep, rows, checked))
        if charged := sweep.charged:
            sweep, checked = charged, self._check(charged, True)
            new = _with_lost_light(new, rows)
        if checked.is_balanced or checked.is_charged:
            largest = {
                f: {**seen, name: max(seen.get(name, 0.0), checked.largest[f])}
                for f, seen in old.largest.items()
            }
            sound = _plus(old.sound, sweep, rows, checked)
            names = old.charged if checked.is_balanced else old.charged | {name}
            new = replace(new, sound=sound, largest=largest, charged=names)
        self.certificate = new
        self.sweeps[name] += 1

    def _check(self, sweep: Sweep, is_second: bool) -> CheckedDesign:
        key, design = (sweep.distribution, is_second), sweep.design
        if key not in self._checked or self._checked[key][0] is not design:
            calibration = self.certificate.calibration
            checked = check_design(design, calibration, sweep.distribution, self._grid)
            self._checked[key] = design, checked
        return self._checked[key][1]


def _plus(found: Gathered, sweep: Sweep, rows: Rows, design: CheckedDesign) -> Gathered:
    name = sweep.distribution
    return {
        **found,
        **{
            (name, kind): found[name, kind].plus(sweep, rows, kind, bets)
            for kind, bets in design.bets.items()
        },
    }


def _with_lost_light(certificate: Certificate, rows: Rows) -> Certificate:
    everything = interval(0, certificate.calibration.pixels)
    is_open = (rows.mask_a == everything) & (rows.mask_b == everything)
    rates: Floats = rows.signal("subtracted")[0] / rows.live
    if not is_open.any():
        return certificate
    return replace(
        certificate,
        leaf_pairs=certificate.leaf_pairs + float(rates[~is_open].sum()),
        open_pairs=certificate.open_pairs + float(rates[is_open].mean()),
    )
