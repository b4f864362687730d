"""Recompute a run's certificate from its documents, for a referee to read.

This package stands alone: it needs NumPy, and imports nothing from the rest of
ebitscan. Its comments follow the steps of docs/explanation/certificate.md.
"""

import math
from collections.abc import Iterable, Iterator
from functools import cache, partial
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from .controls import ALARM, Controls, tree_table
from .documents import DISTRIBUTIONS, Document, Rejected, Run, read, require
from .evidence import Moment, gather, own_risk

__all__ = ["Rejected", "Verdict", "verify"]


class Verdict(NamedTuple):
    """The ebits certified from raw and subtracted counts, and what they rest on."""

    certified: dict[str, float]
    confidence: float
    counted: int
    left_out: int
    reasons: dict[str, str | None]
    """Why each bound is withheld, or None."""


def verify(documents: Iterable[tuple[str, Document]]) -> Verdict:
    """Check every sweep and control of a run, and bound E_f.

    Parameters
    ----------
    documents : iterable of (str, dict)
        The names and documents of all the run's parts, in order.

    Returns
    -------
    Verdict
        A bound that is withheld is 0. A run that breaks a rule raises `Rejected`.
    """
    run = read(documents)
    bench, confidence = run.header["calibration"], run.header["settings"]["confidence"]
    require(0 < confidence < 1, "its confidence is not between 0 and 1")
    for key, low, high in (
        ("pixel_product", 1e-300, 1e300),
        ("pixel_product_tolerance", 0, 1),
        ("leakage", 0, 0.2),
        ("dead_time_ns", 0, 1e5),
        ("coupling_tolerance", 0, 1),
        ("risk", 0, 1),
    ):
        entry = bench.get(key, 0)
        keys = "xy" if key == "pixel_product" else "ab"
        values = [entry.get(k, 0) for k in keys] if isinstance(entry, dict) else [entry]
        require(
            all(low <= value <= high for value in values), f"its {key} is impossible"
        )
    until = cache(partial(_known_until, run))
    found = {kind: _best(run, until, kind) for kind in ("raw", "subtracted")}
    certified = {kind: ebits for kind, (ebits, _) in found.items()}
    reasons = {kind: reason for kind, (_, reason) in found.items()}
    counted = len(run.sweeps)
    return Verdict(certified, confidence, counted, run.declared - counted, reasons)


def _known_until(run: Run, batch: float) -> tuple[Controls, dict[str, Any]]:
    """Return the controls, and the trees' tables, from the rows up to that batch."""
    rows, trees = [row for row in run.rows if row["batch"] <= batch], {}
    swept = {
        s["distribution"]: s["batch"] for s, _, _ in run.sweeps if s["batch"] <= batch
    }
    for name, last in swept.items():
        own = [r for r in rows if r["distribution"] == name and r["batch"] <= last]
        table = tree_table(
            [r for r in own if r["node"]], name, run.header["calibration"]
        )
        if table.any():
            trees[name] = table
    return Controls(run._replace(rows=rows)), trees


def _best(run: Run, until: Any, kind: str) -> tuple[float, str | None]:
    """Return the best bound after any sweep, unless the whole run fails a check.

    Early runs give their last bound instead.
    """
    moments, best = list(gather(run, kind)), 0.0
    errors = (until(math.inf)[0].dead_time_error(side) for side in "ab")
    # In live time, earlier bounds assumed a linearity that later controls may refute.
    is_refuted = "guard_ns" in run.header["calibration"] and any(
        abs(error) > ALARM * noise for error, noise, _ in errors
    )
    keeps_best = run.header.get("keeps_best") is True and not is_refuted
    for then in reversed(moments) if keeps_best else ():
        # Charges only lower a bound, so most moments need no closer look.
        if then.is_whole and _ceiling(run) - max(then.limits(run).values()) > best:
            limit, failures = _bound(then, until(then.batch), kind)
            best = best if failures else max(best, limit)
    limit, failures = _bound(moments[-1], until(math.inf), kind, best)
    if failures:
        return 0.0, failures[0]
    return (best if keeps_best else max(limit, 0.0)), None


def _ceiling(run: Run) -> float:
    bench = run.header["calibration"]
    sizes = [bench["pixel_product"][axis] for axis in "xy"]
    ceiling = sum(math.log2(2 * math.pi / size) for size in sizes)
    return ceiling - 2 * math.log2(1 + bench["pixel_product_tolerance"])


def _bound(
    then: Moment, known: tuple[Controls, Any], kind: str, best: float = 0.0
) -> tuple[float, list[str]]:
    """Step 4: the witness less the charges, and the checks that it or `best` fails."""
    controls, trees = known
    run, bench = controls.run, controls.bench
    share = (1 - run.header["settings"]["confidence"]) / 100
    # The best bound may follow any of 20 rounds of controls, which share their risk.
    looks = 20 if run.header.get("keeps_best") is True else 1
    once, sigmas = (-NormalDist().inv_cdf(share / k) for k in (1, looks))

    def lost(margin: float) -> Any:
        return then.largest * [controls.open_loss(n, margin) for n in DISTRIBUTIONS]

    limits = then.limits(run)
    entropies, failures = limits["plain"], list(controls.failures(kind, trees))
    if "cone" in bench:
        paid = _charges(controls, then.totals["sound"], sigmas, kind)
        paid += lost(sigmas)[then.is_charged].sum()
        entropies = max(entropies, limits["sound"] + paid)
    ceiling = _ceiling(run)
    limit = ceiling - entropies
    if looks > 1 and not then.is_whole:
        limit = min(limit, 0)
    claim = max(limit, best) if best else limit
    is_blind = "cone" in bench and claim > 0 and not controls.are_conclusive
    failures += [
        *_impossible(controls, trees, ceiling, claim, then.totals["plain"]),
        *["the beam overfills the cone"] * bool(lost(once).max() > 1),
        *["its controls have too few counts"] * bool(claim == -math.inf or is_blind),
        *["the calibration takes all of the risk"] * (own_risk(run) <= 0),
    ]
    return float(limit), failures


