"""Steps 4 to 6 of the derivation: the bound, or the reason for withholding it."""

import math
from collections.abc import Iterator
from statistics import NormalDist
from typing import Any

from . import older, switching
from .controls import Controls, entropy, tree_table
from .evidence import Evidence, candidates, gather
from .judge import Moment, Run
from .rows import ALARM, bins
from .sweeps import join


def certified(run: Run, kind: str) -> tuple[float, str | None]:
    """Return the best bound of any moment, or 0 and what the whole run fails."""
    evidence, best = list(gather(run, kind)), 0.0
    last = Bound(run, run.now, kind, *evidence[-1])
    errors = (last.controls.dead_time_error(side) for side in "ab")
    # In live time, earlier bounds assumed a linearity that later controls may refute.
    is_refuted = run.bench["guard_ns"] and any(
        abs(error) > ALARM * noise for error, noise, _ in errors
    )
    keeps_best = run.rules.keeps_best and not is_refuted
    for moment in reversed(run.moments) if keeps_best else ():
        counted, measured = evidence[moment.sweeps]
        # Charges only lower a bound, so most moments need no closer look.
        if ceiling(run) - max(entropy_limits(run, counted)) > best:
            then = Bound(run, moment, kind, counted, measured)
            limit = then.limit(counted)
            if limit > best and not any(then.objections(limit)):
                best = limit
    limit = last.limit(last.counted)
    if reason := next(last.objections(max(limit, best) if best else limit), None):
        return 0.0, reason
    return (best if keeps_best else max(limit, 0.0)), None


def ceiling(run: Run) -> float:
    """Return the witness before the entropies are taken off."""
    widened = 1 + run.bench["pixel_product_tolerance"]
    sizes = run.bench["pixel_product"].values()
    return sum(math.log2(2 * math.pi / (size * widened)) for size in sizes)


def own_risk(run: Run) -> float:
    """Return the error rate that the controls and the calibration leave."""
    return 0.9 * (1 - run.confidence) - run.bench["risk"]


def entropy_limits(run: Run, evidence: Evidence) -> list[float]:
    """Return upper limits on the sum of the entropies, from plain and sound bets."""
    grid, log_e = candidates(run.bench), evidence.log_e
    if not run.rules.is_controlled:
        return [join(grid, log_e["plain"], 1 - run.confidence)]
    return [join(grid, curves, max(own_risk(run), 1e-15)) for curves in log_e.values()]


class Bound:
    """What is known at one moment, from raw or from subtracted counts."""

    def __init__(
        self, run: Run, moment: Moment, kind: str, counted: Evidence, measured: Evidence
    ) -> None:
        self.run, self.bench, self.moment, self.kind = run, run.bench, moment, kind
        self.counted, self.measured = counted, measured
        self.controls = Controls(run.rows[: moment.rows], run.bench)
        # Each quad-tree is taken as it was at its last sweep.
        ends = {
            s.declaration["distribution"]: s.end for s in run.sweeps[: moment.sweeps]
        }
        trees = {n: tree_table(run.rows[:end], n, run.bench) for n, end in ends.items()}
        self.trees = {name: table for name, table in trees.items() if table.any()}

    def sigmas(self, looks: int = 1) -> float:
        """Return the margin of each of the ten limits that the controls set."""
        return -NormalDist().inv_cdf((1 - self.run.confidence) / 100 / looks)

    def limit(self, evidence: Evidence) -> float:
        """Step 4: return the witness less the charges, before any check."""
        if len(evidence.swept) < len(self.bench["names"]):
            return 0.0
        limits = entropy_limits(self.run, evidence)
        if self.run.rules.is_controlled:
            # The best bound may follow any of 20 rounds, which share their risk.
            sigmas = self.sigmas(20 if self.run.rules.keeps_best else 1)
            paid = charges(self.controls, evidence.totals["sound"], sigmas, self.kind)
            for name in sorted(evidence.charged):
                paid += evidence.largest[name] * self.controls.open_loss(name, sigmas)
            limits[1] += paid
        return float(ceiling(self.run) - max(limits))

    def objections(self, limit: float) -> Iterator[str]:
        """Name each reason to withhold a bound of `limit` ebits."""
        yield from self._unstated()
        yield from self.controls.failures(self.kind)
        if self.moment.switching_failure:
            yield self.moment.switching_failure
        if not self.run.rules.is_controlled:
            slants = {name: switching.slant(t) for name, t in self.trees.items()}
            yield from switching.same_way(slants, self.bench)
        if any(self.controls.phases["band"]) and self._overfills(0):
            yield "the beam overfills the cone"
        yield from self._impossible(limit)
        # A run that would certify nothing anyway is not told of missing counts.
        claim = limit if limit > 0 else self.limit(self.measured)
        if not -math.inf < claim <= 0:
            for name in self._unknown():
                yield f"its {name} control has too few counts to pass"
        if not math.isfinite(limit):
            yield "its controls have too few counts"

    def _overfills(self, sigmas: float) -> bool:
        weights = self.measured.largest.items()
        return any(self.controls.open_loss(n, sigmas) * w > 1 for n, w in weights)

    def _unknown(self) -> list[str]:
        rules, known = self.run.rules, self.controls.measured(self.kind)
        known["switching"] = self.moment.has_switched or (
            rules.is_older and older.shows_switching(self.controls.tables)
        )
        if self.bench["acceptance"]:
            is_weighed = bool(self.measured.largest)
            known["cone"] = is_weighed and not self._overfills(self.sigmas())
        return [name for name in known if not (known[name] or name in rules.excused)]

    def _unstated(self) -> Iterator[str]:
        """Name what a real bench has left out, and settings that allow no bound."""
        bench, guard = self.bench, self.bench["guard_ns"]
        if not bench["simulated"]:
            if bench["cone"] in (None, "unknown"):
                yield "the fibres' cone is not declared"
            has_dead_time = guard or len(bench["dead_time_ns"]) == 2
            if not has_dead_time or len(bench["coupling"]) < len(self.controls.beams):
                yield "the dead time or the coupling is not stated"
        if guard and bins(bench) * bench["windows"]["bin_ps"] / 1000 > guard:
            yield "the windows span more than the guard time"
        if own_risk(self.run) <= 0:
            yield "the calibration takes all of the risk"

    def _impossible(self, limit: float) -> Iterator[str]:
        """Step 6: name what no state could give."""
        bench, top = self.bench, ceiling(self.run)
        bits, axes = math.log2(bench["pixels"]), len(bench["pairs"])
        spread = {name: self.controls.strip_entropy(name) for name in bench["names"]}
        for name, table in self.trees.items():
            spread[name] = min(spread[name], entropy(table.sum(1)))
        for axis, (position, momentum) in bench["pairs"].items():
            least = math.log2(2 * math.pi / bench["pixel_product"][axis])
            if min(2 * bits, spread[position] + spread[momentum] + 0.1) < least:
                yield f"Alice's beam breaks the uncertainty relation along {axis}"
        slopes, moments = self.counted.totals["plain"][:, :2].T
        caps = [axes * bits]
        caps.append(top - (moments / slopes).sum() + 0.25 if slopes.min() > 0 else 0)
        if self.run.rules.is_controlled or not bench["simulated"]:
            caps.append(sum(spread.values()) - top + 0.1 * axes)
        if limit > max(min(caps), 0):
            yield "the bound exceeds what the grid, Alice's beams or the counts allow"


