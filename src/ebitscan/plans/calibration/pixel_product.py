"""Measure the pixel products and the cones, with heralded gratings.

Singles first find each cone's edge. Then come several passes. Each puts its gratings on
the steps that the fit so far expects, and `heralded_fit` fits all the pairs again.
With both ports, each port has a cone and a fit of its own, and counts behind the
gratings of both.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
from scipy.special import ndtr

from ...core.controls.gratings import WIDEST_CONE, autocorrelation
from ...core.masks import encode, interval
from ...core.records import SIDES, Floats
from ...sampling.control_masks import grating
from ..backends.streams import Plan
from .cone_limits import ConeLimits
from .context import CLOSED, CalibrationContext, Port, on_side
from .findings import Finding
from .heralded import Arm, Herald, Point, Singles
from .heralded_fit import cone_transform, fit
from .other_axis import add_other_axis_loss

_SEARCH_SHARE, _SEARCHED = 0.03, np.linspace(0.1, math.pi, 24)
_OTHER_AXIS_SHARE = 0.1
"""The further time for what round cones lose along each of two axes."""
_WORST_SEARCH = 0.06
"""A cone explains the singles if it misses them by less, as a share of the beam's."""
_DARK_SIGMAS = 8.0
"""An off port gets no light if no two masks change its singles by more."""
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


def pixel_product_step(context: CalibrationContext, seconds: float) -> Plan[Finding]:
    layout = context.bench.calibration.layout

    def measure() -> Plan[Finding]:
        limits, each = ConeLimits(context, _stated(context)), seconds / len(layout.axes)
        for axis, names in layout.pairs.items():
            arms, searched = yield from _find_edges(
                context, names, _SEARCH_SHARE * each
            )
            if all(context.beams[name].direction for name in names):
                yield from _scan(context, arms, each)
            limits.add(axis, arms, searched)
        finding = limits.finding()
        if len(layout.axes) > 1 and _may_be_round(context):
            yield from add_other_axis_loss(
                context, finding, _OTHER_AXIS_SHARE * seconds
            )
        return finding

    return (yield from context.run("pixel_product", measure, live=True))


def _stated(context: CalibrationContext) -> dict[str, Any]:
    """Return the bench file's ``[optics]``."""
    return dict(context.bench.description["settings"]["optics"])


def _may_be_round(context: CalibrationContext) -> bool:
    shape = _stated(context).get("cone", context.calibration.cone)
    return shape in ("round", "unknown")


def _find_edges(
    context: CalibrationContext, names: tuple[str, str], seconds: float
) -> Plan[tuple[dict[Port, Arm], dict[Port, float | None]]]:
    """Return a first guess at each arm whose cone has an edge in reach.

    Also return each acceptance that the singles show. It is infinite if out of reach,
    and None if they follow no cone. An off port without light is left out.
    """
    pixels, arms, searched = context.pixels, {}, dict[Port, float | None]()
    pairs = [[context.open, CLOSED], *(grating(q, pixels) for q in _SEARCHED)]
    dwell = seconds / (2 * len(pairs))
    counts = yield from context.measure_apart(
        ((names[0], mask, mask, dwell) for both in pairs for mask in both),
        [[Port(side, is_off) for side in SIDES] for is_off in context.off_or_not],
    )
    lags, widths = np.arange(float(pixels)), np.arange(0.03, math.pi + 0.01, 0.01)
    spreads = np.geomspace(0.01, 1.5, 50)
    blurs = np.exp(-(np.outer(spreads, lags) ** 2) / 2)
    cones = cone_transform(widths, 0.0, lags)
    for side, is_off in product(SIDES, context.off_or_not):
        port, own = Port(side, is_off), counts[is_off]
        singles = context.arriving(own, side).reshape(-1, 2)
        noise = math.sqrt((singles.max() + 1) / own.rows.dwell[0])
        if is_off and np.ptp(singles) < _DARK_SIGMAS * noise:
            continue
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
        searched[port] = math.inf
        if math.sqrt(misfit.min()) > _WORST_SEARCH * (1 - closed / opened):
            searched[port] = None
        elif widths[column] <= WIDEST_CONE:
            spread = float(spreads[row])
            shape = _stated(context).get("cone", context.calibration.cone)
            across = 0.0 if shape == "slit" else spread
            width, far = math.hypot(widths[column], across), names[1]
            centres = {n: float(context.beams[n].quantile(side, 0.5)) for n in names}
            sigma = max(context.beams[far].sigma(side), 0.5)
            shown = Singles(width, spread, far, centres[far], sigma)
            arms[port] = Arm(shown, spread / sigma, width, centres, across)
            searched[port] = arms[port].acceptance
    return arms, searched


