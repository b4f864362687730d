"""E_f against time and against resolution."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import LogLocator, NullFormatter

from ...core.certificate import total_ceiling
from ...core.certify import certify
from ...core.records import COUNT_KINDS, CountKind, Floats
from ...core.witness.leaves import Leaves
from ...sampling.estimate import ebits_from, leaf_entropy, resampled_sigma
from ..results.view import COUNTS, NothingToDraw, RunView
from .choice import Choice
from .run_figure import GREEN, STYLES, Panels, inches, new_panels, say, tree_title

TRIALS = 100
_THINNINGS = 7
_EARLY, _LATE = 0.05, 0.5
_ROOMY = 3.5
"""Inches. In a narrower panel, a claim takes a line of its own."""
_ESTIMATE = "Estimate of $E_f$ (ebits), no bound"
_NO_ESTIMATE = "not every distribution has counts"
_BARS = "Bars: \N{PLUS-MINUS SIGN}2\N{GREEK SMALL LETTER SIGMA}"
_ORDER = COUNT_KINDS[::-1]


def _time_unit(seconds: float) -> tuple[float, str]:
    return (3600.0, "Bench time (h)") if seconds > 7200 else (1.0, "Bench time (s)")


def _shown(view: RunView) -> list[CountKind]:
    """The counts whose estimate may be drawn."""
    kinds = [kind for kind in _ORDER if not view.is_withheld(kind)]
    if not kinds:
        raise NothingToDraw("the bound is withheld, and its estimate with it")
    return kinds


def _draw_estimates(axes: Axes, kind: CountKind, points: Sequence[Sequence]) -> None:
    """`points` are (abscissa, value, sigma)."""
    if points:
        x, value, sigma = np.array(points, float).T
        label = COUNTS[kind]
        axes.errorbar(x, value, 2 * sigma, capsize=2, label=label, **STYLES[kind])
    axes.grid(alpha=0.3)


def draw_bounds(
    axes: Axes, view: RunView, bounds: Mapping[CountKind, Sequence[float]]
) -> None:
    """`bounds` holds the certified ebits at each of the view's moments."""
    unit, label = _time_unit(view.bench_seconds)
    times = [moment.bench_seconds / unit for moment in view.moments]
    gap = " " if inches(axes) > _ROOMY else "\n"
    for kind in _ORDER:
        claim = certify(bounds[kind][-1]).claim()
        claim = "withheld" if view.is_withheld(kind) else claim
        axes.step(
            times,
            bounds[kind],
            where="post",
            label=f"{COUNTS[kind]}:{gap}{claim}",
            **STYLES[kind],
        )
    top = max(max(values) for values in bounds.values())
    if not top:
        say(axes, "nothing certified")
    axes.set(xlabel=label, ylabel="Certified $E_f$ (ebits)")
    axes.set_ylim(-0.03 * (top or 1), (1.4 if gap == " " else 1.7) * (top or 1))
    axes.set_xlim(0, 1.04 * times[-1] or 1)
    axes.locator_params(axis="x", nbins=5)
    axes.grid(alpha=0.3)
    axes.legend(loc="upper left", fontsize="small")


def certificate(view: RunView, choice: Choice) -> Panels:
    if not view.designs:
        raise NothingToDraw("no sweep has been finished")
    title = f"The certified lower bound, at {view.level}"
    (axes,) = new_panels(view, choice, title, (6.4, 3.8))
    bounds = {key: view.certified_so_far(key) for key in COUNT_KINDS}
    draw_bounds(axes, view, bounds)
    times = [moment.bench_seconds for moment in view.moments]
    first = next(
        (t for t, *ebits in zip(times, *bounds.values(), strict=True) if any(ebits)), 0
    )
    unit = _time_unit(times[-1])[0]
    # On a linear axis, an early bound's whole rise would hide in the corner.
    if 0 < first < _EARLY * times[-1]:
        axes.set(xlim=(0.5 * first / unit, 1.1 * times[-1] / unit), xscale="log")
        axes.xaxis.set_major_formatter("{x:g}")
    elif first > _LATE * times[-1]:
        axes.axvspan(0, first / unit, color="0.93", zorder=0)
        axes.text(
            first / unit / 2,
            0.3,
            "no bound until every\ndistribution is swept\nand its controls pass",
            transform=axes.get_xaxis_transform(),
            ha="center",
            va="center",
            fontsize="small",
        )
    return [axes]


def time(view: RunView, choice: Choice) -> Panels:
    # A scout's estimate is another quantity, and would not belong on the same curve.
    moments = [moment for moment in view.moments if not moment.is_scouting]
    if not moments:
        raise NothingToDraw("not every distribution has a finished sweep")
    points = {
        key: [(m.bench_seconds, *found) for m in moments if (found := m.estimate(key))]
        for key in _shown(view)
    }
    if not any(points.values()):
        raise NothingToDraw(_NO_ESTIMATE)
    whose = "The sweeps' estimate" if view.scouted else "The paper's estimate"
    title = f"{whose} as the run went on (no bound)"
    (axes,) = new_panels(view, choice, title, (6.4, 4.0))
    for key in points:
        _draw_estimates(axes, key, points[key])
    axes.set(xscale="log", xlabel="Bench time (s)", ylabel=_ESTIMATE)
    _plain_numbers(axes.xaxis)
    axes.legend(title=_BARS, fontsize="small", title_fontsize="small")
    return [axes]


