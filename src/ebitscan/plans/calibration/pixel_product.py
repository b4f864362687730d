"""Measure the pixel products and the cones, with heralded gratings.

Singles first find each cone's edge. Then come several passes. Each puts its gratings on
the steps that the fit so far expects, and `heralded_fit` fits all the pairs again.
"""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.special import ndtr

from ...core.controls.gratings import WIDEST_CONE, autocorrelation
from ...core.masks import encode, interval
from ...core.records import NAMES, SIDES, Floats
from ...sampling.control_masks import grating
from ..backends.streams import Plan
from .context import CLOSED, SIGMAS, CalibrationContext, on_side
from .findings import Finding
from .heralded import Arm, Herald, Point, Singles
from .heralded_fit import cone_transform, fit

_SEARCH_SHARE, _SEARCHED = 0.03, np.linspace(0.1, math.pi, 24)
_WORST_SEARCH = 0.06
"""A cone explains the singles if it misses them by less, as a share of open ones."""
_OUT_OF_REACH = 2.6
"""The least acceptance of a cone whose edge was not found."""
_PASSES = (0.07, 0.15, 0.3, 0.45)
_NEAR_EDGE = 4.5
"""In sigmas of the beam. The bound pays dearly for any doubt about a nearer edge."""
_KNIFE_SHARE = 0.14
_THIRDS = ((-2.5, -0.5), (-0.5, 0.5), (0.5, 2.5))
"""The first heralds, in sigmas of a normal beam."""
_FLANK, _WIDTHS = 1.45, (0.25, 1.0)
"""Later ones lie this far out, and are narrow unless the steps are wide anyway."""
_WIDE_STEP = 0.25
"""In sigmas of the beam, with the doubt about where the step lies."""
_CUTS = np.array([-1.8, -1.0, -0.35, 0.35, 1.0, 1.8])
_ON_A_STEP = np.array([-2.4, -0.9, -0.3, 0.3, 0.9, 2.4])
_CONE_SIGMAS = 4.32
"""The cones have many limits, so each has a smaller share of the risk."""
_SURE_SHARE = 0.6
"""Of a cone's half width. If less lies surely inside its edges, the user is told."""
_LOOSEST = 1.6
"""An interval whose ends differ by a larger factor is no measurement."""


def pixel_product_step(context: CalibrationContext, seconds: float) -> Plan[Finding]:
    layout = context.bench.calibration.layout

    def measure() -> Plan[Finding]:
        finding, each = Finding(), seconds / len(layout.axes)
        found: dict[str, Any] = {
            "pixel_product": {},
            "acceptance_rad_per_px": None,
            "cone_edges_px": {},
            "optics": _stated(context),
        }
        widths: dict[str, float] = {}
        for axis, names in layout.pairs.items():
            arms, searched = yield from _find_edges(
                context, names, _SEARCH_SHARE * each
            )
            if all(context.beams[name].direction for name in names):
                yield from _scan(context, arms, each)
            for side, arm in arms.items():
                if 2 * SIGMAS * arm.product_error < math.log(_LOOSEST):
                    _report(finding, found, arm, axis, side)
                    searched[side] = arm.acceptance
            for side, width in searched.items():
                widths[side] = min(widths.get(side, width), width)
            if axis not in found["pixel_product"]:
                finding.advice.append(_not_measured(axis, searched.get("a")))
        has_cone = context.calibration.cone != "none" or math.isfinite(
            min(widths.values(), default=math.inf)
        )
        if has_cone and len(widths) == len(SIDES):
            for side, width in widths.items():
                wide = max(context.acceptance.get(side, 0.0), _OUT_OF_REACH)
                context.acceptance[side] = round(width if width < math.inf else wide, 4)
            found["acceptance_rad_per_px"] = dict(context.acceptance)
        finding.entries["calibration"] = found
        return finding

    return (yield from context.run("pixel_product", measure, live=True))


def _stated(context: CalibrationContext) -> dict[str, Any]:
    """Return the bench file's ``[optics]``."""
    return dict(context.bench.description["settings"]["optics"])


def _report(finding: Finding, found: Any, arm: Arm, axis: str, side: str) -> None:
    edges = {name: arm.cone_edges(name, _CONE_SIGMAS) for name in arm.centres}
    for name, (low, high, blur) in edges.items():
        # Where the edges are too uncertain, the cone is taken to pass nothing.
        ends = [round(low, 2), round(max(high, low), 2), round(blur + 0.005, 2)]
        found["cone_edges_px"].setdefault(name, {})[side] = ends
    finding.facts.append(
        f"Along {axis}, {NAMES[side]}'s cone has a half width of {arm.acceptance:.3f} "
        f"rad/px, with an edge blurred by {max(arm.blurs.values()) ** 0.5:.3f}."
    )
    sure = min((high - low) / 2 - 2 * blur for low, high, blur in edges.values())
    if sure < _SURE_SHARE * arm.acceptance / arm.product:
        finding.advice.append(
            f"Along {axis}, the edges of {NAMES[side]}'s cone are soft, or poorly "
            "known. The bound pays for the pairs near them. A longer calibration may "
            "win some back."
        )
    if side == "a":
        limits = arm.product * np.exp(SIGMAS * arm.product_error * np.array([-1, 1]))
        low, high = found["pixel_product"][axis] = [float(f"{p:.5g}") for p in limits]
        finding.facts.append(f"The pixel product in {axis} is {low:.4g} to {high:.4g}.")


