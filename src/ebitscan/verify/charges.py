"""Step 5: pay for the stated intervals, and for what the controls cannot see."""

import math
from typing import Any

import numpy as np

from . import cone
from .controls import Controls, entropy
from .evidence import Evidence
from .judge import Run
from .rows import bins, dead_time


def flag(share: float) -> float:
    return entropy(np.array([min(share, 0.5), max(1 - share, 0.5)]))


def per_lost_pair(evidence: Evidence, name: str, pixels: int) -> float:
    flat = math.log2(pixels)
    return max(evidence.largest[name], 1.5 * flat) / 4 + 0.75 * flat


def lost_light(
    run: Run, controls: Controls, evidence: Evidence, sigmas: float, name: str
) -> tuple[float, float]:
    """Return a factor on one mean weight, and the bits to add, for unseen pairs."""
    pixels, loss = run.bench["pixels"], cone.open_loss(controls, name, sigmas)
    kept, bits = 1.0, 0.0
    if (name, "balanced") in evidence.forms:
        kept = 1 - loss
        bits = loss * per_lost_pair(evidence, name, pixels) + flag(0.75 * loss)
    if (name, "charged") in evidence.forms:
        kept, bits = 1.0, bits + loss * max(evidence.largest[name], 0)
    alice, bob = (controls.clipped(name, side) for side in "ab")
    if run.rules.is_first_order:
        return max(kept, 1e-6), bits + (alice + bob) * math.log2(pixels)
    clipped = min(alice + bob, 1)
    bits += clipped * math.log2(pixels) + flag(alice)
    return max(kept * (1 - clipped), 1e-6), bits


def charges(
    run: Run, controls: Controls, evidence: Evidence, sigmas: float, use: str, kind: str
) -> float:
    """Pay for the controls' noise jointly, or by plain limits if that is less."""
    known = run, controls, evidence, sigmas, use, kind
    return min(_charges(*known, is_plain) for is_plain in (False, True))


def _charges(
    run: Run,
    controls: Controls,
    evidence: Evidence,
    sigmas: float,
    use: str,
    kind: str,
    is_plain: bool,
) -> float:
    bench, totals = run.bench, evidence.totals[use]
    staked = totals[totals[:, 0] > 0]
    if not len(staked):
        return 0.0
    slope, prices = staked[:, 0].max(), (staked[:, 2:] / staked[:, :1]).sum(0)
    *dead, background, leakage, coupling, drift, curvature, _ = prices
    named = zip(bench["names"], totals, strict=True)
    means = {name: own[1] / own[0] for name, own in named if own[0] > 0}
    is_cut = any(sum(cone.outside(bench, n).values()) > 0.5 for n in bench["names"])
    is_joint = is_cut or not bench["guard_ns"]

    def margin(variance: float) -> float:
        """A control's noise is one more normal term in the evidence."""
        joint, plain = slope * variance / 2, sigmas * variance**0.5
        if run.rules.is_first_order:
            return min(joint, plain)
        return joint if is_joint and not is_plain else plain

    pays_fee = is_joint and not run.rules.is_first_order
    fee = _fee(run, controls, sigmas) / slope if pays_fee else 0
    # Once pairs were held to singles, the control may give half the interval back.
    may_return = len(bench["pair_loss_ns"]) > 1
    stated = measured = variance = missing = 0.0
    for side, price in zip("ab", dead, strict=True):
        if price:
            error, noise, _ = controls.dead_time_error(side)
            span = -price * controls.dead_time_span(side)
            stated += min(span / 2, 0) if may_return else max(span, 0)
            measured += price * error
            variance += (price * noise) ** 2
        if leak := bench["leakage"].get(side):
            seen, noise = controls.leakage(side)
            missing = max(missing, min(1 - (seen - sigmas * noise) / leak, 1))
    if not bench["guard_ns"]:
        measured, fee = measured + margin(variance) + fee, 0
    elif not measured <= sigmas * variance**0.5 < math.inf:
        # In live time, the noise is paid for only once the control contradicts it.
        plain = sigmas * variance**0.5
        measured += margin(variance) if run.rules.is_first_order else plain
    elif measured <= 2 * variance**0.5:
        measured = 0.0
    narrowed, spread = _coupling_fall(controls, means, kind)
    ratios, beside = list(bench["background_ratio"]), controls.beside
    if beside:
        ratios.append(min(controls.predicted / (beside + sigmas * beside**0.5), 1))
    tolerated = coupling * ((1 + bench["coupling_tolerance"]) ** 2 - 1)
    paid = (
        max(stated, measured)
        + missing * max(leakage, 0)
        + max(tolerated, narrowed + margin(spread))
        + max(0, *(background * (ratio - 1) for ratio in ratios))
        + drift
    )
    if run.rules.is_first_order:
        return paid
    noises = _cone_noises(controls, evidence, means, sigmas)
    paid += fee + margin(noises @ noises) - sigmas * noises.sum()
    return paid + _rate_losses(controls, dead, curvature, sigmas)


