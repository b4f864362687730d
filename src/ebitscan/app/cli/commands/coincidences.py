"""Count coincidences and accidentals in a PicoQuant .phu or .ptu file.

With no options, this lists the file's curves or channels. Times are written 500ps, 1ns
or 2us, and a negative one as --delay=-5ns.
"""

import argparse
import json
import logging
import math
import re
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ....core.errors import InputError

if TYPE_CHECKING:
    from ....analysis.files.picoquant import Curve, TimeTags
    from ....drivers.timetags.windows import Window

logger = logging.getLogger(__name__)

ACTIVITY = "Reading the file"
UNITS = {"ps": 1e-12, "ns": 1e-9, "us": 1e-6, "µs": 1e-6, "ms": 1e-3}
LONGEST = 10e-3
DEFAULT_WINDOW = 1e-9


def signed_time(text: str) -> float:
    written = re.fullmatch(r"([-+]?(?:\d+\.?\d*|\.\d+))\s*(\w*)", text.strip().lower())
    if written is None or (written[2] not in UNITS and float(written[1])):
        raise argparse.ArgumentTypeError(f"{text!r} is not a time such as 500ps or 1ns")
    seconds = float(written[1]) * UNITS.get(written[2], 0.0)
    if abs(seconds) > LONGEST:
        raise argparse.ArgumentTypeError(f"{text} is above the limit of 10ms")
    return seconds


def width(text: str) -> float:
    if (seconds := signed_time(text)) <= 0:
        raise argparse.ArgumentTypeError(f"{text} is not a positive time")
    return seconds


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", type=Path)
    source = parser.add_mutually_exclusive_group()
    source.add_argument(
        "--channels",
        nargs=2,
        type=str.lower,
        metavar=("START", "STOP"),
        help="of a .ptu file: 'sync', or an input's number from 0",
    )
    source.add_argument(
        "--curve", type=int, help="of a .phu file, from 0 (default: the only one used)"
    )
    add(
        "--delay",
        type=signed_time,
        help="the window's centre, stop minus start (default: the histogram's peak)",
    )
    add("--window", type=width, help="its width (default: 1ns)")
    add(
        "--background-offset",
        type=signed_time,
        metavar="TIME",
        help="from the window's centre to the background's (default: the two widths)",
    )
    add(
        "--background-window",
        type=width,
        metavar="TIME",
        help="the background's width (default: the window's)",
    )
    add("--histogram", type=Path, metavar="NEW.csv", help="save the delays' histogram")
    add(
        "--span",
        type=width,
        default=100e-9,
        help="a .ptu histogram's reach to either side (default: 100ns)",
    )
    add("--bin", type=width, default=100e-12, help="its bin width (default: 100ps)")
    add("--json", action="store_true", help="print the result as JSON")


def execute(args: argparse.Namespace) -> int:
    from ....analysis.files.limits import naming
    from ....analysis.files.picoquant import open_recording

    if args.histogram and args.histogram.exists():
        raise InputError(f"{args.histogram} exists already; choose another name")
    with naming(args.file):
        recording = open_recording(args.file)
        if isinstance(recording, list):
            facts = _from_curves(recording, args)
        else:
            facts = _from_tags(recording, args)
    print(json.dumps(facts) if args.json else "\n".join(_lines(facts)))
    return 0


def _wants_counts(args: argparse.Namespace) -> bool:
    names = "channels curve delay window background_offset background_window histogram"
    return any(getattr(args, name) is not None for name in names.split())


def _from_curves(curves: "list[Curve]", args: argparse.Namespace) -> dict[str, Any]:
    if args.channels:
        raise InputError("a histogram file has no time tags; pick with --curve")
    listed = [
        {
            "curve": i,
            "input": curve.channel,
            "counts": int(curve.counts.sum(dtype="int64")),
            "bins": curve.counts.size,
            "bin_ps": _ps(curve.tick),
            "seconds": curve.seconds,
            "sync_rate": curve.sync_rate,
            "input_rate": curve.input_rate,
        }
        for i, curve in enumerate(curves)
    ]
    if not _wants_counts(args):
        return {"curves": listed}
    used = [i for i, curve in enumerate(curves) if curve.counts.any()]
    index = used[0] if args.curve is None and len(used) == 1 else args.curve
    if index not in range(len(curves)):
        raise InputError(
            f"pick one of its {len(curves)} curves with --curve, counting from 0; "
            f"those with data are {used}"
        )
    if used and index not in used:
        logger.warning("curve %d is empty; those with data are %s", index, used)
    return listed[index] | _from_curve(curves[index], args)


