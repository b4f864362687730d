"""Steps 4 to 6 of the derivation: the bound, or the reason for withholding it."""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import reduce
from itertools import chain
from statistics import NormalDist
from typing import Any

import numpy as np

from . import cone, gratings, older, spill, switching
from .charges import charges, lost_light
from .controls import Controls, entropy, tree_table
from .evidence import Evidence, candidates
from .header import Document
from .judge import Moment, Run
from .rows import ALARM, bins
from .sweeps import join

History = dict[str, list[tuple[Evidence, Evidence]]]
"""For each kind of counts, all that `gather` yields."""
Days = Sequence["Bound"]
Found = tuple[float, str | None]


def certified(days: list[Run], kind: str, evidence: list[History]) -> Found:
    """Return the best bound of any day. One that fails leaves earlier ones standing."""
    ends = [Bound(d, d.now, kind, own) for d, own in zip(days, evidence, strict=True)]
    found = [_best(ends[: day + 1], own) for day, own in enumerate(evidence)]
    return max(reversed(found), key=lambda own: own[0])


def _best(ends: Days, evidence: History) -> Found:
    """Return the last day's best bound, or 0 and what that day as a whole fails."""
    best, last, run, kind = 0.0, ends[-1], ends[-1].run, ends[-1].kind
    swept = [day for day in ends[:-1] if day.counted.swept]
    errors = (last.controls.dead_time_error(side) for side in "ab")
    # In live time, earlier bounds assumed a linearity that later controls may refute.
    is_refuted = run.bench["guard_ns"] and any(
        abs(error) > ALARM * noise for error, noise, _ in errors
    )
    keeps_best = run.rules.keeps_best and not is_refuted
    for moment in reversed(run.moments) if keeps_best else ():
        counted = _pooled(swept, evidence[kind][moment.sweeps][0])
        # Charges only lower a bound, so most moments need no closer look.
        if ceiling(products(run.bench).values()) - plain_limit(run, counted) > best:
            limit, reason = Bound(run, moment, kind, evidence).judged(swept, 0.0)
            best = best if reason else max(best, limit)
    limit, reason = last.judged(swept, best)
    return 0.0 if reason else best if keeps_best else max(limit, 0.0), reason


def _pooled(days: Days, evidence: Evidence) -> Evidence:
    return reduce(Evidence.plus, (day.counted for day in days), evidence)


def products(bench: Document) -> dict[str, float]:
    """Return each stated pixel product, or its measured limit if that rules it out."""
    found = {}
    for axis, size in bench["pixel_product"].items():
        size *= 1 + bench["pixel_product_tolerance"]
        low, high = bench["measured_product"].get(axis, (size, size))
        found[axis] = max(size, high / 1.1) if low <= size <= high else high
    return found


def ceiling(sizes: Iterable[float]) -> float:
    """Return the witness before the entropies are taken off."""
    return sum(math.log2(2 * math.pi / size) for size in sizes)


def own_risk(run: Run) -> float:
    """Return the error rate that the controls and the calibration leave."""
    if not run.rules.is_controlled:
        return max(1 - run.confidence, 1e-15)
    return max(0.9 * (1 - run.confidence) - run.bench["risk"], 1e-15)


def plain_limit(run: Run, evidence: Evidence) -> float:
    """Return an upper limit on the sum of the entropies, if no mask diffracted."""
    curves = evidence.log_e["plain"]
    return join([candidates(run.bench)] * len(curves), curves, own_risk(run))