def _not_measured(axis: str, acceptance: float | None) -> str:
    cause = "the heralded pairs are too few, or form no single narrow ridge"
    if acceptance is None:
        cause = "Alice's singles are too noisy, or follow no cone"
    elif acceptance == math.inf:
        cause = "no grating reaches the edge of Alice's cone"
    return (
        f"The pixel product in {axis} cannot be measured: {cause}. It stays as stated "
        "in [optics]. On a real bench, give it a pixel_product_tolerance."
    )


def _find_edges(
    context: CalibrationContext, names: tuple[str, str], seconds: float
) -> Plan[tuple[dict[str, Arm], dict[str, float]]]:
    """Return a first guess at each arm whose cone has an edge in reach.

    Also return each acceptance that the singles show. It is infinite if out of reach.
    """
    pixels, arms, searched = context.pixels, {}, {}
    pairs = [[context.open, CLOSED], *(grating(q, pixels) for q in _SEARCHED)]
    dwell = seconds / (2 * len(pairs))
    counts = yield from context.measure(
        (names[0], mask, mask, dwell) for both in pairs for mask in both
    )
    lags, widths = np.arange(float(pixels)), np.arange(0.03, math.pi + 0.01, 0.01)
    spreads = np.geomspace(0.01, 1.5, 50)
    blurs = np.exp(-(np.outer(spreads, lags) ** 2) / 2)
    cones = cone_transform(widths, 0.0, lags)
    for side in SIDES:
        singles = context.arriving(counts, side).reshape(-1, 2)
        closed, opened = singles[0, ::-1] + 1
        seen = (singles.sum(axis=1) - closed - opened) / opened
        beam = context.beams[names[0]].profile(side)
        model = np.array([blurs * autocorrelation(m, beam) @ cones.T for m, _ in pairs])
        model = (model / model[0] - 1).transpose(1, 2, 0)
        # Light through closed mirrors may interfere in any phase.
        gains = ((1 + sign * (closed / opened) ** 0.5) ** 2 / 2 for sign in (-1, 1))
        gain = (model @ seen / ((model**2).sum(axis=-1) + 1e-12)).clip(*gains)
        misfit = ((gain[..., np.newaxis] * model - seen) ** 2).mean(axis=-1)
        row, column = np.unravel_index(misfit.argmin(), misfit.shape)
        searched[side] = math.inf
        if misfit.min() > _WORST_SEARCH**2:
            del searched[side]
        elif widths[column] <= WIDEST_CONE:
            spread = float(spreads[row])
            shape = _stated(context).get("cone", context.calibration.cone)
            across = 0.0 if shape == "slit" else spread
            width, far = math.hypot(widths[column], across), names[1]
            centres = {n: float(context.beams[n].quantile(side, 0.5)) for n in names}
            sigma = max(context.beams[far].sigma(side), 0.5)
            shown = Singles(width, spread, far, centres[far], sigma)
            arms[side] = Arm(shown, spread / sigma, width, centres, across)
            searched[side] = arms[side].acceptance
    return arms, searched


def _side_shares(arms: dict[str, Arm]) -> dict[str, float]:
    """The witness needs Alice's product. Of Bob's arm it needs only a near edge."""
    needs = {
        side: 3
        if side == "a" or arm.acceptance < _NEAR_EDGE * arm.singles.spread
        else 1
        for side, arm in arms.items()
    }
    return {side: need / sum(needs.values()) for side, need in needs.items()}


def _scan(
    context: CalibrationContext, arms: dict[str, Arm], seconds: float
) -> Plan[None]:
    sides = _side_shares(arms)
    for share in _PASSES:
        chosen = {
            (name, side): _heralds(context, arm, name, side)
            for side, arm in arms.items()
            for name in arm.centres
        }
        # This order needs the fewest changes of basis.
        for measure, part in ((_locate, _KNIFE_SHARE), (_step, 1 - _KNIFE_SHARE)):
            for (_, side), heralds in sorted(chosen.items()):
                each = seconds * share * part * sides[side] / 2 / len(heralds)
                for herald in heralds:
                    yield from measure(context, arms[side], herald, side, each)
        for arm in arms.values():
            fit(arm, context.pixels, is_final=share == _PASSES[-1])