def _from_curve(curve: "Curve", args: argparse.Namespace) -> dict[str, Any]:
    from ....analysis.files.pulses import pulse_period

    delay = _use_histogram(curve.counts, 0.0, curve.tick, args)
    bins = max(round((args.window or DEFAULT_WINDOW) / curve.tick), 1)
    period = pulse_period(curve.counts, delay / curve.tick, bins)
    period = period and period * curve.tick
    # The side peak before the main one serves if the histogram ends too soon.
    if period and (delay + period) / curve.tick + bins > curve.counts.size:
        period = -period
    windows = _windows(delay, curve.tick, args, period)
    counts = [curve.count(window) for window in windows]
    _save_histogram(curve.counts, 0.0, curve.tick, args.histogram)
    return _counted(windows, counts, curve.tick, period)


def _from_tags(tags: "TimeTags", args: argparse.Namespace) -> dict[str, Any]:
    from ....analysis.files.picoquant import MAX_BINS
    from ....drivers.timetags.correlation import (
        count_pairs,
        count_photons,
        delay_histogram,
    )
    from ....drivers.timetags.t2 import SYNC
    from ....drivers.timetags.windows import Window

    totals = count_photons(tags.photons())
    names = {"sync" if number == SYNC else str(number): number for number in totals}
    photons = {name: totals[number] for name, number in names.items()}
    facts = {"records": tags.records, "seconds": tags.seconds, "photons": photons}
    if not _wants_counts(args):
        return facts
    if tags.sync_period is not None and "sync" in (args.channels or ()):
        if args.channels[0] != "sync" or args.channels[1] not in names:
            raise InputError(
                "a T3 file times its photons from the sync, so give --channels sync "
                f"and then one of: {', '.join(names) or 'none'}"
            )
        return facts | _from_curve(tags.after_sync(names[args.channels[1]]), args)
    if len(set(args.channels or ()) & set(names)) != 2:
        raise InputError(
            "pick two different channels with --channels; those with photons are: "
            + (", ".join(names) or "none")
        )
    channels = names[args.channels[0]], names[args.channels[1]]
    if SYNC in channels and tags.sync_divider != 1:
        logger.warning("only one in %d sync events was kept", tags.sync_divider)
    delay = args.delay
    if delay is None or args.histogram:
        step = max(round(args.bin / tags.tick), 1)
        span = Window.around(delay or 0.0, 2 * args.span, tags.tick)
        if not 1 <= span.width // step <= MAX_BINS:
            raise InputError(f"--span and --bin must give from 1 to {MAX_BINS:,} bins")
        histogram = delay_histogram(tags.photons(), channels, span, step)
        scale = span.start * tags.tick, step * tags.tick
        delay = _use_histogram(histogram, *scale, args)
    period = _period_of_tags(tags, channels, delay, args.window or DEFAULT_WINDOW)
    windows = _windows(delay, tags.tick, args, period)
    counts = count_pairs(tags.photons(), channels, windows)
    if args.histogram:
        _save_histogram(histogram, *scale, args.histogram)
    return facts | _counted(windows, counts, tags.tick, period)


