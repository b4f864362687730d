"""The certificate of a run that was given more time.

The bench may have changed overnight, and a day's share of the controls is not its share
of the evidence. So only the evidence is pooled. Each day must pass its own controls,
and pays what a run of its own would, times its share of the evidence.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

from .certificate import Certificate
from .certify import Bound
from .controls import ControlCounts, timing
from .controls.verdict import TOO_FEW_COUNTS
from .lost_light import LostLight
from .records import CountKind
from .witness.evidence import Estimate
from .witness.sums import Gathered, Sums

_CAUSES = ("cone", "clipping")


@dataclass(frozen=True, kw_only=True)
class Extended(Certificate):
    """Its `controls`, `switching` and `best` are those of the newest day alone."""

    earlier: Certificate
    """As it stood when the time was added. Its bound stands, whatever follows."""
    own: Sums
    """Of the sweeps that have come to count since."""

    @classmethod
    def after(cls, earlier: Certificate, nothing: Sums) -> Self:
        kept = _fields(earlier, controls=ControlCounts(earlier.calibration))
        kept |= {"switching": None, "tree_entropies": {}}
        return cls(**kept, earlier=earlier, own=nothing)

    def counting(self, sums: Sums) -> Self:
        return replace(super().counting(sums), own=self.own + sums)

    @cached_property
    def days(self) -> list[Certificate]:
        """Each as a run of its own: those with sweeps that count, and the newest."""
        own = _fields(self, counted=self.own, measured=self.own)
        swept = (day for day in self.earlier.days if day.counted.sweeps)
        return [*swept, Certificate(**own)]

    @property
    def rounds(self) -> int:
        return self.earlier.rounds + self.controls.rounds

    def pooled_bound(self, kind: CountKind, estimate: Estimate | None = None) -> Bound:
        """Return the best bound that rests on the newest day too."""
        return super().bound(kind, estimate)

    def bound(self, kind: CountKind, estimate: Estimate | None = None) -> Bound:
        if self._has_gained(kind):
            return self.pooled_bound(kind, estimate)
        return self.earlier.bound(kind, estimate)

    def at_best(self, kind: CountKind) -> Certificate:
        if self._has_gained(kind):
            return super().at_best(kind)
        return self.earlier.at_best(kind)

    def _has_gained(self, kind: CountKind) -> bool:
        before = self.earlier.bound(kind).certified
        if self.damage or not before:
            return True
        return (self.pooled_bound(kind).certified or 0.0) > before

    @cached_property
    def products(self) -> dict[str, float]:
        axes = self.calibration.layout.axes
        return {axis: max(day.products[axis] for day in self.days) for axis in axes}

    def _sound_bets(self, kind: CountKind) -> list[Gathered]:
        spills = any(timing.spills(day.controls) for day in self.days)
        return [self.bets, *[self.counted.wide] * spills]

    def _shares(self, kind: CountKind) -> Iterator[tuple[Certificate, float, float]]:
        """Yield each day's least and largest share in a distribution's evidence."""
        for day in self.days:
            shares = [
                day.bets[name, kind].slope / max(self.bets[name, kind].slope, 1e-9)
                for name in self.controls.distributions
            ]
            if max(shares) > 0:
                yield day, max(min(shares), 0.0), min(max(shares), 1.0)

    def charges(self, found: Gathered, kind: CountKind) -> dict[str, float]:
        paid: dict[str, float] = {}
        for day, least, most in self._shares(kind):
            own = day.charges(
                day.bets if found is self.bets else day.counted.wide, kind
            )
            share = least if sum(own.values()) < 0 else most
            paid |= {cause: paid.get(cause, 0.0) + share * own[cause] for cause in own}
        return paid

    def lost_light(self, name: str, kind: CountKind) -> dict[str, LostLight]:
        lost, bits = 0.0, dict.fromkeys(_CAUSES, 0.0)
        for day, _, share in self._shares(kind):
            own = day.lost_light(name, kind)
            lost += share * (1 - math.prod(light.kept for light in own.values()))
            bits = {cause: bits[cause] + share * own[cause].bits for cause in own}
        return {c: LostLight(1 - lost * (c == "cone"), bits[c]) for c in _CAUSES}

    def _objections(self, kind: CountKind, limit: float) -> Iterator[str]:
        for day in reversed(self.days):
            yield from day._objections(kind, day._candidate(kind))
            # A day that certifies nothing alone can still raise the pooled bound.
            if day.counted.sweeps:
                yield from (
                    v.reason for v in day.verdicts(kind) if v.status == "unknown"
                )
        if not math.isfinite(limit):
            yield TOO_FEW_COUNTS


def _fields(certificate: Certificate, **changes: Any) -> dict[str, Any]:
    """Return what makes a plain certificate, without its best bounds."""
    own = {f.name: getattr(certificate, f.name) for f in fields(Certificate)}
    return own | {"best": {}} | changes