def _charges(controls: Controls, totals: Any, sigmas: float, kind: str) -> float:
    """Step 5: pay for the stated intervals, and for what the controls cannot see."""
    bench, staked = controls.bench, totals[totals[:, 0] > 0]
    *dead, background, leakage, coupling, drift = (staked[:, 2:] / staked[:, :1]).sum(0)
    stated = measured = variance = missing = 0.0
    for side, price in zip("ab", dead, strict=True):
        if price:
            error, noise, _ = controls.dead_time_error(side)
            stated += max(-price * controls.dead_time_span(side), 0)
            measured, variance = (
                measured + price * error,
                variance + (price * noise) ** 2,
            )
        if leak := bench["leakage"].get(side):
            seen, noise = controls.leakage(side)
            missing = max(missing, min(1 - (seen - sigmas * noise) / leak, 1))
    # The price of the coupling's measured fall is that of normal beams.
    narrowed = spread = 0.0
    for (name, side), (fall, noise) in controls.falls.items():
        slope, moment = totals[DISTRIBUTIONS.index(name), :2]
        if slope > 0:
            [opened] = controls.of("open", name).values()
            price = (
                3
                * min(opened.chance.sum() / (opened.peak.sum() + 1), 1)
                * (kind == "raw")
            )
            untold = min(4 ** (moment / slope - _strip_entropy(controls, name)), 2 / 3)
            price += untold / (1 - untold) / math.log(4) * (side == "a")
            narrowed, spread = narrowed + price * fall, spread + (price * noise) ** 2
    # A control's noise is one more normal term in the evidence.
    steepest = staked[:, 0].max(initial=0)
    # In live time, linearity's noise is paid for only once the control contradicts it.
    if not (bench.get("guard_ns") and measured <= sigmas * variance**0.5 < math.inf):
        measured += min(steepest * variance / 2, sigmas * variance**0.5)
    elif measured <= 2 * variance**0.5:
        measured = 0.0
    narrowed += min(steepest * spread / 2, sigmas * spread**0.5)
    ratios, beside = list(bench["background_ratio"]), controls.all.beside.sum()
    if beside:
        ratios.append(min(controls.predicted / (beside + sigmas * beside**0.5), 1))
    clipped = sum(controls.clipped(n, side) for n in DISTRIBUTIONS for side in "ab")
    return (
        max(stated, measured)
        + missing * max(leakage, 0)
        + max(coupling * ((1 + bench["coupling_tolerance"]) ** 2 - 1), narrowed)
        + max(0, *(background * (ratio - 1) for ratio in ratios))
        + drift
        + clipped * math.log2(bench["pixels"])
    )


def _impossible(
    controls: Controls, trees: Any, ceiling: float, limit: float, totals: Any
) -> Iterator[str]:
    """Step 6: name what a real bench has not stated, and what no state could give."""
    bench, is_real = controls.bench, not controls.run.header["bench"]["simulated"]
    if is_real and bench.get("cone", "unknown") == "unknown":
        yield "the fibres' cone is not declared"
    stated = [bench["coupling"].get(name, ()) for name in DISTRIBUTIONS]
    if guard := bench.get("guard_ns"):
        kept = bench["windows"]
        bins = 2 * kept["background"] + 2 * kept["gap"] + kept["peak"]
        if bins * kept["bin_ps"] / 1000 > guard:
            yield "the windows span more than the guard time"
    else:
        stated.append(bench["dead_time_ns"])
    if is_real and not all(side in entry for entry in stated for side in "ab"):
        yield "the dead time or the coupling is not stated"
    spread = {name: _strip_entropy(controls, name) for name in DISTRIBUTIONS}
    for name, table in trees.items():
        spread[name] = min(spread[name], _entropy(table.sum(1)))
    for axis in "xy":
        least = math.log2(2 * math.pi / bench["pixel_product"][axis])
        if (
            min(2 * math.log2(bench["pixels"]), spread[axis] + spread[f"k{axis}"] + 0.1)
            < least
        ):
            yield f"Alice's beam breaks the uncertainty relation along {axis}"
    caps = [2 * math.log2(bench["pixels"]), 0.0]
    if totals[:, 0].min() > 0:
        caps[1] = max(ceiling - (totals[:, 1] / totals[:, 0]).sum() + 0.25, 0)
    if is_real or "cone" in bench:
        caps.append(max(sum(spread.values()) - ceiling + 0.2, 0))
    if limit > min(caps):
        yield "the bound exceeds what the grid, Alice's beams or the counts allow"


def _strip_entropy(controls: Controls, name: str) -> float:
    if (beam := controls.profile(name, "a")) is None:
        return math.inf
    return _entropy(beam[0]) + math.log2(controls.bench["pixels"] / len(beam[0]))


def _entropy(light: Any) -> float:
    shares = light[light > 0] / light.sum()
    return float(-shares @ np.log2(shares))
