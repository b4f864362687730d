"""Add up a run's evidence, one sweep after another."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .header import Document
from .judge import Run
from .rows import Counts, is_open
from .spill import window_share
from .sweeps import Checked, checked, log_factor, sums

USES = ("plain", "sound", "wide")
"""All first bets are "plain". Those that diffraction cannot fool are "sound", and are
placed again on the counts of the "wide" window."""


class Evidence(NamedTuple):
    """What some sweeps say. Each array has a row for each distribution."""

    log_e: dict[str, Any]
    totals: dict[str, Any]
    largest: dict[str, float]
    """By distribution, the largest weight of a sound bet."""
    forms: frozenset[tuple[str, str | None]] = frozenset()
    """Each distribution, with each form of bet that it has had."""
    swept: frozenset[str] = frozenset()

    def plus(self, other: "Evidence") -> "Evidence":
        largest = {n: max(w, self.largest.get(n, 0)) for n, w in other.largest.items()}
        return Evidence(
            {use: self.log_e[use] + other.log_e[use] for use in USES},
            {use: self.totals[use] + other.totals[use] for use in USES},
            self.largest | largest,
            self.forms | other.forms,
            self.swept | other.swept,
        )


def candidates(bench: Document) -> Any:
    """Return the entropies at which the evidence is tabulated."""
    top = math.log2(bench["pixels"])
    return np.linspace(0, top, max(math.ceil(32 * top), 1) + 1)


def gather(run: Run, kind: str) -> Iterator[tuple[Evidence, Evidence]]:
    """Yield the evidence of the sweeps that count, and that of all accepted ones.

    They come once at the start, and again after each sweep.
    """
    bench, grid = run.bench, candidates(run.bench)
    known: dict[tuple[int, int], Checked] = {}

    def nothing() -> Evidence:
        log_e = {use: np.zeros((len(bench["names"]), len(grid))) for use in USES}
        return Evidence(log_e, {u: np.zeros((len(log_e[u]), 10)) for u in USES}, {})

    counted = measured = nothing()
    yield counted, measured
    histogram: Any = 0
    summed = run.first_row
    for sweep in run.sweeps:
        given, own = sweep.declaration, nothing()
        begins = sweep.end - len(sweep.rows)
        earlier = (row for row in run.rows[summed:begins] if is_open(row, bench))
        histogram = sum((np.array(row["histogram"]) for row in earlier), histogram)
        narrow, wide = Counts(sweep.rows, bench), Counts(sweep.rows, bench)
        summed = begins
        # Raw counts keep as many accidentals for each pair as their own window has.
        kept = bench["windows"]["peak"] / window_share(histogram, bench)
        wide.widen(sweep.rows, bench, kept if kind == "raw" else 0)
        opened = [is_open(row, bench) for row in sweep.rows]
        name, design = given["distribution"], given["design"]
        index, bets = bench["names"].index(name), [(design, given["stake"][kind])]
        if design.get("charged") and given.get("charged_stake"):
            second = {k: design["charged"][k] for k in ("unit", "weights", "centre")}
            bets.append((design | second, given["charged_stake"][kind]))
        for use, place in zip(USES, (0, *[len(bets) - 1] * 2), strict=True):
            (bet, stake), key = bets[place], (id(design), place)
            if key not in known:
                known[key] = checked(bet, kind, given, bench, grid)
            found = known[key]
            counts = wide if use == "wide" else narrow
            subtracts = use == "wide" or kind == "subtracted"
            if use == "plain" or found.form:
                own.log_e[use][index] = log_factor(
                    bet, stake, found.thetas, counts, kind, subtracts
                )
                own.totals[use][index] = sums(
                    bet, stake, found, counts, opened, kind, subtracts, bench
                )
        own = own._replace(
            largest={name: found.largest} if found.form else {},
            forms=frozenset([(name, found.form)]),
            swept=frozenset([name]),
        )
        counted = counted.plus(own) if sweep.counts else counted
        measured = measured.plus(own)
        yield counted, measured
