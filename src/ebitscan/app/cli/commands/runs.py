"""List the stored runs, oldest first.

The bound is the one that 'ebitscan replay' prints first. The duration is bench time;
for the runs of other plans, it is the time from start to stop.
"""

import argparse
import json
import sys
from dataclasses import asdict
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ....core.durations import format_duration
from ..options import DEFAULT_STORE, add_json, add_store

if TYPE_CHECKING:
    from ....store import Store, StoredRun

ACTIVITY = "Listing the runs"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_store(parser)
    add_json(parser)


def execute(args: argparse.Namespace) -> int:
    from ....store import open_store

    is_new = args.store == DEFAULT_STORE and not Path(args.store).exists()
    listing = [] if is_new else _listing(open_store(args.store, create=False))
    if args.json:
        print(json.dumps(listing))
    elif not listing:
        print(f"There are no runs in {args.store} yet.", file=sys.stderr)
    else:
        cells = [_cells(entry) for entry in listing]
        rows = [list(cells[0]), *(list(map(_one_line, c.values())) for c in cells)]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        for row in rows:
            print("  ".join(map(str.ljust, row, widths)).rstrip())
    return 0


def _listing(store: "Store") -> list[dict[str, Any]]:
    from ....core.records import FORMAT, KEY
    from ....store.stored_run import start_time
    from ..summaries import summaries

    runs = store.runs()
    headers = {
        run.uid: header
        for run in runs
        if isinstance(header := run.start.get(KEY), dict)
        and isinstance(header.get("format"), int)
    }
    successors = {header.get("previous"): uid for uid, header in headers.items()}
    found = summaries(store.path, runs)
    listing = []
    for run in runs:
        header = headers.get(run.uid, {})
        calibration = run.start.get("ebitscan_calibration", {})
        stop = run.stop or {}
        # RE.stop() also ends a run in success, but our plans give their own reason.
        ended = stop.get("exit_status") == "success" and (
            stop.get("reason") or not header
        )
        state = "complete" if ended else "incomplete"
        if run.uid in successors:
            state = f"resumed as {successors[run.uid][:8]}"
        bench = (header or calibration).get("bench", {})
        if header.get("format", FORMAT) > FORMAT:
            state, bench = "from a newer ebitscan", {}
        started = datetime.fromtimestamp(start_time(run))
        number = run.start.get("scan_id")
        listing.append(
            {
                "uid": run.uid,
                "scan_id": number if type(number) is int else None,
                "started": started.isoformat(" ", "seconds"),
                "plan": str(header.get("plan") or run.start.get("plan_name", "")),
                "step": calibration.get("step"),
                "state": state,
                "bench": bench.get("name", "")
                + " (simulated)" * bench.get("simulated", 0),
                "wall_seconds": _wall_seconds(run),
                **asdict(found[run.uid]),
            }
        )
    return listing


def _wall_seconds(run: "StoredRun") -> float | None:
    try:
        return float((run.stop or {})["time"] - run.start["time"])
    except (KeyError, TypeError):
        return None


def _cells(entry: dict[str, Any]) -> dict[str, str]:
    plan, bound, seconds = entry["plan"], entry["claim"], entry["bench_seconds"]
    if entry["step"]:
        plan = f"{plan.removesuffix('_scan')}: {entry['step']}".replace("_", " ")
    if seconds is None and not bound:
        seconds = entry["wall_seconds"]
    if entry["certified"]:
        ebits = bound.removeprefix("at least ")
        bound = f"{ebits}, {entry['counts']}, {entry['confidence'] * 100:.10g}%"
    return {
        "uid": entry["uid"],
        "scan": "-" if entry["scan_id"] is None else str(entry["scan_id"]),
        "started": entry["started"],
        "plan": plan,
        "duration": "-" if seconds is None else format_duration(seconds),
        "bound": bound or "-",
        "state": entry["state"],
        "bench": entry["bench"],
    }


def _one_line(text: str) -> str:
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