def _period_of_tags(
    tags: "TimeTags", channels: tuple[int, int], delay: float, window: float
) -> float | None:
    """The pulse period in seconds, from the first few million records."""
    from ....analysis.files.pulses import LONGEST_REACH, REACH, pulse_period
    from ....drivers.timetags.correlation import delay_histogram
    from ....drivers.timetags.windows import Window

    step = max(round(window / tags.tick / 8), 1)
    reach = max(min(REACH * window, LONGEST_REACH), window, tags.tick)
    span = Window.around(delay, 2 * reach, tags.tick)
    histogram = delay_histogram(islice(tags.photons(), 8), channels, span, step)
    centre = (delay / tags.tick - span.start) / step
    period = pulse_period(histogram, centre, max(round(window / tags.tick / step), 1))
    return period and period * step * tags.tick


def _use_histogram(
    counts: Any, start: float, step: float, args: argparse.Namespace
) -> float:
    """The delay that was given, or else the one whose window holds the most."""
    import numpy as np

    if args.delay is not None:
        return float(args.delay)
    if not counts.any():
        raise InputError("the histogram is empty, so it has no peak; give --delay")
    bins = min(max(round((args.window or DEFAULT_WINDOW) / step), 1), counts.size)
    running = np.append(0, np.cumsum(counts, dtype=np.int64))
    sums = running[bins:] - running[:-bins]
    # A peak narrower than the window ties many places: take the middle one.
    best = np.flatnonzero(sums == sums.max())
    best = best[best < best[0] + bins]
    delay = start + (int(best[best.size // 2]) + bins / 2) * step
    logger.warning(
        "using the peak at %.12gps. For the cells of a table, give all files the same "
        "--delay: a peak found in noise inflates the count",
        _ps(delay),
    )
    return delay


def _windows(
    delay: float, tick: float, args: argparse.Namespace, period: float | None
) -> "list[Window]":
    """The window, the background and, with a pulse `period`, the next side peak."""
    from ....drivers.timetags.windows import Window, peak_and_background

    peak = args.window or DEFAULT_WINDOW
    background = args.background_window or peak
    offset = args.background_offset
    offset = peak + background if offset is None else offset
    windows = list(peak_and_background(delay, peak, offset, background, tick))
    if not period:
        return windows
    pulsed = (
        "the background is not flat: it has side peaks, as from a pulsed source, "
        f"{abs(period) * 1e9:.4g}ns apart"
    )
    advice = (
        f"give --background-offset={period * 1e9:.4g}ns, with a background as wide as "
        "the window"
    )
    aside = abs(math.remainder(offset, period))
    if background < peak and aside < peak / 2:
        raise InputError(
            f"{pulsed}, and a narrow window on one overstates it; {advice}"
        )
    if background != peak or aside > peak / 4:
        logger.warning("%s. The accidentals are too few; %s", pulsed, advice)
    return [*windows, Window.around(delay + period, peak, tick)]


def _counted(
    windows: "list[Window]", counts: list[int], tick: float, period: float | None
) -> dict[str, Any]:
    peak, background = ([_ps(w.start * tick), _ps(w.stop * tick)] for w in windows[:2])
    facts = {
        "window_ps": peak,
        "background_ps": background,
        "coincidences": counts[0],
        "accidentals": counts[1],
        "accidental_ratio": windows[1].width / windows[0].width,
    }
    if period:
        facts |= {"pulse_period_ps": round(abs(period) * 1e12), "side_peak": counts[2]}
    return facts


def _save_histogram(counts: Any, start: float, step: float, path: Path | None) -> None:
    if path is None:
        return
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write("bin_start_ps,counts\n")
            for i, count in enumerate(counts):
                file.write(f"{_ps(start + i * step)},{count}\n")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def _ps(seconds: float) -> float:
    picoseconds = round(seconds * 1e12, 3)
    return int(picoseconds) if picoseconds.is_integer() else picoseconds


def _lines(facts: dict[str, Any]) -> list[str]:
    if "curves" in facts:
        return [", ".join(_lines(curve)) for curve in facts["curves"]]
    lines = []
    for key, value in facts.items():
        if isinstance(value, dict):
            lines += [f"{key} on {name}: {count}" for name, count in value.items()]
        else:
            text = " to ".join(map(str, value)) if isinstance(value, list) else value
            lines.append(f"{key.replace('_ps', ' (ps)').replace('_', ' ')}: {text}")
    return lines