class Bound:
    """What is known at one moment, from raw or from subtracted counts."""

    def __init__(self, run: Run, moment: Moment, kind: str, evidence: History) -> None:
        self.run, self.bench, self.moment, self.kind = run, run.bench, moment, kind
        self.counted, self.measured = evidence[kind][moment.sweeps]
        self.pairs = evidence["subtracted"][moment.sweeps][0]
        self.controls = Controls(run.rows[run.first_row : moment.rows], run.bench)
        # Each quad-tree is taken as it was at its last sweep.
        sweeps = run.sweeps[: moment.sweeps]
        ends = {sweep.declaration["distribution"]: sweep.end for sweep in sweeps}
        trees = {n: tree_table(run.rows[:end], n, run.bench) for n, end in ends.items()}
        self.trees = {name: table for name, table in trees.items() if table.any()}
        # The controls set ten limits. The best bound may follow any of 20 rounds.
        looks = 20 if run.rules.keeps_best else 1
        self.sigmas = -NormalDist().inv_cdf((1 - run.confidence) / 100 / looks)
        self.steps = {} if run.rules.is_first_order else gratings.steps(self.controls)
        self.products = gratings.tested(products(self.bench), self.steps)

    def judged(self, earlier: Days, best: float) -> Found:
        """Return the limit and any objection. Added time pools only the evidence."""
        days = [*earlier, self] if self.run.earlier else []
        limit = self.limit(_pooled(earlier, self.counted), self.kind, days)
        found = [] if days else [self.objections(max(limit, best) if best else limit)]
        found += [d.objections(d.limit(d.counted, d.kind), True) for d in days]
        return limit, next(chain(*found), None)

    def limit(self, evidence: Evidence, kind: str, days: Days = ()) -> float:
        """Step 4: return the witness less the charges, before any check."""
        names = self.bench["names"]
        if len(evidence.swept) < len(names):
            return 0.0
        sound = self._sound_limit(evidence, kind, names, days)
        sizes = np.max([[*day.products.values()] for day in days or [self]], axis=0)
        return float(ceiling(sizes) - max(plain_limit(self.run, evidence), sound))

    def _sound_limit(
        self, evidence: Evidence, kind: str, names: list[str], days: Days = ()
    ) -> float:
        """Take the wide window too, if pairs are seen outside the narrow one."""
        rules, uses = self.run.rules, ["sound"]
        if not rules.is_controlled:
            uses = ["plain"]
        elif rules.is_first_order:
            uses += ["wide"] * spill.is_clear(evidence.totals)
        else:
            seen = (day.controls.histogram for day in days or [self])
            uses += ["wide"] * any(spill.is_seen(own, self.bench) for own in seen)
        return max(self._charged(evidence, kind, use, names, days) for use in uses)

    def _charged(
        self, evidence: Evidence, kind: str, use: str, names: list[str], days: Days
    ) -> float:
        """Step 5: return an upper limit on the sum of these entropies."""
        run, lost, paid = self.run, np.zeros(len(names)), 0.0
        slopes = np.maximum(evidence.totals["sound"][:, 0], 1e-9)
        # Each day pays by its own controls, for its share of the evidence.
        for day in (days or [self]) if run.rules.is_controlled else ():
            own = day.counted if days else evidence
            shares = (own.totals["sound"][:, 0] / slopes).clip(0, 1) if days else [1]
            if most := max(shares):
                known = day.run, day.controls, own, self.sigmas
                kept, bits = np.transpose([lost_light(*known, name) for name in names])
                lost, charge = lost + most * (1 - kept), charges(*known, use, kind)
                share = min(shares) if charge < 0 else most
                paid += most * sum(bits) + charge * share
        curves = [evidence.log_e[use][self.bench["names"].index(n)] for n in names]
        grids = list(np.outer(np.maximum(1 - lost, 1e-6), candidates(self.bench)))
        return join(grids, curves, own_risk(run)) + paid

    def objections(self, limit: float, is_pooled: bool = False) -> Iterator[str]:
        """Name each reason to withhold a bound of `limit` ebits."""
        yield from self._unstated()
        yield from self.controls.failures(self.kind)
        if self.moment.switching_failure:
            yield self.moment.switching_failure
        if not self.run.rules.is_controlled:
            slants = {name: switching.slant(t) for name, t in self.trees.items()}
            yield from switching.same_way(slants, self.bench)
        yield from gratings.failures(self.steps, products(self.bench), self.controls)
        yield from self._impossible(limit)
        # A run that would certify nothing anyway is not told of missing counts.
        claim = limit if limit > 0 else self.limit(self.measured, self.kind)
        if not (limit > 0 or cone.is_counted(self.controls)):
            plain = plain_limit(self.run, self.measured)
            claim = ceiling(self.products.values()) - plain
        if not -math.inf < claim <= 0 or (is_pooled and self.counted.swept):
            for name in self._unknown():
                yield f"its {name} control has too few counts to pass"
        if not math.isfinite(limit):
            yield "its controls have too few counts"

    def _unknown(self) -> list[str]:
        rules, known = self.run.rules, self.controls.measured(self.kind)
        known["switching"] = self.moment.has_switched or (
            rules.is_older and older.shows_switching(self.controls.tables)
        )
        known["cone"] = cone.is_counted(self.controls)
        known["pixel product"] = None not in self.steps.values()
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
            is_measured = len(bench["measured_product"]) == len(bench["pairs"])
            is_covered = self.steps or is_measured or bench["pixel_product_tolerance"]
            if not (is_covered or self.run.rules.is_first_order):
                yield "the pixel product is untested, and has no tolerance"
        if cone.other_axis(bench).keys() - bench["other_axis_loss"].keys():
            yield "the cone's loss along the other axis is not stated"
        if guard and bins(bench) * bench["windows"]["bin_ps"] / 1000 > guard:
            yield "the windows span more than the guard time"
        if len(bench["ports"]) > 2 and "charged" in {f for _, f in self.measured.forms}:
            yield "only balanced masks count at both ports"
        if 0.9 * (1 - self.run.confidence) <= bench["risk"]:
            yield "the calibration takes all of the risk"

    def _impossible(self, limit: float) -> Iterator[str]:
        """Step 6: name what no state could give."""
        bench, top = self.bench, ceiling(self.products.values())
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
        if limit > max(min(caps), 0):
            yield "the bound exceeds what the grid or the counts allow"
        if limit > 0 and self._exceeds_beams(limit, spread):
            yield "the counts give more than Alice's own beams allow"

    def _exceeds_beams(self, limit: float, spread: dict[str, float]) -> bool:
        """Test all axes, and each alone. Impossible pairs condemn raw counts too."""
        tested = [(self.kind, self.counted, limit)]
        if self.kind == "raw" and not self.controls.has_false_background():
            of_pairs = self.limit(self.pairs, "subtracted")
            tested.append(("subtracted", self.pairs, of_pairs))
        for kind, evidence, whole in tested:
            found: Any = [(whole, self.products.values(), self.bench["names"])]
            for axis, names in self.bench["pairs"].items():
                sizes = [self.products[axis]]
                own = ceiling(sizes) - self._sound_limit(evidence, kind, names)
                found.append((own, sizes, names))
            for ebits, sizes, names in found:
                if ebits > max(sum(spread[n] for n in names) - ceiling(sizes), 0):
                    return True
        return False
