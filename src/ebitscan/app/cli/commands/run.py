"""Measure a source, store the run, and print its entanglement."""

import argparse
from typing import Any

from ....core.durations import parse_duration
from ....core.errors import InputError
from ..options import add_axes, add_json, add_store, chosen_run

ACTIVITY = "Starting the scan"
_QUADTREE_OPTIONS: dict[str, tuple[Any, str, str]] = {
    "alpha": (float, "A", "split leaves above this share of the rate (default: 0.002)"),
    "beta": (float, "B", "standard deviations that make a leaf stable (default: 2)"),
    "gamma": (
        float,
        "G",
        "share of unstable leaves to stop splitting at (default: 0.15)",
    ),
    "dwell": (str, "S", "seconds for each reading (default: 0.5)"),
    "max_resolution": (int, "N", "the finest grid, a power of two"),
    "sweeps": (int, "N", "stop after this many sweeps of every leaf"),
    "target_error": (float, "EBITS", "stop at this standard deviation of the estimate"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--bench",
        default="paper",
        metavar="NAME|FILE",
        help="a preset such as paper (the default), fibre or slm, or a TOML file",
    )
    add(
        "--plan",
        metavar="NAME",
        help="quadtree, the paper's method (the default), or the much faster ridge",
    )
    add(
        "--start-from",
        metavar="RUN",
        help="an earlier ridge run, to save scouting; it implies --plan ridge",
    )
    add_axes(parser)
    add("--time", help="the most bench time (default: 30h; for ridge, 300s)")
    add("--seed", type=int, metavar="N", help="for a simulated bench's noise")
    add("--confidence", type=float, default=0.99, metavar="P", help="default: 0.99")
    add("--target", type=float, metavar="EBITS", help="stop once this is certified")
    add(
        "--favour",
        choices=["subtracted", "raw"],
        default="subtracted",
        help="the counts that targets and the ridge plan aim at (default: subtracted)",
    )
    add("--mode", metavar="NAME", help="burst, fly or step (default: the fastest)")
    add(
        "--md",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="your own metadata, such as waist_um=150; give it once for each key",
    )
    add_store(parser)
    add_json(parser)
    group = parser.add_argument_group("the quadtree plan")
    for name, (kind, metavar, text) in _QUADTREE_OPTIONS.items():
        flag = f"--{name.replace('_', '-')}"
        group.add_argument(flag, type=kind, metavar=metavar, help=text)


def execute(args: argparse.Namespace) -> int:
    times = [] if args.time is None else [parse_duration(args.time)]
    own = {key: getattr(args, key) for key in _QUADTREE_OPTIONS}
    own = {key: value for key, value in own.items() if value is not None}
    name = args.plan or ("quadtree" if args.start_from is None else "ridge")
    if args.start_from is not None and name == "quadtree":
        raise InputError("--start-from belongs to --plan ridge")
    if own and name != "quadtree":
        flag = next(iter(own)).replace("_", "-")
        raise InputError(f"--{flag} belongs to --plan quadtree")
    if "dwell" in own:
        own["dwell"] = parse_duration(own["dwell"])

    from .... import plans
    from ....plans.scan import Scan
    from ....store import open_store
    from ....store.metadata import parse_metadata
    from ....views.callbacks import Witness
    from ...config import load_bench
    from ..running import execute_plan

    if name not in Scan.PLANS:
        raise InputError(f"--plan is one of {', '.join(Scan.PLANS)}, not {name!r}")
    if args.start_from is not None:
        earlier = argparse.Namespace(uid=args.start_from, store=args.store)
        own["start_from"] = chosen_run(earlier)
    plan = getattr(plans, f"{name}_scan")(
        load_bench(args.bench, args.seed, axes=args.axes),
        *times,
        confidence=args.confidence,
        target=args.target,
        favour=args.favour,
        mode=args.mode,
        md=parse_metadata(args.md),
        **own,
    )
    return execute_plan(plan, open_store(args.store), Witness(), args)
