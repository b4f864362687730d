"""From the evidence at one moment to a bound, or to the reason for withholding it."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

from . import checks
from .certify import Bound, certify
from .charges import CONTROL_SHARE, MOST_ROUNDS, charges, control_sigmas, summed
from .controls import (
    ControlCounts,
    are_conclusive,
    beams,
    cone,
    failed_controls,
    response,
)
from .records import AXES, COUNT_KINDS, DISTRIBUTIONS, Calibration, CountKind
from .witness.bound import entropy_grid, entropy_sum_bound
from .witness.entropy import axis_ceiling
from .witness.evidence import Estimate, Evidence

Gathered = Mapping[tuple[str, CountKind], Evidence]


def total_ceiling(calibration: Calibration, tolerance: float = 0.0) -> float:
    """Return the witness before the entropies are taken off."""
    products = (calibration.pixel_product[axis] for axis in AXES)
    return sum(axis_ceiling(product * (1 + tolerance)) for product in products)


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
    largest: Mapping[CountKind, Mapping[str, float]]
    """The largest weight of any cell in a sound bet, in bits."""
    charged: frozenset[str] = frozenset()
    """The distributions with a charged bet."""
    marginals: Mapping[str, float] = field(default_factory=dict)
    """The entropy of Alice's beam in each tree. Coarse leaves only raise it."""
    correlations: Mapping[str, float] = field(default_factory=dict)
    """Each tree's correlation coefficient."""
    leaf_pairs: float = 0.0
    open_pairs: float = 0.0
    """Summed rates of the leaves and of the open rows, in the charged sweeps."""
    best_at: float | None = None
    """The confidence at which the best bound so far is kept, if it is."""
    best: Mapping[CountKind, tuple[float, "Certificate"]] = field(default_factory=dict)
    """That bound in ebits, and its moment: the end of some sweep."""
    is_whole: bool = False
    """Whether all four distributions have a sweep. Only then is a best bound kept."""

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
        if confidence != self.best_at or self._voids_best:
            return certify(limit, self._failures(kind, confidence, limit), estimate)
        best = self.best[kind][0] if kind in self.best else 0.0
        # What is known now can still withhold what was certified earlier.
        if best:
            limit = max(limit, best)
        elif not self.is_whole:
            limit = min(limit, 0)
        return certify(best, self._failures(kind, confidence, limit), estimate)

    def with_best(self) -> "Certificate":
        """Return this certificate, with its present bounds if they are the best."""
        best, confidence = dict(self.best), self.best_at
        if confidence is None:
            return self
        for kind in COUNT_KINDS:
            limit = self.lower_limit(kind, confidence)
            is_better = limit > (best[kind][0] if kind in best else 0.0)
            if is_better and not any(self._failures(kind, confidence, limit)):
                best[kind] = limit, replace(self, best={})
        return replace(self, best=best, is_whole=True)

    def at_best(self, kind: CountKind) -> "Certificate":
        """Return the certificate of the moment that gave the bound."""
        return (
            self.best[kind][1] if kind in self.best and not self._voids_best else self
        )

    @property
    def _voids_best(self) -> bool:
        """Whether earlier bounds assumed a linearity that the controls now refute."""
        return self.is_whole and response.refutes_live_time(self.controls)

    def lower_limit(self, kind: CountKind, confidence: float) -> float:
        """Return the witness's lower limit in ebits, before any check."""
        calibration = self.calibration
        ceiling = total_ceiling(calibration, calibration.pixel_product_tolerance)
        entropies = self.entropy_limit(self.evidence, kind, confidence)
        if not calibration.has_controls:
            return ceiling - entropies
        sound = self.entropy_limit(self.sound, kind, confidence)
        sound += sum(self.charges(kind, confidence).values())
        return ceiling - max(entropies, sound)

    def entropy_limit(
        self, found: Gathered, kind: CountKind, confidence: float
    ) -> float:
        """Return an upper limit on the four entropies, if all is as stated."""
        grid = entropy_grid(self.calibration.pixels)
        curves = [(grid, found[name, kind].log_e) for name in DISTRIBUTIONS]
        return entropy_sum_bound(curves, 1 - max(self._own_risk(confidence), 1e-15))

    def charges(self, kind: CountKind, confidence: float) -> dict[str, float]:
        """Return what the sound bets pay for each doubt, in ebits."""
        sigmas = control_sigmas(confidence, MOST_ROUNDS if self.best_at else 1)
        largest = self.largest[kind]
        total = summed(self.sound[name, kind].sensitivity for name in DISTRIBUTIONS)
        # Open mirrors lose some pairs too, and a tree cannot tell where they are.
        unseen = (
            cone.open_loss(self.controls, n, sigmas) * largest[n] for n in self.charged
        )
        means = {name: self.sound[name, kind].entropy() for name in DISTRIBUTIONS}
        entropies = {name: mean.value for name, mean in means.items() if mean}
        return charges(total, self.controls, sigmas, entropies, kind == "raw") | {
            "cone": math.fsum(unseen)
        }

    def _own_risk(self, confidence: float) -> float:
        """Return the error rate that is left for the sweeps' counts."""
        if not self.calibration.has_controls:
            return 1 - confidence
        return (1 - confidence) * (1 - CONTROL_SHARE) - self.calibration.risk

    def _failures(
        self, kind: CountKind, confidence: float, limit: float
    ) -> Iterator[str]:
        calibration = self.calibration
        marginals = {
            name: min(
                self.marginals.get(name, math.inf),
                beams.alice_entropy(self.controls, name),
            )
            for name in DISTRIBUTIONS
        }
        yield from checks.unstated(calibration, self.simulated)
        if fault := calibration.guard_fault():
            yield fault
        failed = [
            f
            for f in failed_controls(self.controls, self.correlations)
            if kind in f.kinds
        ]
        yield from (failure.reason for failure in failed)
        if any(failure.control == "peak" for failure in failed):
            return
        yield from checks.impossible_beams(calibration, marginals)
        yield from cone.overfilled(
            self.controls, self.largest[kind], control_sigmas(confidence)
        )
        is_claimed = limit > 0 and calibration.has_controls and not failed
        if limit == -math.inf or (is_claimed and not are_conclusive(self.controls)):
            yield "The controls have too few counts for a bound. It needs more time."
        if self._own_risk(confidence) <= 0:
            yield (
                f"The calibration's limits have a risk of {calibration.risk:g}, which "
                "leaves none for the counts. Choose a lower confidence."
            )
        means = [self.evidence[name, kind].entropy() for name in DISTRIBUTIONS]
        # Early simulated runs keep their numbers: their pixel products claim nothing.
        is_exempt = self.simulated and not calibration.has_controls
        if not failed and (
            reason := checks.exceeded_cap(
                limit,
                total_ceiling(calibration, calibration.pixel_product_tolerance),
                calibration.pixels,
                {} if is_exempt else marginals,
                [mean and mean.value for mean in means],
            )
        ):
            yield reason