def _plain_numbers(ruler: Axis) -> None:
    """Label a logarithmic axis, even one that spans less than a decade."""
    decades = np.ptp(np.log10(ruler.get_view_interval()))
    ruler.set_major_locator(LogLocator(subs=(1, 3) if decades < 2.5 else (1,)))
    ruler.set_major_formatter("{x:g}")
    ruler.set_minor_formatter(NullFormatter())


def _two_panels(view: RunView, choice: Choice, title: str) -> Panels:
    height, columns = (6.2, 1) if choice.is_narrow else (4.0, 2)
    return new_panels(view, choice, title, (7.6, height), 2, columns)


def thinned(
    trees: Sequence[Leaves], rng: np.random.Generator
) -> Iterator[tuple[float, Sequence[Leaves]]]:
    """The trees as measured, then with ever less time per leaf (given as its mean).

    Keeping each count with one probability leaves the Poisson counts of a shorter time.
    """
    leaves = sum(len(tree.partition) for tree in trees)
    counts = sum(tree.coincidences.sum() for tree in trees)
    # Down to about three counts per leaf, where the estimate's bias is plain.
    keep = min(3 * leaves / counts, 0.1) ** (1 / (_THINNINGS - 1))

    def thin(counts: Floats) -> Floats:
        return rng.binomial(counts.astype(int), keep).astype(float)

    for _ in range(_THINNINGS):
        yield sum(tree.seconds.sum() for tree in trees) / leaves, trees
        trees = [
            replace(
                tree,
                coincidences=thin(tree.coincidences),
                accidentals=thin(tree.accidentals),
                seconds=tree.seconds * keep,
            )
            for tree in trees
        ]


def errors(view: RunView, choice: Choice) -> Panels:
    if view.scouted:
        raise NothingToDraw("the ridge plan's estimate does not come from leaves")
    if view.estimate("raw") is None:
        raise NothingToDraw(_NO_ESTIMATE)
    kinds = _shown(view)
    rng, ceiling = np.random.default_rng(0), total_ceiling(view.calibration)
    stages = list(thinned(list(view.trees().values()), rng))
    title = "The paper's estimate on the final trees, with counts thinned (no bound)"
    left, right = _two_panels(view, choice, title)
    for key in kinds:
        points, redrawn = [], []
        for seconds, trees in stages:
            if found := ebits_from(ceiling, (leaf_entropy(t, key) for t in trees)):
                sigmas = (resampled_sigma(tree, key, TRIALS, rng) for tree in trees)
                points.append((seconds, *found))
                redrawn.append(math.hypot(*sigmas))
        _draw_estimates(left, key, points)
        times, _, propagated = np.reshape(points, (-1, 3)).T
        right.plot(times, propagated, **STYLES[key])[0].set_marker("")
        right.plot(times, redrawn, **STYLES[key])[0].set_linestyle("")
    for axes in (left, right):
        axes.set(xscale="log", xlabel="Mean time per leaf (s)")
    left.set_ylabel(_ESTIMATE)
    right.set(yscale="log", ylabel=r"$\sigma$ (ebits)")
    for ruler in (left.xaxis, right.xaxis, right.yaxis):
        _plain_numbers(ruler)
    right.grid(alpha=0.3)
    left.legend(title=_BARS, fontsize="small", title_fontsize="small")
    right.legend(right.lines[-2:], ("propagated", "Monte Carlo"), fontsize="small")
    return left, right


def resolution(view: RunView, choice: Choice) -> Panels:
    levels = {key: view.levels(key) for key in _shown(view)}
    if not (counted := max(levels.values(), key=len)):
        raise NothingToDraw(_NO_ESTIMATE)
    title = tree_title(view, "The trees cut off at each resolution")
    cost, gain = _two_panels(view, choice, title)
    sides, leaves = np.array(counted)[:, :2].T
    count = len(view.distributions)
    if len(view.calibration.layout.axes) > 1:
        cost.plot(sides, 2 * sides**4, ":", color="gray", label="2-D scan, $2N^4$")
    label = f"1-D scans, ${count}N^2$"
    cost.plot(sides, count * sides**2, "--", color="gray", label=label)
    cost.plot(sides, leaves, "D-", color=GREEN, markersize=4, label="leaves")
    cost.set(yscale="log", ylabel="Number of mask pairs")
    cost.grid(alpha=0.3)
    for key in levels:
        _draw_estimates(gain, key, [(side, *rest) for side, _, *rest in levels[key]])
    gain.axhline(0, color="gray", linewidth=0.8)
    gain.set_ylabel(_ESTIMATE)
    for axes in (cost, gain):
        axes.set_xscale("log", base=2)
        axes.set_xticks(sides, [f"{side:.0f}" for side in sides], fontsize="small")
        axes.set_xlabel("Maximum resolution $N$ (pixels)")
        axes.legend(fontsize="small")
    return cost, gain
