"""Where a bound's ebits went, and what would win the most back."""

import math
from dataclasses import dataclass

from ...core.certificate import Certificate
from ...core.charges import summed
from ...core.controls.cone import open_loss
from ...core.records import SIDES, CountKind
from ...core.witness.sums import Gathered

_BLUR_PER_LOSS = 8.0
"""Ebits that a cone blurs away, for each unit of open loss: a rule from simulation."""


@dataclass(frozen=True)
class ErrorBudget:
    """The budget of the bound that a run aimed at.

    Attributes
    ----------
    lost : dict
        Ebits by cause. Those for the masks' shape and the cone's blur are estimates.
    one_percent : dict
        The ebits that an error of 1% in each stated value would be worth.
    best_gain : str
        What would gain the most.
    """

    lost: dict[str, float]
    one_percent: dict[str, float]
    best_gain: str

    def __str__(self) -> str:
        lines = [f"  {'Error budget, in ebits':24}{'lost':>6}  a 1% error is worth"]
        for cause, ebits in self.lost.items():
            worth = (
                f"{self.one_percent[cause]:.3f}" if cause in self.one_percent else ""
            )
            if worth or ebits >= 0.0005:
                lines.append(f"  {cause:24}{ebits:6.3f}  {worth}".rstrip())
        return "\n".join([*lines, f"  {self.best_gain}"])


def error_budget(
    certificate: Certificate, kind: CountKind, shape: float
) -> ErrorBudget:
    """Return the budget of a positive bound. `shape` is the masks' cost in ebits."""
    calibration, counts = certificate.calibration, certificate.controls
    found, plain = certificate.bets, certificate.counted.evidence
    total = summed(found[name, kind].sensitivity for name in counts.distributions)
    mean, uncharged = (_mean_weight(f, kind) for f in (found, plain))
    paid, charged = (
        certificate.charges(found, kind),
        certificate.charged_limit(found, kind),
    )
    for name in counts.distributions:
        weight = estimate.value if (estimate := found[name, kind].entropy()) else 0.0
        for cause, light in certificate.lost_light(name, kind).items():
            paid[cause] = paid.get(cause, 0.0) + light.bits - (1 - light.kept) * weight
    lost = {
        "counting noise": charged - mean - sum(paid.values()),
        "masks' shape": shape,
        "pixel product": _product_doubt(certificate),
        **paid,
        "timing peak": certificate.ceiling
        - max(charged, certificate.entropy_limit(plain, kind))
        - certificate.lower_limit(kind),
        "cone": paid.get("cone", 0.0) + mean - uncharged,
    }
    if certificate.counted.balanced:
        losses = (open_loss(counts, name, 0.0) for name in counts.distributions)
        lost["cone's blur"] = _BLUR_PER_LOSS * sum(losses)
    if kind == "raw":
        lost["accidentals"] = uncharged - _mean_weight(plain, "subtracted")
    lost = {cause: max(float(ebits), 0.0) for cause, ebits in lost.items()}
    dead = (calibration.dead_time(side) * 1e-9 for side in SIDES)
    worth = {
        "pixel product": len(calibration.layout.axes) * math.log2(1.01),
        "dead time": abs(next(dead) * total.dead_a + next(dead) * total.dead_b) / 100,
        "leakage": abs(total.leakage) / 100,
        "coupling": total.coupling / 100,
        "background": abs(total.background) / 100,
    }
    gains = {
        "more time": ("counting noise", "masks' shape"),
        "less pump power": ("accidentals", "dead time", "pair loss", "timing peak"),
        "a better calibration": ("pixel product", "leakage", "coupling", "background"),
        "a wider cone": ("cone", "cone's blur"),
        "a steadier pump": ("drift",),
        "smaller beams": ("clipping",),
    }
    best = max(gains, key=lambda gain: sum(lost.get(c, 0.0) for c in gains[gain]))
    return ErrorBudget(lost, worth, f"The most is to be gained from {best}.")


def _product_doubt(certificate: Certificate) -> float:
    """Return the ebits between the likeliest pixel products and those used."""
    calibration, lost = certificate.calibration, 0.0
    for axis, used in certificate.products.items():
        likely = calibration.pixel_product[axis]
        low, high = calibration.measured_product.get(axis, (0.0, 0.0))
        lost += math.log2(used / (math.sqrt(low * high) if likely == high else likely))
    return lost


def _mean_weight(found: Gathered, kind: CountKind) -> float:
    means = (bet.entropy() for (_, own), bet in found.items() if own == kind)
    return sum(mean.value for mean in means if mean)
