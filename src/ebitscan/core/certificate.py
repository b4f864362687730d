"""From the evidence at one moment to a bound, or to the reason for withholding it."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain, islice
from typing import ClassVar, Self

from . import checks
from .certify import Bound, certify
from .charges import beyond_charging, charges, higher_orders, pair_loss, summed, worst
from .controls import (
    ControlCounts,
    Verdict,
    beams,
    cone,
    gratings,
    response,
    timing,
    verdicts,
)
from .controls.verdict import TOO_FEW_COUNTS
from .lost_light import LostLight, beyond_cone, beyond_mirrors, cone_rebate
from .margins import MOST_ROUNDS, control_sigmas, margins_for, risk_for_counts
from .records import COUNT_KINDS, Calibration, CountKind
from .witness.bound import entropy_grid, entropy_sum_bound
from .witness.entropy import axis_ceiling
from .witness.evidence import Estimate
from .witness.sensitivity import Sensitivity
from .witness.sums import Gathered, Sums


def total_ceiling(calibration: Calibration) -> float:
    """Return the witness before the entropies are taken off, with no tolerance."""
    return sum(map(axis_ceiling, calibration.pixel_product.values()))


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
    planned_rounds: int = MOST_ROUNDS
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

    def counting(self, sums: Sums) -> Self:
        """Return this certificate, with more sweeps that count."""
        return replace(self, counted=self.counted + sums)

    @property
    def days(self) -> list["Certificate"]:
        """What is judged by controls of its own. Only added time makes several."""
        return [self]

    @property
    def rounds(self) -> int:
        return self.controls.rounds

    def with_best(self) -> Self:
        """Return this certificate, with its present bounds if they are the best."""
        best = dict(self.best)
        for kind in COUNT_KINDS:
            limit = self._candidate(kind)
            is_better = limit > (best[kind][0] if kind in best else 0.0)
            if is_better and not any(self._objections(kind, limit)):
                best[kind] = limit, replace(self, best={})
        return replace(self, best=best)

    def at_best(self, kind: CountKind) -> "Certificate":
        """Return the certificate of the moment that gave the bound."""
        is_kept = kind in self.best and self.keeps_best
        return self.best[kind][1] if is_kept else self

    @property
    def keeps_best(self) -> bool:
        """Earlier bounds stand, unless the controls now refute their linearity."""
        return not response.refutes_live_time(self.controls)

    @cached_property
    def products(self) -> dict[str, float]:
        """By axis, the upper limit of the pixel product."""
        axes = self.calibration.layout.axes
        return {axis: gratings.product_limit(self.controls, axis) for axis in axes}

    @property
    def ceiling(self) -> float:
        return sum(map(axis_ceiling, self.products.values()))

    def _candidate(self, kind: CountKind) -> float:
        """Return the lower limit, once every distribution has a sweep that counts."""
        return self.lower_limit(kind) if self.counted.is_whole else 0.0

    def lower_limit(self, kind: CountKind) -> float:
        """Return the witness's lower limit in ebits, before any check."""
        if kind not in self._limits:
            plain = self.entropy_limit(self.counted.evidence, kind)
            self._limits[kind] = self.ceiling - worst(plain, self._sound_limit(kind))
        return self._limits[kind]

    @cached_property
    def _limits(self) -> dict[CountKind, float]:
        return {}

    @property
    def bets(self) -> Gathered:
        """The evidence that the charges apply to, from the coincidence window."""
        return self.counted.sound

    def _sound_bets(self, kind: CountKind) -> list[Gathered]:
        """The wide window counts too, unless no pairs are seen outside the narrow."""
        return [self.bets, *[self.counted.wide] * timing.spills(self.controls)]

    def _sound_limit(self, kind: CountKind, names: Sequence[str] = ()) -> float:
        found = self._sound_bets(kind)
        return worst(*(self.charged_limit(bets, kind, names) for bets in found))

    def entropy_limit(
        self, found: Gathered, kind: CountKind, kept: Mapping[str, float] | None = None
    ) -> float:
        """Return an upper limit on the sum of the mean weights, each times `kept`."""
        grid = entropy_grid(self.calibration.pixels)
        kept = kept or dict.fromkeys(self.controls.distributions, 1.0)
        curves = [(grid * share, found[n, kind].log_e) for n, share in kept.items()]
        return entropy_sum_bound(curves, 1 - max(self._risk, 1e-15))

    def charged_limit(
        self, found: Gathered, kind: CountKind, names: Sequence[str] = ()
    ) -> float:
        """Return an upper limit on the sum of the entropies: all, or those named."""
        lost = {
            n: self.lost_light(n, kind) for n in names or self.controls.distributions
        }
        # The grid of candidates must keep some length.
        kept = {
            name: max(math.prod(light.kept for light in causes.values()), 1e-6)
            for name, causes in lost.items()
        }
        bits = sum(light.bits for causes in lost.values() for light in causes.values())
        paid = sum(self.charges(found, kind).values())
        return self.entropy_limit(found, kind, kept) + bits + paid

    @property
    def _risk(self) -> float:
        return risk_for_counts(self.calibration, self.confidence)

    @property
    def sigmas(self) -> float:
        """The standard deviations of each limit that the controls set."""
        return control_sigmas(self.confidence, self.LOOKS)

    def charges(self, found: Gathered, kind: CountKind) -> dict[str, float]:
        """Return what these bets pay for each doubt about the rates, in ebits."""
        bets = {name: found[name, kind] for name in self.controls.distributions}
        total = summed(bet.sensitivity for bet in bets.values())
        means = {n: mean.value for n, bet in bets.items() if (mean := bet.entropy())}
        return self._charges(total, means, kind) if total.slope else {}

    def _charges(
        self, total: Sensitivity, means: Mapping[str, float], kind: CountKind
    ) -> dict[str, float]:
        counts, sigmas = self.controls, self.sigmas
        prices = {
            name: price - mean
            for name, mean in means.items()
            if (price := self.lost_light(name, kind)["cone"].price)
        }
        ways = (
            charges(total, counts, sigmas, means, kind == "raw", margins)
            | {"cone": -cone_rebate(counts, prices, sigmas, margins.cone)}
            for margins in margins_for(counts, total.slope, sigmas, self.planned_rounds)
        )
        paid = min(ways, key=lambda way: worst(sum(way.values())))
        return paid | {
            "dead time": paid["dead time"] + higher_orders(total, counts, sigmas),
            "pair loss": pair_loss(total, counts),
        }

    def lost_light(self, name: str, kind: CountKind) -> dict[str, LostLight]:
        """Return what one entropy pays for the pairs that open mirrors never pass."""
        counted, loss = self.counted, cone.open_loss(self.controls, name, self.sigmas)
        largest, light = counted.largest.get((name, kind), 0.0), LostLight(1.0, 0.0)
        if name in counted.balanced:
            light = beyond_cone(loss, largest, self.calibration.pixels)
        if name in counted.charged:
            # A tree gives them the weight of all the pairs that it fails to find.
            light = LostLight(1.0, light.bits + loss * largest)
        return {"cone": light, "clipping": self._clipping(name)}

    def _clipping(self, name: str) -> LostLight:
        return beyond_mirrors(self.controls, name)

    def verdicts(self, kind: CountKind) -> list[Verdict]:
        """Return each control that this bound needs, the most basic first."""
        return [verdict for verdict in self.run_verdicts if kind in verdict.kinds]

    @cached_property
    def run_verdicts(self) -> list[Verdict]:
        """All controls, with the last switching test."""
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
        if self.calibration.layout.both_ports and self.measured.charged:
            yield checks.UNBALANCED_PORTS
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
            yield beyond_charging(self.controls) or TOO_FEW_COUNTS
        names = self.controls.distributions
        means = [self.counted.evidence[name, kind].entropy() for name in names]
        values = [mean and mean.value for mean in means]
        yield from islice(
            chain(
                self._beyond_beams(kind, limit),
                checks.beyond_counts(limit, self.ceiling, self.calibration, values),
            ),
            1,
        )

    def _beyond_beams(self, kind: CountKind, limit: float) -> Iterator[str]:
        """Test each axis and all together. Impossible pairs condemn raw counts too."""
        if not limit > 0:
            return
        marginals, limits = self.marginals, {kind: limit}
        if all(verdict.status != "failed" for verdict in self.run_verdicts):
            limits.setdefault("subtracted", self._candidate("subtracted"))
        for tested, ebits in limits.items():
            yield from checks.beyond_beams(ebits, self.ceiling, [*marginals.values()])
            for axis, names in self.calibration.layout.pairs.items():
                top = axis_ceiling(self.products[axis])
                own = top - self._sound_limit(tested, names)
                yield from checks.beyond_beams(own, top, [marginals[n] for n in names])

    def _claim(self, kind: CountKind, limit: float) -> float:
        """Return `limit` or, if that is none, what all measured sweeps would give."""
        if limit > 0:
            return limit
        if cone.filling(self.controls).status != "passed":
            # The cone's charge is unknown, so they are taken without any.
            return self.ceiling - self.entropy_limit(self.measured.evidence, kind)
        return replace(self, counted=self.measured)._candidate(kind)

    def _needs(self, verdict: Verdict) -> bool:
        return True

    def _unstated(self) -> Iterator[str]:
        yield from checks.unstated(self.calibration, self.simulated)
        yield from checks.untested_product(self.calibration, self.simulated)

    @property
    def marginals(self) -> dict[str, float]:
        """The entropy of Alice's beams. Coarse strips and leaves only raise it."""
        names = self.controls.distributions
        found = {name: beams.alice_entropy(self.controls, name) for name in names}
        for name, bits in self.tree_entropies.items():
            found[name] = min(found[name], bits)
        return found
