"""A store's scans as one table: results beside the user's metadata."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict
from datetime import datetime
from difflib import get_close_matches
from typing import Any

from ..core.errors import InputError
from ..core.records import KEY
from .metadata import settings_of, study_metadata
from .stored_run import RunFolder, StoredRun, start_time
from .summaries import summaries, whole_runs

AMOUNTS = (
    *("certified", "confidence", "raw", "subtracted", "estimate", "sigma"),
    "bench_seconds",
)
COLUMNS = (
    *("scan_id", "uid", "started", "plan", "bench", "simulated", "parts", "ending"),
    *("claim", "counts", *AMOUNTS),
)
"""Every row has these. The user's own follow."""


def study_rows(store: RunFolder, keys: Sequence[str] = ()) -> list[dict[str, Any]]:
    """Return a row for each scan, with `keys` or else with all the user's metadata."""
    runs = store.runs()
    scans = [p for p in whole_runs(runs).values() if is_scan(p[0].start)]
    own = [study_metadata(part.start for part in parts) for parts in scans]
    if keys:
        own = [settings_of(p[-1].start) | md for p, md in zip(scans, own, strict=True)]
    known = dict.fromkeys(key for values in own for key in values)
    for key in keys if scans else ():
        _check_key(key, known)
    # A key of the user's must never pass for a result.
    columns = {f"md.{key}" if key in COLUMNS else key: key for key in keys or known}
    columns = {name: key for name, key in columns.items() if key in known}
    found, rows = summaries(store.path, runs), []
    for parts, values in zip(scans, own, strict=True):
        facts = facts_of(parts) | asdict(found[parts[0].uid])
        rows.append(
            {name: facts[name] for name in COLUMNS}
            | {name: values.get(key) for name, key in columns.items()}
        )
    return rows


def is_scan(start: Mapping[str, Any]) -> bool:
    header = start.get(KEY)
    return isinstance(header, dict) and isinstance(header.get("format"), int)


def facts_of(parts: Sequence[StoredRun]) -> dict[str, Any]:
    """Return what a scan's first start document says of it."""
    header = parts[0].start[KEY]
    bench = found if isinstance(found := header.get("bench"), dict) else {}
    return {
        **identity(parts[0]),
        "plan": str(header.get("plan", "")),
        "bench": str(bench.get("name", "")),
        "simulated": bench.get("simulated") is True,
        "parts": len(parts),
    }


def identity(run: StoredRun) -> dict[str, Any]:
    number, started = run.start.get("scan_id"), datetime.fromtimestamp(start_time(run))
    return {
        "uid": run.uid,
        "scan_id": number if type(number) is int else None,
        "started": started.isoformat(" ", "seconds"),
    }


def _check_key(key: object, known: Collection[str]) -> None:
    if not isinstance(key, str):
        raise InputError(f"give each key as a text of its own, not {key!r}")
    if key not in known and key not in COLUMNS:
        close = [name for name in known if key in name.split(".")]
        close = close[:3] or get_close_matches(key, known, 1)
        hint = f"; did you mean {' or '.join(map(repr, close))}?" if close else ""
        raise InputError(f"no scan has the metadata or setting {key!r}{hint}")
