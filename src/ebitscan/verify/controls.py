"""The run's own tests of its assumptions. See docs/explanation/controls.md."""

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np

from . import switching
from .header import Document
from .rows import (
    ALARM,
    Counts,
    by_masks,
    complement,
    coupling,
    dead_time,
    flags,
    is_open,
)


class Controls:
    """Sorts the accepted rows by phase, distribution and masks, and judges them."""

    def __init__(self, rows: list[Document], bench: Document) -> None:
        self.bench, self.names = bench, bench["names"]
        self.beams = list(product(self.names, "ab"))
        self.whole = f"0:{bench['pixels']}"
        self.phases = defaultdict(list)
        for row in rows:
            self.phases[row["phase"]].append(row)
        self.open_rows = [row for row in rows if is_open(row, bench)]
        self.opened = {
            name: group[self.whole, self.whole]
            for name, group in by_masks(self.open_rows, bench).items()
            if name in self.names
        }
        self.histogram = np.sum([row["histogram"] for row in self.open_rows], axis=0)
        self.groups: dict[str, Any] = {}
        self.tables = switching.tables(self.phases["switch"], bench)
        every, kept = Counts(rows, bench), bench["windows"]
        width = 2e-12 * kept["background"] * kept["bin_ps"]
        self.beside = every.beside.sum()
        self.predicted = every.seen["a"] * every.seen["b"] @ every.dwell * width
        """The background counts that the singles would give."""

    def of(self, phase: str, name: str) -> dict[Any, Counts]:
        if phase not in self.groups:
            self.groups[phase] = by_masks(self.phases[phase], self.bench)
        return self.groups[phase].get(name, {})

    def failures(self, kind: str) -> Iterator[str]:
        """Name each failed control that touches these counts."""
        bench = self.bench
        for name, opened in self.opened.items():
            least = ALARM * opened.variance**0.5
            if opened.net < (least if opened.chance.sum() > 200 else -least):
                yield f"the window holds no peak in {name}"
        if kind == "subtracted" and self.has_false_background():
            yield "the background is not flat"
        for side in "ab":
            error, noise, rate = self.dead_time_error(side)
            off = max(error, -self.dead_time_span(side) - error)
            if rate and (off - ALARM * noise) * rate > 0.02 + 3 * self.flicker():
                yield (
                    f"the detector of side {side} is not linear in live time"
                    if bench["guard_ns"]
                    else f"the dead time of side {side} is not as stated"
                )
            seen, noise = self.leakage(side)
            if bench["leakage"].get(side, 0) > max(seen + ALARM * noise, 0):
                yield f"the mirrors of side {side} leak less than is stated"
            least = 2 * bench["acceptance"].get(side, 0)
            is_lit = seen - ALARM * noise > 0.02
            if side in bench["slm"] and (bench["slm"][side] < least or is_lit):
                yield f"the grating of side {side} is too coarse for its fibre"
        yield from switching.stuck(self.tables, bench)
        slants = {
            name: table.slant
            for name, table in self.tables.items()
            if abs(table.slant) > 1.6 * ALARM * table.noise
        }
        yield from switching.same_way(slants, bench)
        for name, side in self.beams:
            if self.clipped(name, side) > 0.03:
                yield f"a beam is clipped in {name}"
            fall, noise = self.coupling_fall(name, side)
            if fall - ALARM * noise > 0.25 + 2 * bench["coupling_tolerance"]:
                yield f"the coupling in {name} is not as stated"
            if (self.alignment_loss(name, side) or 0) > 0.2:
                yield f"a fibre is misaligned in {name}"

    def measured(self, kind: str) -> dict[str, bool]:
        """Say which controls have their counts. Only those can have passed."""
        peaks = [c for c in self.opened.values() if c.net > ALARM * c.variance**0.5]
        leaky = [side for side, stated in self.bench["leakage"].items() if stated]
        leaky += self.bench["slm"]
        profiles = [self.profile(*beam) for beam in self.beams]
        losses = [self.alignment_loss(*beam) for beam in self.beams]
        return {
            "peak": len(peaks) == len(self.names),
            "background": kind == "raw" or bool(self.without_pairs()),
            "linearity": all(self.dead_time_error(s)[1] < math.inf for s in "ab"),
            "leakage": all(self.leakage(side)[1] < math.inf for side in leaky),
            "beams": all(found and found[1] <= 0.005 for found in profiles),
            "coupling": all(self.coupling_fall(*beam)[1] > 0 for beam in self.beams),
            "alignment": not self.bench["acceptance"] or None not in losses,
        }

    def without_pairs(self) -> list[Document]:
        return [r for r in self.phases["background"] if r["distribution"] in self.names]

    def has_false_background(self) -> bool:
        side = self.bench["windows"]["background"]
        if self.open_rows:
            windows = self.histogram[:side], self.histogram[-side:]
            level = np.mean(windows)
            for part in (p for w in windows for p in np.array_split(w, min(side, 2))):
                noise = math.sqrt((level + ALARM) / len(part))
                if abs(part.mean() - level) > 0.05 * level + ALARM * noise:
                    return True
        least, beside = self.bench["background_ratio"][0], self.beside
        if (beside - ALARM * beside**0.5) * (least - 0.03) > self.predicted + ALARM**2:
            return True
        empty = Counts(self.without_pairs(), self.bench)
        noise = math.sqrt(empty.chance.sum() * (1 + 1 / empty.kappa))
        return bool(empty.peak.sum() < least * empty.chance.sum() - ALARM * noise)

    def flicker(self) -> float:
        """Return how far a linearity row differs from its repeat, capped at 1%."""
        batches: dict[int, dict[str, list[float]]] = {}
        for row in self.phases["linearity"]:
            repeats = batches.setdefault(row["batch"], {}).setdefault(row["mask_a"], [])
            repeats.append(row["singles_a"] + row["singles_b"])
        groups = [list(batch.values()) for batch in batches.values()]
        shares = (max(map(np.ptp, g)) / max(1, *map(max, g)) for g in groups)
        return min(max(shares, default=0), 0.01)

    def dead_time_span(self, side: str) -> float:
        most = dead_time(self.bench, side)
        return 1e-9 * max(most - self.bench["dead_time_least_ns"].get(side, most), 0)

    def dead_time_error(self, side: str) -> tuple[float, float, float]:
        """Two parts of a beam must give as many singles as both together and none."""
        moment = weight = brightest = 0.0
        dead, signs = dead_time(self.bench, side) * 1e-9, [1, -1, -1, 1]
        for name in self.names:
            if len(group := self.of("linearity", name)) == 4:
                order = sorted(
                    group, key=lambda masks: flags([masks[0]], self.bench).sum()
                )
                rates = np.array([group[masks].singles(side) for masks in order])
                dwells = np.array([group[masks].dwell.sum() for masks in order])
                variance = ((rates * (1 + rates * dead) + 1) / dwells).sum()
                moment -= (rates @ signs) * (rates**2 @ signs) / variance
                weight += (rates**2 @ signs) ** 2 / variance
                brightest = max(brightest, rates.max())
        if not weight:
            return 0, math.inf, 0
        return moment / weight, weight**-0.5, brightest

    def leakage(self, side: str) -> tuple[float, float]:
        """Return the share of the pairs that a closed DMD passes, and its error."""
        masks = ("", self.whole) if side == "a" else (self.whole, "")
        stated, passed, exposure, variance = self.bench["leakage"].get(side, 0), 0, 0, 1
        unmasked = [("", "")] * (len(self.bench["ports"]) > 2)
        for group in (self.of("leakage", name) for name in self.names):
            if group.keys() >= {masks, (self.whole, self.whole), *unmasked}:
                rate, spread = group[self.whole, self.whole].pairs()
                dark, live = group[masks], group[masks].live.sum()
                passed, exposure = passed + dark.net, exposure + rate * live
                for stray in (group[both] for both in unmasked):
                    scale = live / stray.live.sum()
                    passed -= stray.net * scale
                    variance += stray.variance * scale**2
                expected = stated * max(rate, 0) * live + dark.chance.sum()
                variance += max(dark.variance, expected) + spread * (stated * live) ** 2
        if exposure <= 0:
            return 0, math.inf
        return passed / exposure, variance**0.5 / exposure

    def profile(self, name: str, side: str) -> Any:
        """Return the share of a beam on each strip, and a dark strip's noise."""
        group = {masks[0]: counts for masks, counts in self.of("beam", name).items()}
        closed, pixels = group.pop("", None), self.bench["pixels"]
        spans = (2**power for power in range(pixels.bit_length() - 1))
        tilings = ([f"{i}:{i + n}" for i in range(0, pixels, n)] for n in spans)
        strips = next((own for own in tilings if group.keys() >= set(own)), None)
        if closed is None or strips is None:
            return None
        dark, dwell = closed.singles(side), closed.dwell.sum()
        light = np.maximum([group[strip].singles(side) - dark for strip in strips], 0)
        noise = math.sqrt(2 * (dark + 1 / dwell) / dwell)
        if light.max() <= 2 * ALARM * noise:
            return None
        efficiency = coupling(self.bench, name, side).reshape(len(strips), -1)
        true = light / efficiency.mean(axis=1)
        return true / true.sum(), noise / light.sum()

    def clipped(self, name: str, side: str) -> float:
        """Continue the beam's fall beyond each edge as a geometric series."""
        if (found := self.profile(name, side)) is None:
            return 0.0
        edges, inner = found[0][[0, -1]], found[0][[1, -2]]
        fall = np.minimum(edges / (inner + 3 * found[1]), 0.9)
        return float(edges @ (fall / (1 - fall)))

    def strip_entropy(self, name: str) -> float:
        """Return the entropy of Alice's pixel, with each strip evenly lit."""
        if (beam := self.profile(name, "a")) is None:
            return math.inf
        return entropy(beam[0]) + math.log2(self.bench["pixels"] / len(beam[0]))

    def coupling_fall(self, name: str, side: str) -> tuple[float, float]:
        """Compare pairs over the other side's singles, in the middle and outside."""
        table, beam = self.tables.get(name), self.profile(name, side)
        if table is None or beam is None or table.rates.shape != (3, 3):
            return 0.0, 0.0
        axis, herald = (0, "b") if side == "a" else (1, "a")
        light = np.mean([[c.singles(herald) for c in row] for row in table.cells], axis)
        light -= self.of("beam", name)["", ""].singles(herald)
        parts = np.array([[0, 1, 0], [1, 0, 1]])
        masks = parts @ flags(table.bands[axis], self.bench)
        masks = masks * np.repeat(beam[0], self.bench["pixels"] // len(beam[0]))
        pairs, singles = parts @ table.rates.sum(axis), parts @ light
        if min(*pairs, *singles, *masks.sum(1)) <= 0:
            return 0.0, 0.0
        stated = masks @ coupling(self.bench, name, side) / masks.sum(1)
        logs = np.log(pairs / singles) - table.slant**2 * np.log(stated)
        variances = parts @ table.variances.sum(axis) / pairs**2
        return logs[0] - logs[1], math.sqrt(variances.sum())

    def alignment_loss(self, name: str, side: str) -> float | None:
        """Return a lower limit on a fibre's loss, if scrambled masks measured it."""
        group = self.of("alignment", name)
        rates = {masks[0]: counts.singles(side) for masks, counts in group.items()}
        bright, dark = rates.pop(self.whole, 0), rates.pop("", 0)
        partners = {mask: complement(mask, self.bench) for mask in rates}
        both = [
            rates[m] + rates[p] for m, p in partners.items() if m < p and p in rates
        ]
        if len(both) < 4 or bright <= 2 * dark or not self.bench["acceptance"]:
            return None
        leak = (dark / bright) ** 0.5
        noise = (bright * group[self.whole, self.whole].dwell.sum()) ** -0.5
        kept = (2 * np.array(both) / bright - (1 + leak) ** 2) / (1 - leak) ** 2
        error = math.hypot(1.5 * kept.std(ddof=1) / len(kept) ** 0.5, 3.7 * 4 * noise)
        even = min(self.bench["acceptance"][side] / math.pi, 1.0)
        return 1 - even / max(kept.mean() - error, even)


def entropy(light: Any) -> float:
    shares = light[light > 0] / light.sum()
    return float(-shares @ np.log2(shares))


def tree_table(rows: Any, name: str, bench: Any) -> Any:
    """Return raw rates on the grid, spread evenly over the finest measured squares."""
    nodes: dict[Any, Any] = {}
    for row in (row for row in rows if row["node"] and row["distribution"] == name):
        nodes.setdefault(tuple(map(int, row["node"].split(","))), []).append(row)
    table = np.zeros((bench["pixels"],) * 2)
    alice, bob = (coupling(bench, name, side) for side in "ab")
    waiting = [(0, 0, bench["pixels"])]
    for a, b, span in waiting:
        quarters = list(product((a, a + span // 2), (b, b + span // 2), [span // 2]))
        if all(quarter in nodes for quarter in quarters):
            waiting += quarters
        elif (a, b, span) in nodes:
            counts = Counts(nodes[a, b, span], bench)
            efficiency = alice[a : a + span].sum() * bob[b : b + span].sum()
            rate = counts.peak.sum() / counts.live.sum()
            table[a : a + span, b : b + span] = rate / efficiency
    return table