def _fee(run: Run, controls: Controls, sigmas: float) -> float:
    """Return the price of looking after each round, for any size of its noise."""
    doublings = max(int(math.log2(run.seconds / 140)), 0)
    planned = 1 + doublings + (doublings > 1)
    rounds = len({row["batch"] for row in controls.phases["linearity"]})
    looks = planned + 1 if rounds <= planned else rounds * (rounds + 1)
    return math.log1p(looks * sigmas / math.sqrt(2 * math.pi))


def _coupling_fall(controls: Controls, means: Any, kind: str) -> tuple[float, float]:
    """Price the coupling's measured fall as for normal beams. Give its variance too."""
    narrowed = spread = 0.0
    for name, side in (beam for beam in controls.beams if beam[0] in means):
        fall, noise = controls.coupling_fall(name, side)
        price, opened = 0.0, controls.opened.get(name)
        if kind == "raw" and opened:
            price = 3 * min(opened.chance.sum() / (opened.peak.sum() + 1), 1)
        untold = min(4 ** (means[name] - controls.strip_entropy(name)), 2 / 3)
        price += untold / (1 - untold) / math.log(4) * (side == "a")
        narrowed, spread = narrowed + price * fall, spread + (price * noise) ** 2
    return narrowed, spread


def _cone_noises(
    controls: Controls, evidence: Evidence, means: Any, sigmas: float
) -> Any:
    """Return each band's error in bits, along the tangent of the cone's charge."""
    bench, noises = controls.bench, np.zeros(len(controls.names))
    for name, mean in means.items():
        loss = cone.open_loss(controls, name, sigmas)
        if 0 < loss < 1 and (name, "charged") not in evidence.forms:
            odds = max(4 / (3 * loss) - 1, 1)
            price = per_lost_pair(evidence, name, bench["pixels"]) - mean
            price += 0.75 * math.log2(odds)
            for band in cone.bands(bench, name):
                error = cone.share(controls, band, sigmas)[1]
                noises[controls.names.index(band)] += price * error
    return noises


def _rate_losses(
    controls: Controls, dead: Any, curvature: float, sigmas: float
) -> float:
    """Pay for pairs lost beyond the singles, and for the dead time's higher orders."""
    bench, kept, doubt = controls.bench, controls.bench["windows"], 0.0
    opened = controls.opened.values()
    rates = np.array([1 + max((c.singles(s) for c in opened), default=0) for s in "ab"])
    end = kept["first_bin"] + bins(bench) - kept["background"] - kept["gap"]
    least = dead_time(bench, "a") * 1e-9 - controls.dead_time_span("a")
    restart = max(end * kept["bin_ps"] * 1e-12 - least, 0) * bench["start_stop"]
    limits = np.array(bench["pair_loss_ns"]) * 1e-9
    lost = max(0, np.outer(limits, dead / rates).max() * rates.sum(), dead[0] * restart)
    for side in "ab":
        error, noise, _ = controls.dead_time_error(side)
        unseen = 0 if bench["guard_ns"] else sigmas * noise
        doubt = max(doubt, controls.dead_time_span(side), abs(error) + unseen)
    doubt += max(restart, abs(limits).max())
    if doubt * rates.sum() >= 1:
        return math.inf
    return lost + curvature * doubt**2 / (1 - doubt * rates.sum())