def charges(controls: Controls, totals: Any, sigmas: float, kind: str) -> float:
    """Step 5: pay for the stated intervals, and for what the controls cannot see."""
    bench, staked = controls.bench, totals[totals[:, 0] > 0]
    *dead, background, leakage, coupling, drift = (staked[:, 2:] / staked[:, :1]).sum(0)
    stated = measured = variance = missing = 0.0
    for side, price in zip("ab", dead, strict=True):
        if price:
            error, noise, _ = controls.dead_time_error(side)
            stated += max(-price * controls.dead_time_span(side), 0)
            measured += price * error
            variance += (price * noise) ** 2
        if leak := bench["leakage"].get(side):
            seen, noise = controls.leakage(side)
            missing = max(missing, min(1 - (seen - sigmas * noise) / leak, 1))
    # The price of the coupling's measured fall is that of normal beams.
    narrowed = spread = 0.0
    for name, side in controls.beams:
        slope, moment = totals[controls.names.index(name), :2]
        if slope > 0:
            fall, noise = controls.coupling_fall(name, side)
            price, opened = 0.0, controls.opened.get(name)
            if kind == "raw" and opened:
                price = 3 * min(opened.chance.sum() / (opened.peak.sum() + 1), 1)
            untold = min(4 ** (moment / slope - controls.strip_entropy(name)), 2 / 3)
            price += untold / (1 - untold) / math.log(4) * (side == "a")
            narrowed, spread = narrowed + price * fall, spread + (price * noise) ** 2
    # A control's noise is one more normal term in the evidence.
    steepest = staked[:, 0].max(initial=0)
    # In live time, linearity's noise is paid for only once the control contradicts it.
    if not (bench["guard_ns"] and measured <= sigmas * variance**0.5 < math.inf):
        measured += min(steepest * variance / 2, sigmas * variance**0.5)
    elif measured <= 2 * variance**0.5:
        measured = 0.0
    narrowed += min(steepest * spread / 2, sigmas * spread**0.5)
    ratios, beside = list(bench["background_ratio"]), controls.beside
    if beside:
        ratios.append(min(controls.predicted / (beside + sigmas * beside**0.5), 1))
    clipped = sum(controls.clipped(*beam) for beam in controls.beams)
    return (
        max(stated, measured)
        + missing * max(leakage, 0)
        + max(coupling * ((1 + bench["coupling_tolerance"]) ** 2 - 1), narrowed)
        + max(0, *(background * (ratio - 1) for ratio in ratios))
        + drift
        + clipped * math.log2(bench["pixels"])
    )
