"""Where a bound's ebits went, and what would win the most back."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import ndtr, ndtri

from ...core.certificate import Certificate
from ...core.charges import summed
from ...core.controls import ControlCounts
from ...core.controls.beams import profile
from ...core.controls.cone import bands_for, open_loss
from ...core.records import SIDES, Calibration, CountKind
from ...core.records.layout import axis_of
from ...core.witness.sums import Gathered
from .view import RunView

_BLUR_PER_LOSS = 8.0
"""Ebits that a cone blurs away, for each unit of open loss: a rule from simulation."""
TIME, WIDER_CONE, SMALLER_BEAMS = "more time", "a wider cone", "smaller beams"
_LESS_POWER = "less pump power"
_GAINS = {
    TIME: ("counting noise", "masks' shape"),
    _LESS_POWER: ("accidentals", "pair loss", "timing peak"),
    "a better calibration": (
        *("pixel product", "cone's edges"),
        *("leakage", "coupling", "background"),
    ),
    WIDER_CONE: ("cone", "cone's blur"),
    "a steadier pump": ("drift",),
    SMALLER_BEAMS: ("clipping",),
}
"""Each remedy, and the causes that it acts on."""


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
    remedies : dict
        For each remedy, the ebits lost to the causes that it acts on.
    """

    lost: dict[str, float]
    one_percent: dict[str, float]
    best_gain: str
    remedies: dict[str, float] = field(default_factory=dict)

    @property
    def best_remedy(self) -> str:
        return max(self.remedies, key=self.remedies.__getitem__)

    def __str__(self) -> str:
        lines = [f"  {'Error budget, in ebits':24}{'lost':>6}  a 1% error is worth"]
        for cause, ebits in self.lost.items():
            worth = (
                f"{self.one_percent[cause]:.3f}" if cause in self.one_percent else ""
            )
            if worth or ebits >= 0.0005:
                lines.append(f"  {cause:24}{ebits:6.3f}  {worth}".rstrip())
        return "\n".join([*lines, f"  {self.best_gain}"])


def run_budget(run: RunView, kind: CountKind) -> ErrorBudget:
    """Return the budget of a run in which a sweep of each distribution counts."""
    certificate = run.certificate.at_best(kind)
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
        "masks' shape": _shape(run),
        "pixel product": _product_doubt(certificate),
        **paid,
        "timing peak": certificate.ceiling
        - max(charged, certificate.entropy_limit(plain, kind))
        - certificate.lower_limit(kind),
        "cone": paid.get("cone", 0.0) + mean - uncharged,
    }
    losses = {name: open_loss(counts, name, 0.0) for name in counts.distributions}
    likely = np.array([loss * _likely_share(counts, n) for n, loss in losses.items()])
    if likely.sum() < (charged_loss := sum(losses.values())):
        lost["cone's edges"] = lost["cone"] * (1 - likely.sum() / charged_loss)
        lost["cone"] -= lost["cone's edges"]
    if calibration.cone == "round":
        # From a normal beam's light beyond the inner square, to that beyond the circle.
        likely = np.exp(-(ndtri(likely / 4) ** 2))
    if certificate.counted.balanced:
        lost["cone's blur"] = _BLUR_PER_LOSS * likely.sum()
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
    remedies = {
        gain: sum(lost.get(c, 0.0) for c in own) for gain, own in _GAINS.items()
    }
    # Without a guard time, this is mostly the control's noise, which less light raises.
    timed = _LESS_POWER if calibration.guard_ns else "time tags with a guard time"
    remedies[timed] = remedies.get(timed, 0.0) + lost.get("dead time", 0.0)
    budget = ErrorBudget(lost, worth, "", remedies)
    gain = f"The most is to be gained from {budget.best_remedy}."
    return replace(budget, best_gain=gain)


def _shape(run: RunView) -> float:
    """Return the ebits that the weights give away: by design, or beyond the trees."""
    if stages := [note.body for note in run.notes if note.kind == "stage"]:
        return float(stages[-1].get("shape", 0.0))
    evidence, kind = run.certificate.measured.evidence, run.favour
    pairs = ((evidence[n, kind].entropy(), run.entropy(n, kind)) for n in run.leaves)
    return sum(mean.value - own.value for mean, own in pairs if mean and own)


def _likely_share(counts: ControlCounts, name: str) -> float:
    """Return the likeliest loss past a measured cone, over that at its worst edges."""
    calibration, likely, worst = counts.calibration, 0.0, 0.0
    for band in bands_for(counts, name):
        for side, (low, high, blur) in calibration.cone_edges_px.get(band, {}).items():
            if not (calibration.acceptance and (found := profile(counts, band, side))):
                return 1.0
            shares = found[0]
            places = (np.arange(len(shares)) + 0.5) * calibration.pixels / len(shares)
            centre = shares @ places
            # A round cone is tested by the square inside it.
            sigma = math.hypot(math.sqrt(shares @ (places - centre) ** 2), blur)
            sigma *= math.sqrt(2) if calibration.cone == "round" else 1
            reach = calibration.acceptance[side] / _likeliest(
                calibration, axis_of(band)
            )
            shifts = np.array([1, -1]) * (centre - (low + high) / 2)
            likely += ndtr((shifts - reach) / sigma).sum()
            worst += ndtr((shifts - (high - low) / 2) / sigma).sum()
    return min(float(likely / worst), 1.0) if worst else 1.0


def _likeliest(calibration: Calibration, axis: str) -> float:
    """Return the likeliest pixel product."""
    stated = calibration.pixel_product[axis]
    low, high = calibration.measured_product.get(axis, (0.0, 0.0))
    return math.sqrt(low * high) if stated == high else stated


def _product_doubt(certificate: Certificate) -> float:
    """Return the ebits between the likeliest pixel products and those used."""
    return sum(
        math.log2(used / _likeliest(certificate.calibration, axis))
        for axis, used in certificate.products.items()
    )


def _mean_weight(found: Gathered, kind: CountKind) -> float:
    means = (bet.entropy() for (_, own), bet in found.items() if own == kind)
    return sum(mean.value for mean in means if mean)