def _heralds(
    context: CalibrationContext, arm: Arm, name: str, side: str
) -> list[Herald]:
    """Return the heralds for the next pass. A stripe that was used before goes on."""
    beams, other = context.beams[name], "b" if side == "a" else "a"
    known = {herald.mask: herald for herald in arm.heralds if herald.name == name}
    slope, ridge = beams.direction * beams.sigma(side) / beams.sigma(other), 1.0
    stripes: Iterable[tuple[float, float]] = _THIRDS
    if known:
        # On a beam that was poorly seen, some of the first stripes may be the same.
        masks, middles, _ = zip(
            *(_stripe(context, name, other, *ends) for ends in _THIRDS), strict=True
        )
        first, *_, last = (known[_mask(pixels)] for pixels in masks)
        later = len(known) > len(set(map(_mask, masks)))
        slope = (last.place - first.place) / (middles[-1] - middles[0] or 1)
        ridge = min(herald.ridge for herald in known.values())
        blur = math.sqrt(arm.blurs[name]) / arm.product if later else 0.0
        doubt = arm.product_error * _FLANK * beams.sigma(side)
        is_wide = math.hypot(ridge, blur, doubt) > _WIDE_STEP * beams.sigma(side)
        half = _WIDTHS[is_wide] / 2
        # One pass has a middle herald too, which shows where the cone's middle is.
        places = [-_FLANK, _FLANK, *[0.0] * (not later)]
        stripes = [(place - half, place + half) for place in places]
    heralds = []
    for ends in stripes:
        pixels, middle, shares = _stripe(context, name, other, *ends)
        mask = _mask(pixels)
        if mask not in known:
            place = float(beams.quantile(side, 0.5))
            place += slope * (middle - float(beams.quantile(other, 0.5)))
            offsets = slope * (pixels - middle)
            arm.heralds.append(Herald(name, mask, offsets, shares, place, ridge))
            known[mask] = arm.heralds[-1]
        heralds.append(known[mask])
    return heralds


def _mask(pixels: Floats) -> str:
    return interval(int(pixels[0]), len(pixels))


def _stripe(
    context: CalibrationContext, name: str, side: str, low: float, high: float
) -> tuple[Floats, float, Floats]:
    """Return the middles of a stripe's pixels, their mean, and each one's share."""
    beams = context.beams[name]
    start, stop = np.round(beams.quantile(side, ndtr([low, high]))).astype(int)
    start = min(start, context.pixels - 1)
    pixels = np.arange(start, max(stop, start + 1))
    shares = beams.profile(side)[pixels] / beams.profile(side)[pixels].sum()
    return pixels + 0.5, float((pixels + 0.5) @ shares), shares


def _locate(
    context: CalibrationContext, arm: Arm, herald: Herald, side: str, seconds: float
) -> Plan[None]:
    """Find the partners of a herald with knife edges, each less its complement."""
    pixels = np.arange(context.pixels)
    # The partners of a new herald are first sought more widely.
    reaches = [1.0] if herald.edges else [2.0, 1.0]
    for reach in reaches:
        cuts = (
            (herald.place + reach * herald.sigma * _CUTS)
            .round()
            .clip(1, len(pixels) - 1)
        )
        cuts = [*cuts.tolist(), np.inf]
        masks = [[encode(pixels < cut), encode(pixels >= cut)] for cut in cuts]
        rates, errors = yield from _count(
            context, herald.name, herald, side, masks, seconds / len(reaches)
        )
        herald.edges += map(Point, cuts, rates[:, 0] - rates[:, 1], errors)
        herald.locate(context.pixels)


def _step(
    context: CalibrationContext, arm: Arm, herald: Herald, side: str, seconds: float
) -> Plan[None]:
    """Show gratings around both steps of a herald's partners, in the other basis."""
    own = context.calibration.layout.conjugate(herald.name)
    steps = np.array(arm.steps(herald))
    doubt = min(arm.product_error, 0.1) * np.ptp(steps) / 2
    width = math.hypot(arm.step_sigma(herald), doubt)
    waves = np.add.outer(steps, width * _ON_A_STEP).ravel().clip(0.02, math.pi)
    masks = [grating(wave, context.pixels) for wave in waves]
    name = f"{own}/{herald.name}" if side == "a" else f"{herald.name}/{own}"
    rates, errors = yield from _count(context, name, herald, side, masks, seconds)
    beam = context.beams[own].profile(side)
    correlations = (autocorrelation(mask, beam) for mask, _ in masks)
    herald.gratings += map(Point, correlations, rates.sum(axis=1), errors)


def _count(
    context: CalibrationContext,
    name: str,
    herald: Herald,
    side: str,
    masks: list[list[str]],
    seconds: float,
) -> Plan[tuple[Floats, Floats]]:
    """Return the pairs per herald behind each two masks, and their joint error."""
    dwell = seconds / (2 * len(masks))
    counts = yield from context.measure(
        on_side(name, side, mask, herald.mask, dwell) for both in masks for mask in both
    )
    # The herald's own singles follow the source's brightness.
    singles = context.arriving(counts, "b" if side == "a" else "a") + 1 / dwell
    rates, variances = counts.pairs()
    # A row's own count would give the most weight to those that fell short by chance.
    error = math.sqrt(2 * np.mean(variances / singles**2))
    return (rates / singles).reshape(-1, 2), np.full(len(masks), error)