def _port_shares(arms: dict[Port, Arm]) -> dict[Port, float]:
    """The witness needs Alice's product. Of Bob's arm it needs only a near edge."""
    near = {
        port.side
        for port, arm in arms.items()
        if arm.acceptance < _NEAR_EDGE * arm.singles.spread
    }
    needs = {port: 3 if port.side in {"a", *near} else 1 for port in arms}
    return {port: need / sum(needs.values()) for port, need in needs.items()}


def _scan(
    context: CalibrationContext, arms: dict[Port, Arm], seconds: float
) -> Plan[None]:
    ports = _port_shares(arms)
    for share in _PASSES:
        chosen = {
            (name, port): _heralds(context, arm, name, port.side)
            for port, arm in arms.items()
            for name in arm.centres
        }
        # This order needs the fewest changes of basis.
        for measure, part in ((_locate, _KNIFE_SHARE), (_step, 1 - _KNIFE_SHARE)):
            for (_, port), heralds in sorted(chosen.items()):
                each = seconds * share * part * ports[port] / 2 / len(heralds)
                for herald in heralds:
                    yield from measure(
                        context, arms[port], _twins(arms, port, herald), each
                    )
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


def _twins(arms: dict[Port, Arm], port: Port, herald: Herald) -> dict[Port, Herald]:
    """Return a port's herald, and then the same stripe at its side's other port."""
    twins, other = {port: herald}, port._replace(is_off=not port.is_off)
    if other in arms:
        known = arms[other].heralds
        same = [h for h in known if (h.name, h.mask) == (herald.name, herald.mask)]
        if not same:
            known += (same := [replace(herald, edges=[], gratings=[])])
        twins[other] = same[0]
    return twins


def _locate(
    context: CalibrationContext, arm: Arm, twins: dict[Port, Herald], seconds: float
) -> Plan[None]:
    """Find the partners of a herald with knife edges, each less its complement."""
    pixels, (herald, *_) = np.arange(context.pixels), twins.values()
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
        for twin, rates, errors in (
            yield from _count(
                context, herald.name, twins, masks, seconds / len(reaches)
            )
        ):
            twin.edges += map(Point, cuts, rates[:, 0] - rates[:, 1], errors)
            twin.locate(context.pixels)


def _step(
    context: CalibrationContext, arm: Arm, twins: dict[Port, Herald], seconds: float
) -> Plan[None]:
    """Show gratings around both steps of a herald's partners, in the other basis."""
    ((side, _), herald), *_ = twins.items()
    own = context.calibration.layout.conjugate(herald.name)
    steps = np.array(arm.steps(herald))
    doubt = min(arm.product_error, 0.1) * np.ptp(steps) / 2
    width = math.hypot(arm.step_sigma(herald), doubt)
    waves = np.add.outer(steps, width * _ON_A_STEP).ravel().clip(0.02, math.pi)
    masks = [grating(wave, context.pixels) for wave in waves]
    name = f"{own}/{herald.name}" if side == "a" else f"{herald.name}/{own}"
    beam = context.beams[own].profile(side)
    correlations = [autocorrelation(mask, beam) for mask, _ in masks]
    for twin, rates, errors in (
        yield from _count(context, name, twins, masks, seconds)
    ):
        twin.gratings += map(Point, correlations, rates.sum(axis=1), errors)


def _count(
    context: CalibrationContext,
    name: str,
    twins: dict[Port, Herald],
    masks: list[list[str]],
    seconds: float,
) -> Plan[list[tuple[Herald, Floats, Floats]]]:
    """Return each twin's pairs per herald behind each two masks, and their error."""
    ((side, _), herald), *_ = twins.items()
    dwell, found = seconds / (2 * len(masks)), []
    ports = yield from context.measure_apart(
        (on_side(name, side, m, herald.mask, dwell) for both in masks for m in both),
        [[port] for port in twins],
    )
    for twin, counts in zip(twins.values(), ports, strict=True):
        # The herald's own singles follow the source's brightness.
        singles = context.arriving(counts, "b" if side == "a" else "a") + 1 / dwell
        rates, variances = counts.pairs()
        # A row's own count would give most weight to those that fell short by chance.
        error = math.sqrt(2 * np.mean(variances / singles**2))
        errors = np.full(len(masks), error)
        found.append((twin, (rates / singles).reshape(-1, 2), errors))
    return found
