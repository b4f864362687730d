"""Measure relative efficiencies by heralding, which the beam's profile cannot enter.

Open a band of Bob's pixels and all of Alice's. Coincidences over Bob's singles are then
Alice's efficiency where the partners of that band land: the number of pairs in the band
and Bob's own efficiency cancel. It holds if the partners land in a narrow place, which
is tested here, and if the singles that a band adds come from pairs, which cannot be.

The same rows with the band closed take off dark counts and leaks. Light that the band's
edges diffract is lost to the pairs and to the singles alike, so it cancels too.
"""

from itertools import pairwise

import numpy as np
from numpy.polynomial import Polynomial
from scipy import stats

from ...core.masks import encode
from ...core.records import SIDES, Floats
from ..backends.streams import Plan
from .context import CLOSED, SIGMAS, Beams, CalibrationContext, on_side
from .findings import Finding

_BAND_EDGES = np.array([-np.inf, *np.linspace(-2.4, 2.4, 9), np.inf])
"""In sigmas of a normal beam; any other beam is cut at the same shares."""
_MOST_ASTRAY = 0.05
_TEST_SHARE = 0.05
_KNOTS = 17
_HIGHEST_DEGREE = 4
_ABSOLUTE_MEAN, _ABSOLUTE_SIGMA = 0.8, 0.61
"""Of the size of a normal error, in its sigmas."""
_ERROR_FLOOR, _LARGEST_ERROR = 0.003, 0.25


def coupling_step(context: CalibrationContext, seconds: float) -> Plan[Finding]:
    names = context.bench.calibration.layout.distributions

    def measure() -> Plan[Finding]:
        finding, each, coupling = Finding(), seconds / len(names), {}
        tolerance = 0.0
        for name in names:
            curves, errors = {}, []
            if (yield from _is_narrow(context, name, each * _TEST_SHARE)):
                for side in SIDES:
                    time = each * (1 - _TEST_SHARE) / 2
                    if found := (yield from _efficiency(context, name, side, time)):
                        curves[side] = found[0]
                        errors.append(found[1:])
            if len(curves) == len(SIDES):
                coupling[name], (means, spreads) = curves, np.transpose(errors)
                # Both sides' errors have one price, so only their sum needs a limit.
                both = means.sum() + SIGMAS * np.linalg.norm(spreads)
                tolerance = max(tolerance, float(both) / 2)
                finding.facts.append(
                    f"Across the beams in {name}, coupling falls to "
                    f"{min(curves['a']):.2f} and {min(curves['b']):.2f} of its best."
                )
            else:
                finding.advice.append(
                    f"Coupling in {name} cannot be measured: the pairs are too few, or "
                    f"form no single narrow ridge. Give calibration.coupling.{name}."
                )
        context.coupling |= coupling
        finding.entries["calibration"] = {
            "coupling": coupling,
            "coupling_tolerance": round(min(tolerance, 1.0), 4),
        }
        return finding

    return (yield from context.run("coupling", measure, live=True))


def smooth(positions: Floats, ratios: Floats, errors: Floats, knots: Floats) -> Floats:
    """The simplest curve that fits the ratios, held level beyond them; at most 1.

    `errors` are relative. Noise that is followed would only cost ebits.
    """
    errors, logs = np.hypot(errors, _ERROR_FLOOR), np.log(ratios)
    for degree in range(min(_HIGHEST_DEGREE, len(positions) - 2) + 1):
        curve = Polynomial.fit(positions, logs, degree, w=1 / errors)
        misfit = (((curve(positions) - logs) / errors) ** 2).sum()
        if stats.chi2.sf(misfit, len(positions) - degree - 1) > 0.01:
            break
    values = curve(np.clip(knots, positions.min(), positions.max()))
    return np.exp(values - values.max())


def _cuts(beams: Beams, side: str, pixels: int) -> list[int]:
    inner = beams.quantile(side, stats.norm.cdf(_BAND_EDGES[1:-1]))
    return sorted({0, *np.round(inner).astype(int).tolist(), pixels})


def _partner_shares(beams: Beams, side: str, cuts: list[int]) -> Floats:
    """For cuts on `side`, the share of the pairs below the matching cut opposite."""
    shares = np.linspace(0, 1, 4001)
    below = np.interp(cuts, beams.quantile(side, shares), shares)
    return below if beams.direction > 0 else 1 - below


def _is_narrow(context: CalibrationContext, name: str, seconds: float) -> Plan[bool]:
    """Whether the partners of each band land within a band of where they should."""
    beams = context.beams[name]
    cuts = _cuts(beams, "b", context.pixels)
    if not beams.direction or len(cuts) < 4:
        return False
    across = beams.quantile("a", _partner_shares(beams, "b", cuts))
    wanted, dwell, pixel = [], seconds / (2 * len(cuts)), np.arange(context.pixels)
    for index, (start, stop) in enumerate(pairwise(cuts)):
        near = across[max(index - 1, 0) : index + 3]
        far = encode((pixel + 1 <= near.min()) | (pixel >= near.max()))
        wanted += [(name, a, f"{start}:{stop}", dwell) for a in (far, context.open)]
    counts = yield from context.measure(wanted)
    astray, everywhere = counts.pairs()[0].reshape(-1, 2).sum(axis=0)
    return bool(astray < _MOST_ASTRAY * everywhere)


def _efficiency(
    context: CalibrationContext, name: str, side: str, seconds: float
) -> Plan[tuple[list[float], float, float] | None]:
    """Return one side's curve, and the mean and sigma of its error on the light."""
    beams, herald = context.beams[name], "b" if side == "a" else "a"
    cuts = _cuts(beams, herald, context.pixels)
    shares = _partner_shares(beams, herald, cuts)
    positions = beams.quantile(side, (shares[1:] + shares[:-1]) / 2)
    # Errors cost by the light that they touch, so faint bands get no more time.
    need = np.append(np.ones(len(cuts) - 1), 0.5)
    masks = [*(f"{start}:{stop}" for start, stop in pairwise(cuts)), CLOSED]
    counts = yield from context.measure(
        on_side(name, herald, mask, context.open, dwell)
        for mask, dwell in zip(masks, seconds * need / need.sum(), strict=True)
    )
    (rate, variance), singles = counts.pairs(), context.arriving(counts, herald)
    pairs, heralds = rate[:-1] - rate[-1], singles[:-1] - singles[-1]
    noise = (singles + 1) / counts.rows.dwell
    errors = np.sqrt(
        (variance[:-1] + variance[-1]) / np.maximum(pairs, 1e-9) ** 2
        + (noise[:-1] + noise[-1]) / np.maximum(heralds, 1e-9) ** 2
    )
    good = errors < _LARGEST_ERROR
    if len(set(positions[good])) < 3:
        return None
    knots = np.linspace(0.5, context.pixels - 0.5, min(_KNOTS, context.pixels))
    curve = smooth(positions[good], pairs[good] / heralds[good], errors[good], knots)
    # Errors count by the light that they touch, and over ten bands they average out.
    light = heralds[good] / heralds[good].sum()
    spread = np.sqrt(light**2 @ errors[good] ** 2)
    values = [1.0] if curve.min() == 1 else np.maximum(curve, 0.001).round(4).tolist()
    return values, _ABSOLUTE_MEAN * light @ errors[good], _ABSOLUTE_SIGMA * spread
