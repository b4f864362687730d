"""Find the coincidence peak in the whole histogram, and lay the windows around it."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.special import xlogy

from ...core.records import NAMES, SIDES, Windows
from ...core.records.layout import basis_of
from ..backends.streams import Plan
from .context import CalibrationContext, Counts, on_side
from .findings import Finding

_WIDEST_NS, _FLANK_NS, _LEAST_GAP_NS, _LEAST_SIDE_NS = 8.0, 8.0, 1.5, 1.0
_TAIL = 0.05
"""The most of the peak that the window leaves out on each side."""
_LEAST_EVIDENCE = 25.0
"""A log likelihood ratio that no flat histogram reaches by chance."""
_LEAST_HEIGHT = 1.1
"""Over its surroundings. A sloping background stays below this."""
_MOST_SINGLES = 2e6
_UNEVEN = 0.05
_EQUAL_BASES, _EQUAL_SIDES = 0.8, 0.5
"""The least ratios of singles that coatings and detectors could explain."""

Histogram = NDArray[np.int64]


def peak_step(
    context: CalibrationContext,
    seconds: float,
    keep_windows: bool,
    names: Sequence[str] = (),
) -> Plan[Finding]:
    """With `keep_windows`, the bench's own windows are judged as well.

    `names` holds one distribution for each basis to look at; by default both. The off
    ports count only once their delays are known.
    """
    names = names or context.bases
    bin_ns = context.bench.hydraharp.driver.bin_ps / 1000
    before, used = context.windows(), context.bench.hydraharp.windows()

    def measure() -> Plan[Finding]:
        if context.knows_delays:
            context.count_everywhere()
        wanted = [(name, context.open, context.open, seconds / 2) for name in names]
        if not keep_windows:
            # The peak may lie elsewhere when a detector counts less, as in a sweep.
            dimmed = [(side, context.attenuator(side)[0]) for side in SIDES]
            wanted = [(name, a, b, seconds / 4) for name, a, b, _ in wanted]
            far = context.momentum
            wanted += [on_side(far, *own, context.open, seconds / 4) for own in dimmed]
        counts = yield from context.measure(wanted)
        finding = _judge(counts, names, bin_ns, before[3])
        if keep_windows and finding.entries:
            _judge_windows(finding, counts, used)
        return finding

    context.keep_whole_histogram()
    finding = yield from context.run("peak", measure)
    found = finding.entries.get("windows")
    context.set_windows(found.values() if found else before)
    return finding


def locate(histogram: Histogram, bin_ns: float) -> tuple[int, int] | None:
    """The bins that hold all but the tails of the strongest peak, if there is one."""
    bins, best = len(histogram), (_LEAST_EVIDENCE, 0, 0, 0.0)
    running = np.concatenate(([0], np.cumsum(histogram)))
    width = 1
    while width == 1 or (width * bin_ns <= _WIDEST_NS and 8 * width < bins):
        start = np.arange(bins - width + 1)
        flank = max(2 * width, round(_FLANK_NS / bin_ns))
        offsets = [-2 * width - flank, -2 * width, 3 * width, 3 * width + flank]
        edges = np.clip(np.add.outer(offsets, start), 0, bins)
        beside = (running[edges[1::2]] - running[edges[::2]]).sum(axis=0)
        room = (edges[1::2] - edges[::2]).sum(axis=0)
        inside = running[start + width] - running[start]
        level = np.maximum(inside + beside, 1) / (width + room)
        evidence = xlogy(inside, inside / (width * level))
        evidence += xlogy(beside, beside / (room * level))
        evidence[inside * room <= _LEAST_HEIGHT * beside * width] = 0
        at = int(evidence.argmax())
        best = max(best, (float(evidence[at]), at, width, beside[at] / room[at]))
        width *= 2
    _, at, width, floor = best
    if not width:
        return None
    first = max(at - 2 * width, 0)
    share = np.cumsum(histogram[first : at + 3 * width] - floor)
    if share[-1] <= 0:
        return at, at + width
    low, high = (int(np.argmax(share > q * share[-1])) for q in (_TAIL, 1 - _TAIL))
    return first + low, first + high + 1


def no_peak(basis: str, histogram_ns: float) -> str:
    return (
        f"There are no coincidences in {basis} above the background, from 0 to "
        f"{histogram_ns:.0f} ns. Check the pump, the beam blocks, the alignment and "
        "lab.hydraharp.sync_offset_ps."
    )


def _judge(
    counts: Counts, names: Sequence[str], bin_ns: float, background_ns: float
) -> Finding:
    finding, spans, bases = Finding(), [], [basis_of(name) for name in names]
    for row, basis in enumerate(bases):
        rates = {side: counts.singles(side)[row] for side in SIDES}
        finding.facts.append(
            f"Singles in {basis}: {rates['a']:,.0f} and {rates['b']:,.0f} a second."
        )
        for side, rate in rates.items():
            if rate == 0:
                finding.problems.append(
                    f"{NAMES[side]}'s detector counts nothing in {basis}. Check its "
                    "power, its cable, the pulses' polarity and the discriminator."
                )
            elif rate > _MOST_SINGLES:
                finding.advice.append(
                    f"{NAMES[side]}'s detector counts over 2 million a second in "
                    f"{basis}, more than most avalanche diodes bear. Dim the pump."
                )
        if span := locate(counts.histograms[row], bin_ns):
            spans.append(span)
        elif all(rates.values()):
            finding.problems.append(no_peak(basis, counts.histograms.shape[1] * bin_ns))
    if not finding.problems:
        _compare_singles(finding, counts, bases)
        found = (locate(dimmed, bin_ns) for dimmed in counts.histograms[len(names) :])
        spans += filter(None, found)
        opened = slice(len(names))
        counts = Counts(counts.rows.select(opened), counts.histograms[opened])
        _lay_windows(finding, counts, spans, bin_ns, background_ns)
    return finding


def _compare_singles(finding: Finding, counts: Counts, bases: Sequence[str]) -> None:
    """Every photon should reach its detector, whichever path it takes."""
    rates = np.array([counts.singles(side)[: len(bases)] for side in SIDES])
    noise = 4 / np.sqrt(rates.min() * counts.rows.dwell[0])
    shares = rates.min(axis=1) / rates.max(axis=1)
    if shares.min() + noise < _EQUAL_BASES:
        worst = int(shares.argmin())
        finding.warnings.append(
            f"{NAMES[SIDES[worst]]} counts {1 - shares[worst]:.0%} fewer singles in "
            f"{bases[rates[worst].argmin()]} than in the other basis. That lost light "
            "may cost the bound. Align the path, or widen the fibres' cone."
        )
    totals = rates.sum(axis=1)
    if totals.min() / totals.max() + noise < _EQUAL_SIDES:
        finding.advice.append(
            f"{NAMES[SIDES[totals.argmin()]]} counts only "
            f"{totals.min() / totals.max():.0%} of the other side's singles. Align "
            "that fibre, or look for stray light in the other arm."
        )


def _lay_windows(
    finding: Finding,
    counts: Counts,
    spans: list[tuple[int, int]],
    bin_ns: float,
    background_ns: float,
) -> None:
    low, high = min(s[0] for s in spans), max(s[1] for s in spans)
    delay, width = (low + high) / 2 * bin_ns, high - low
    gap = max(width, round(_LEAST_GAP_NS / bin_ns))
    room = min(low, counts.histograms.shape[1] - high) - gap
    if room * bin_ns < _LEAST_SIDE_NS:
        finding.problems.append(
            f"The peak, at {delay:.2f} ns, is too near the histogram's end to have "
            "background on both sides. Move it with lab.hydraharp.sync_offset_ps."
        )
        return
    side = min(room, max(1, round(background_ns / 2 / bin_ns)))
    windows = Windows(bin_ns * 1000, low - gap - side, side, gap, width)
    finding.entries["windows"] = {
        "delay_ns": round(delay, 4),
        "window_ns": round(width * bin_ns, 4),
        "gap_ns": round(gap * bin_ns, 4),
        "background_ns": round(2 * side * bin_ns, 4),
    }
    peak, background = windows.count(_kept(counts, windows))
    finding.facts.append(
        f"The peak is at {delay:.2f} ns. A window of {windows.window_ns:.3g} ns holds "
        f"{peak.sum() / counts.rows.dwell.sum():,.0f} coincidences a second, "
        f"{background.sum() / windows.kappa / peak.sum():.0%} of them accidental."
    )
    if width > 2 * max(b - a for a, b in spans):
        finding.advice.append(
            "The peak moves between the bases, or with the rate, so the window is "
            "wide. Match the paths, or dim the pump."
        )
    if not _is_flat(_kept(counts, windows).sum(axis=0), side):
        finding.warnings.append(
            "The background beside the peak is not flat, so the subtracted figure may "
            "be too high. Look for reflections or a pulsed pump, or quote the raw one."
        )


def _kept(counts: Counts, windows: Windows) -> Histogram:
    return counts.histograms[:, windows.first_bin : windows.first_bin + windows.bins]


def _is_flat(kept: Histogram, side: int) -> bool:
    # A steady slope cancels between the two sides, so they are folded together.
    folded = kept[:side] + kept[-side:][::-1]
    parts = np.array_split(folded, min(side, 8))
    level = folded.mean()
    return all(
        abs(part.mean() - level)
        <= _UNEVEN * level + 5 * np.sqrt((level + 1) / len(part))
        for part in parts
    )


def _judge_windows(finding: Finding, counts: Counts, used: Windows) -> None:
    best = Windows.around(used.bin_ps, *finding.entries["windows"].values())
    pairs = []
    for windows in (used, best):
        peak, background = windows.count(_kept(counts, windows))
        pairs.append(peak - background / windows.kappa)
    if (pairs[0] < 0.5 * pairs[1]).any():
        finding.problems.append(
            "The coincidence window misses most of the peak. Run ebitscan calibrate, "
            f"or set windows.delay_ns = {finding.entries['windows']['delay_ns']:g}."
        )
