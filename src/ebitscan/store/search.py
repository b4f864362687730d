"""Find runs as databroker does, from their start and stop documents alone."""

from collections.abc import Mapping
from typing import Any

from bluesky_tiled_plugins.queries import TimeRange

from .encoding import as_json
from .stored_run import RunFolder, StoredRun, start_time


def look_up(store: RunFolder, key: slice | str | int) -> Any:
    """A run by its uid or the start of it, scan_id or place. A slice gives a list."""
    if isinstance(key, slice):
        return store._by_place(key)
    if isinstance(key, str):
        found = store._by_uid(key)
        if len(found) > 1:
            raise ValueError(f"{key!r} is ambiguous: {len(found)} runs fit")
    elif key > 0:
        found = [run for run in store.runs() if run.start.get("scan_id") == key]
    elif not (found := store._by_place(slice(key, key + 1 or None))):
        raise IndexError(f"there is no run {key}: the store holds {len(store.runs())}")
    if not found:
        raise KeyError(f"no run in the store fits {key!r}")
    return found[-1]


def search(runs: list[StoredRun], wanted: Mapping[str, Any]) -> list[StoredRun]:
    """The runs in a range of time that have these values. Keys may be dotted paths."""
    values = dict(wanted)
    if "data_key" in values:
        raise NotImplementedError("databroker no longer searches by data key")
    since, start = values.pop("since", None), values.pop("start_time", None)
    until, stop = values.pop("until", None), values.pop("stop_time", None)
    if since or start or until or stop:
        span = TimeRange(since=since or start, until=until or stop)
        runs = [
            run
            for run in runs
            if (span.since is None or start_time(run) >= span.since)
            and (span.until is None or start_time(run) < span.until)
        ]
    for key, value in values.items():
        runs = [run for run in runs if _holds(run, key, value)]
    return runs


def _holds(run: StoredRun, key: str, value: Any) -> bool:
    path, found = key.split("."), run.start
    if len(path) > 1 and path[0] in ("start", "stop"):
        found = getattr(run, path.pop(0))
    for step in path:
        if not isinstance(found, dict) or step not in found:
            return False
        found = found[step]
    return bool(as_json(found) == as_json(value))
