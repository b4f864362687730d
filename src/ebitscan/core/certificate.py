"""From the evidence at one moment to a bound, or to the reason for withholding it."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar, Self

from . import checks
from .certify import Bound, certify
from .charges import (
    MOST_ROUNDS,
    charges,
    control_sigmas,
    risk_for_counts,
    summed,
    worst,
)
from .controls import ControlCounts, Verdict, beams, cone, response, verdicts
from .controls.verdict import TOO_FEW_COUNTS
from .records import COUNT_KINDS, Calibration, CountKind
from .witness.bound import entropy_grid, entropy_sum_bound
from .witness.entropy import axis_ceiling
from .witness.evidence import Estimate
from .witness.sums import Gathered, Sums


def total_ceiling(calibration: Calibration, tolerance: float = 0.0) -> float:
    """Return the witness before the entropies are taken off."""
    products = (calibration.pixel_product[axis] for axis in calibration.layout.axes)
    return sum(axis_ceiling(product * (1 + tolerance)) for product in products)


@dataclass(frozen=True)
class Certificate:
    """All that the judge has accepted up to one moment, and the bound that follows."""

    LOOKS: ClassVar[int] = MOST_ROUNDS

    calibration: Calibration
    simulated: bool
    confidence: float
    controls: ControlCounts
    counted: Sums
    """Of the sweeps between two passed switching tests. Only these give a bound."""
    measured: Sums
    """Of all accepted sweeps. They give the estimate, and can withhold a bound."""
    switching: Verdict | None = None
    """The switching test that failed, or else one that passed."""
    damage: str | None = None
    """The first sign that the record is not whole, or that a discard was unfair."""
    tree_entropies: Mapping[str, float] = field(default_factory=dict)
    """The entropy of Alice's beam in each tree, as at its last sweep."""
    best: Mapping[CountKind, tuple[float, Self]] = field(default_factory=dict)
    """The highest bound so far in ebits, and the certificate of that moment."""

    def bound(self, kind: CountKind, estimate: Estimate | None = None) -> Bound:
        """Return the best bound so far. What is known now can still withhold it."""
        limit = certified = self._candidate(kind)
        if self.keeps_best:
            certified = self.best[kind][0] if kind in self.best else 0.0
            limit = max(limit, certified) if certified else limit
        return certify(certified, self._objections(kind, limit), estimate)

    def with_best(self) -> Self:
        """Return this certificate, with its present bounds if they are the best."""
        best = dict(self.best)
        for kind in COUNT_KINDS:
            limit = self._candidate(kind)
            is_better = limit > (best[kind][0] if kind in best else 0.0)
            if is_better and not any(self._objections(kind, limit)):
                best[kind] = limit, replace(self, best={})
        return replace(self, best=best)

    def at_best(self, kind: CountKind) -> Self:
        """Return the certificate of the moment that gave the bound."""
        is_kept = kind in self.best and self.keeps_best
        return self.best[kind][1] if is_kept else self

    @property
    def keeps_best(self) -> bool:
        """Earlier bounds stand, unless the controls now refute their linearity."""
        return not response.refutes_live_time(self.controls)

    @property
    def ceiling(self) -> float:
        return total_ceiling(self.calibration, self.calibration.pixel_product_tolerance)

    def _candidate(self, kind: CountKind) -> float:
        """Return the lower limit, once every distribution has a sweep that counts."""
        return self.lower_limit(kind) if self.counted.is_whole else 0.0

    def lower_limit(self, kind: CountKind) -> float:
        """Return the witness's lower limit in ebits, before any check."""
        plain = self.entropy_limit(self.counted.evidence, kind)
        charged = self.entropy_limit(self.bets, kind) + sum(self.charges(kind).values())
        return self.ceiling - worst(plain, charged)

    @property
    def bets(self) -> Gathered:
        """The evidence that the charges apply to."""
        return self.counted.sound

    def entropy_limit(self, found: Gathered, kind: CountKind) -> float:
        """Return an upper limit on the sum of the entropies, if all is as stated."""
        grid = entropy_grid(self.calibration.pixels)
        curves = [(grid, found[n, kind].log_e) for n in self.controls.distributions]
        return entropy_sum_bound(curves, 1 - max(self._risk, 1e-15))

    @property
    def _risk(self) -> float:
        return risk_for_counts(self.calibration, self.confidence)

    def charges(self, kind: CountKind) -> dict[str, float]:
        """Return what the sound bets pay for each doubt, in ebits."""
        sigmas, counted = control_sigmas(self.confidence, self.LOOKS), self.counted
        bets = {name: self.bets[name, kind] for name in self.controls.distributions}
        total = summed(bet.sensitivity for bet in bets.values())
        # Open mirrors lose some pairs too, and a tree cannot tell where they are.
        unseen = (
            cone.open_loss(self.controls, name, sigmas) * counted.largest[name, kind]
            for name in counted.charged
        )
        entropies = {
            n: mean.value for n, bet in bets.items() if (mean := bet.entropy())
        }
        paid = charges(total, self.controls, sigmas, entropies, kind == "raw")
        return paid | {"cone": math.fsum(unseen)}

    def verdicts(self, kind: CountKind) -> list[Verdict]:
        """Return each control that this bound needs, the most basic first."""
        found = [verdict for verdict in self.run_verdicts if kind in verdict.kinds]
        if self.calibration.acceptance and found[0].status != "failed":
            sigmas = control_sigmas(self.confidence)
            largest = self.measured.largest_weights(kind)
            found.append(cone.filling(self.controls, largest, sigmas))
        return found

    @cached_property
    def run_verdicts(self) -> list[Verdict]:
        """The controls that do not depend on the sweeps' weights."""
        test, found = self.switching, verdicts(self.controls)
        return [
            test if test and v.control == test.control and v.status != "failed" else v
            for v in found
        ]

    def _objections(self, kind: CountKind, limit: float) -> Iterator[str]:
        """Yield every reason to withhold a bound of `limit` ebits."""
        if self.damage:
            yield self.damage
            return
        yield from self._unstated()
        yield from checks.impossible_settings(self.calibration, self.confidence)
        found = self.verdicts(kind)
        failed = [verdict.reason for verdict in found if verdict.status == "failed"]
        yield from failed
        if found[0].status == "failed":
            return  # Without a peak, nothing else can be judged.
        yield from checks.impossible_beams(self.calibration, self.marginals)
        if failed:
            return
        # A run that would certify nothing anyway is not told of missing counts.
        unknown = [v.reason for v in found if v.status != "passed" and self._needs(v)]
        if unknown and not -math.inf < self._claim(kind, limit) <= 0:
            yield unknown[0]
        elif not math.isfinite(limit):
            yield TOO_FEW_COUNTS
        names = self.controls.distributions
        means = [self.counted.evidence[name, kind].entropy() for name in names]
        if reason := checks.exceeded_cap(
            limit,
            self.ceiling,
            self.calibration,
            self._capping_marginals,
            [mean and mean.value for mean in means],
        ):
            yield reason

    def _claim(self, kind: CountKind, limit: float) -> float:
        """Return `limit` or, if that is none, what all measured sweeps would give."""
        if limit > 0:
            return limit
        return replace(self, counted=self.measured)._candidate(kind)

    def _needs(self, verdict: Verdict) -> bool:
        return True

    def _unstated(self) -> Iterator[str]:
        return checks.unstated(self.calibration, self.simulated)

    @property
    def marginals(self) -> dict[str, float]:
        """The entropy of Alice's beams. Coarse strips and leaves only raise it."""
        names = self.controls.distributions
        found = {name: beams.alice_entropy(self.controls, name) for name in names}
        for name, bits in self.tree_entropies.items():
            found[name] = min(found[name], bits)
        return found

    @property
    def _capping_marginals(self) -> Mapping[str, float]:
        return self.marginals
