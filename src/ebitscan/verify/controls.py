"""The run's own tests of its assumptions. See docs/explanation/controls.md."""

import math
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np

from .documents import DISTRIBUTIONS, Counts, Run, coupling, dead_time, flags, is_open

ALARM = 4.5
CROSSED = ("x/kx", "y/ky", "x/y", "kx/ky")


class Controls:
    """Sorts a run's rows by phase, distribution and masks, and judges them."""

    def __init__(self, run: Run) -> None:
        self.run, self.bench = run, run.header["calibration"]
        self.whole = f"0:{self.bench['pixels']}"
        self.falls: dict[tuple[str, str], tuple[float, float]] = {}
        """What `switching` found of the coupling, and its errors."""
        self.all = Counts(run.rows, self.bench)
        self.groups: dict[Any, dict[Any, Any]] = {}
        for row in run.rows:
            masks = row["mask_a"], row["mask_b"]
            for phase in [row["phase"], *["open"] * is_open(row, self.bench)]:
                group = self.groups.setdefault((phase, row["distribution"]), {})
                group.setdefault(masks, []).append(row)
        width = (
            2e-12
            * self.bench["windows"]["background"]
            * self.bench["windows"]["bin_ps"]
        )
        self.predicted = (
            self.all.seen["a"] * self.all.seen["b"] @ self.all.dwell * width
        )

    def of(self, phase: str, name: str) -> dict[Any, Counts]:
        group = self.groups.get((phase, name), {})
        return {masks: Counts(rows, self.bench) for masks, rows in group.items()}

    def failures(self, kind: str, trees: dict[str, Any]) -> Iterator[str]:
        """Name each failed control that touches these counts."""
        for name in DISTRIBUTIONS:
            for opened in self.of("open", name).values():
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
                    if self.bench.get("guard_ns")
                    else f"the dead time of side {side} is not as stated"
                )
            seen, noise = self.leakage(side)
            if self.bench["leakage"].get(side, 0) > seen + ALARM * noise:
                yield f"the mirrors of side {side} leak less than is stated"
            for name in DISTRIBUTIONS:
                if self.clipped(name, side) > 0.03:
                    yield f"a beam is clipped in {name}"
                if self.alignment_loss(name, side) > 0.2:
                    yield f"a fibre is misaligned in {name}"
        yield from self.switching(trees)

    def has_false_background(self) -> bool:
        side = self.bench["windows"]["background"]
        kept = [r["histogram"] for r in self.run.rows if r["histogram"] is not None]
        if kept:
            histogram = np.sum(kept, axis=0)
            windows = histogram[:side], histogram[-side:]
            level = np.mean(windows)
            for part in (p for w in windows for p in np.array_split(w, min(side, 2))):
                noise = math.sqrt((level + ALARM) / len(part))
                if abs(part.mean() - level) > 0.05 * level + ALARM * noise:
                    return True
        least, beside = (
            self.bench.get("background_ratio", [1])[0],
            self.all.beside.sum(),
        )
        if (beside - ALARM * beside**0.5) * (least - 0.03) > self.predicted + ALARM**2:
            return True
        empty = Counts(
            [r for r in self.run.rows if r["phase"] == "background"], self.bench
        )
        noise = math.sqrt(empty.chance.sum() * (1 + 1 / empty.kappa))
        return bool(empty.peak.sum() < least * empty.chance.sum() - ALARM * noise)

    def flicker(self) -> float:
        """Return the largest share by which a linearity row differs from its repeat."""
        batches: dict[int, dict[str, list[float]]] = {}
        for row in (row for row in self.run.rows if row["phase"] == "linearity"):
            repeats = batches.setdefault(row["batch"], {}).setdefault(row["mask_a"], [])
            repeats.append(row["singles_a"] + row["singles_b"])
        groups = [list(batch.values()) for batch in batches.values()]
        return max(
            (max(map(np.ptp, g)) / max(1, *map(max, g)) for g in groups), default=0
        )

    def dead_time_span(self, side: str) -> float:
        most = dead_time(self.bench, side)
        return 1e-9 * max(
            most - self.bench.get("dead_time_least_ns", {}).get(side, most), 0
        )

    def dead_time_error(self, side: str) -> tuple[float, float, float]:
        """Two parts of a beam must give as many singles as both together and none."""
        moment = weight = brightest = 0.0
        dead, signs = dead_time(self.bench, side) * 1e-9, [1, -1, -1, 1]
        for name in DISTRIBUTIONS:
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
        return (
            (moment / weight, weight**-0.5, brightest) if weight else (0, math.inf, 0)
        )

    def leakage(self, side: str) -> tuple[float, float]:
        """Return the share of the pairs that a closed DMD passes, and its error."""
        masks = ("", self.whole) if side == "a" else (self.whole, "")
        stated, passed, exposure, variance = self.bench["leakage"].get(side, 0), 0, 0, 1
        for group in (self.of("leakage", name) for name in DISTRIBUTIONS):
            if masks in group and (self.whole, self.whole) in group:
                dark, (rate, spread) = (
                    group[masks],
                    group[self.whole, self.whole].pairs(),
                )
                live = dark.live.sum()
                passed, exposure = passed + dark.net, exposure + rate * live
                expected = stated * max(rate, 0) * live + dark.chance.sum()
                variance += max(dark.variance, expected) + spread * (stated * live) ** 2
        return (
            (passed / exposure, variance**0.5 / exposure)
            if exposure > 0
            else (0, math.inf)
        )

    def profile(self, name: str, side: str) -> Any:
        """Return the share of a beam on each strip, and a dark strip's noise."""
        group = {masks[0]: counts for masks, counts in self.of("beam", name).items()}
        closed, pixels = group.pop("", None), self.bench["pixels"]
        spans = (2**power for power in range(pixels.bit_length() - 1))
        tilings = (
            [f"{i}:{i + span}" for i in range(0, pixels, span)] for span in spans
        )
        strips = next(
            (tiling for tiling in tilings if group.keys() >= set(tiling)), None
        )
        if closed is None or strips is None:
            return None
        dark, dwell = closed.singles(side), closed.dwell.sum()
        light = np.maximum([group[strip].singles(side) - dark for strip in strips], 0)
        noise = math.sqrt(2 * (dark + 1 / dwell) / dwell)
        if light.max() <= 2 * ALARM * noise:
            return None
        true = light / coupling(self.bench, name, side).reshape(len(strips), -1).mean(
            axis=1
        )
        return true / true.sum(), noise / light.sum()

    def clipped(self, name: str, side: str) -> float:
        """Continue the beam's fall beyond each edge as a geometric series."""
        if (found := self.profile(name, side)) is None:
            return 0.0
        edges, inner = found[0][[0, -1]], found[0][[1, -2]]
        fall = np.minimum(edges / (inner + 3 * found[1]), 0.9)
        return float(edges @ (fall / (1 - fall)))

    def switching(self, trees: dict[str, Any]) -> Iterator[str]:
        """Judge the tables of three bands by three."""
        dependence, noise, direction = {}, {}, {n: slant(t) for n, t in trees.items()}
        for name in (*DISTRIBUTIONS, *CROSSED):
            group = self.of("switch", name)
            bands = [sorted({m[i] for m in group}, key=start_of) for i in (0, 1)]
            if not group or len(group) < len(bands[0]) * len(bands[1]):
                continue
            cells = [[group[a, b] for b in bands[1]] for a in bands[0]]
            rates, variances = np.transpose(
                [[c.pairs() for c in r] for r in cells], (2, 0, 1)
            )
            if rates.sum() <= ALARM * variances.sum() ** 0.5:
                continue
            shares, noise[name] = (
                rates / rates.sum(),
                variances.sum() ** 0.5 / rates.sum(),
            )
            dependence[name] = (
                abs(shares - np.outer(shares.sum(1), shares.sum(0))).sum() / 2
            )
            found = slant(np.maximum(rates, 0))
            direction[name] = found * (abs(found) > 1.6 * ALARM * noise[name])
            for side in "ab" * (name not in CROSSED and rates.shape == (3, 3)):
                fall, error = self.coupling_fall(
                    name, side, bands, cells, rates, variances
                )
                self.falls[name, side] = fall, error
                if fall - ALARM * error > 0.25 + 2 * self.bench["coupling_tolerance"]:
                    yield f"the coupling in {name} is not as stated"
        beams = [self.profile(name, side) for name in DISTRIBUTIONS for side in "ab"]
        self.are_conclusive = all(beam and beam[1] <= 0.005 for beam in beams) and all(
            {name, own} <= noise.keys()
            and 3 * noise[name] + 0.02 <= max(0.75 * dependence[own], 0.2)
            for name, own in ((name, name.split("/")[0]) for name in CROSSED)
        )
        for name in dependence.keys() & CROSSED:
            own = dependence.get(name.split("/")[0], math.inf)
            if dependence[name] > max(own / 3, 3 * noise[name] + 0.02):
                yield f"the optics do not switch between {name}"
        for axis in "" if self.bench.get("same_direction") else "xy":
            both = direction.get(axis, 0), direction.get(f"k{axis}", 0)
            if min(both) > 0.3 or max(both) < -0.3:
                yield f"both bases are correlated the same way along {axis}"

    def coupling_fall(
        self, name: str, side: str, bands: Any, cells: Any, rates: Any, variances: Any
    ) -> tuple[float, float]:
        """Compare pairs over the other side's singles, in the middle and outside."""
        if (beam := self.profile(name, side)) is None:
            return 0.0, 0.0
        axis, herald = (0, "b") if side == "a" else (1, "a")
        light = np.mean([[cell.singles(herald) for cell in row] for row in cells], axis)
        light -= self.of("beam", name)["", ""].singles(herald)
        parts = np.array([[0, 1, 0], [1, 0, 1]])
        masks = parts @ flags(bands[axis], self.bench)
        masks = masks * np.repeat(beam[0], self.bench["pixels"] // len(beam[0]))
        pairs, singles = parts @ rates.sum(axis), parts @ light
        if min(*pairs, *singles, *masks.sum(1)) <= 0:
            return 0.0, 0.0
        stated = masks @ coupling(self.bench, name, side) / masks.sum(1)
        logs = np.log(pairs / singles) - slant(np.maximum(rates, 0)) ** 2 * np.log(
            stated
        )
        return logs[0] - logs[1], math.sqrt(
            (parts @ variances.sum(axis) / pairs**2).sum()
        )

    def open_loss(self, name: str, sigmas: float) -> float:
        """Return a limit on what open mirrors lose: the pairs outside the band."""
        if "acceptance" not in (bench := self.bench):
            return 0.0
        cone, is_round = min(bench["acceptance"].values()), bench["cone"] == "round"
        places, total = abs(np.arange(bench["pixels"]) + 0.5 - bench["pixels"] / 2), 0.0
        for axis in "xy" if is_round else name[-1]:
            reach = cone / 2 ** (is_round / 2) / bench["pixel_product"][axis] - 1 / cone
            inside, whole = places < reach, places >= 0
            other = axis if "k" in name else f"k{axis}"
            if inside.all():
                continue
            group = {
                flags([*m], bench).tobytes(): c
                for m, c in self.of("band", other).items()
            }
            wanted = (whole, whole), (~inside, whole), (inside, ~inside)
            found = [group.get(np.array(masks).tobytes()) for masks in wanted]
            rates, variances = np.transpose(
                [c.pairs(sigmas**2) if c else (0, 0) for c in found]
            )
            if None in found or rates[0] <= 0:
                return 1.0
            share = max(rates[1:].sum() / rates[0], 0)
            error = math.sqrt(variances[1:].sum() + share**2 * variances[0]) / rates[0]
            curves = (coupling(bench, other, side) for side in "ab")
            total += (share + sigmas * error) * math.prod(
                c.max() / c.min() for c in curves
            )
        return min(total, 1.0)

    def alignment_loss(self, name: str, side: str) -> float:
        """Return a lower limit on a fibre's loss, from scrambled masks' singles."""
        group = {
            masks[0]: counts for masks, counts in self.of("alignment", name).items()
        }
        opened, closed = group.pop(self.whole, None), group.pop("", None)
        rates = {
            flags([m], self.bench).tobytes(): c.singles(side) for m, c in group.items()
        }
        partners = {mask: bytes(1 - flag for flag in mask) for mask in rates if mask[0]}
        both = [
            rates[m] + rates[other] for m, other in partners.items() if other in rates
        ]
        if len(both) < 4 or not (opened and closed and "acceptance" in self.bench):
            return 0.0
        if (bright := opened.singles(side)) <= 2 * closed.singles(side):
            return 0.0
        leak, noise = (
            (closed.singles(side) / bright) ** 0.5,
            (bright * opened.dwell.sum()) ** -0.5,
        )
        kept = (2 * np.array(both) / bright - (1 + leak) ** 2) / (1 - leak) ** 2
        error = math.hypot(1.5 * kept.std(ddof=1) / len(kept) ** 0.5, 3.7 * 4 * noise)
        even = min(self.bench["acceptance"][side] / math.pi, 1.0)
        return 1 - even / max(kept.mean() - error, even)


def start_of(mask: str) -> int:
    return int(mask.split(":")[0])


def slant(table: Any) -> float:
    """Return the correlation coefficient of a table's row and column numbers."""
    spread = np.cov(
        np.indices(table.shape).reshape(2, -1), aweights=table.ravel(), ddof=0
    )
    scale = math.sqrt(spread[0, 0] * spread[1, 1])
    return spread[0, 1] / scale if scale > 1e-12 else 0.0


def tree_table(rows: Any, name: str, bench: Any) -> Any:
    """Return raw rates on the grid, spread evenly over the finest measured squares."""
    nodes: dict[Any, Any] = {}
    for row in rows:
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
            table[a : a + span, b : b + span] = (
                counts.peak.sum() / counts.live.sum() / efficiency
            )
    return table
