"""Certified ebits against bench time, in whole simulated runs on seed 1.

With a path as its argument, it also draws the manual's picture there.
"""

import sys

from bluesky import RunEngine
from matplotlib.figure import Figure

from ebitscan import load_bench
from ebitscan.app.cli.page_schema import cheap_page_checks
from ebitscan.callbacks import Witness
from ebitscan.plans import quadtree_scan, ridge_scan

LABELS = {60: "1 min", 300: "5 min", 3600: "1 h", 10800: "3 h", 108000: "30 h"}
RIDGE_TIMES = [60, 108, 300, 900, 3600]
CURVES = {
    "ridge plan, fibre": (ridge_scan, "fibre", RIDGE_TIMES),
    "ridge plan, ideal optics": (ridge_scan, "reference", RIDGE_TIMES),
    "quad-tree, ideal optics": (
        quadtree_scan,
        "reference",
        [3600, 7200, 18000, 108000],
    ),
}
LIMITS = {"limit with the fibre": 7.072, "ideal limit": 7.623}


def certified(plan, bench, seconds):
    witness = Witness()
    with cheap_page_checks():
        RunEngine()(plan(load_bench(bench, 1), seconds), witness)
    return witness.result.subtracted.certified


def draw(curves, path):
    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    for name, limit in LIMITS.items():
        axes.axhline(limit, color="0.5", linestyle="--", linewidth=1)
        axes.text(108000, limit + 0.08, name, color="0.35", ha="right")
    styles = zip(("#0072B2", "#D55E00", "#009E73"), "os^", strict=True)
    for (name, ebits), (colour, marker) in zip(curves.items(), styles, strict=True):
        axes.semilogx(CURVES[name][2], ebits, color=colour, marker=marker, label=name)
    axes.set_xticks(list(LABELS), list(LABELS.values()))
    axes.set_xticks([], minor=True)
    axes.set(
        title="Simulated benches, accidentals subtracted",
        xlabel="bench time",
        ylabel="certified at 99% (ebits)",
        ylim=(-0.2, 8.3),
    )
    axes.legend(loc="lower right", frameon=False)
    figure.savefig(path, dpi=110)


def main():
    curves = {}
    for name, (plan, bench, times) in CURVES.items():
        curves[name] = [certified(plan, bench, seconds) for seconds in times]
        pairs = zip(times, curves[name], strict=True)
        print(name, *(f"{t} s: {ebits:.2f};" for t, ebits in pairs), flush=True)
    for path in sys.argv[1:]:
        draw(curves, path)


if __name__ == "__main__":
    main()
