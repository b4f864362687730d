"""The user's own entries in a scan's start document."""

import json
import math
import re
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from ..core.errors import InputError
from ..core.records import KEY
from ..core.records.experiment import NO_FLAWS
from ..views.dotted_keys import flattened
from .encoding import Document, as_json

_AUTOMATIC = (
    *(KEY, "uid", "time", "scan_id", "versions", "hints", "detectors"),
    *("plan_name", "plan_type", "plan_args"),
)
_TEXTS = ("sample", "project", "owner", "group", "data_session")
_STRUCTURES = ("data_groups", "data_type", "projections")
"""Bluesky prescribes what these keys hold."""


def own_metadata(start: Document) -> dict[str, Any]:
    """Return what the user gave, as values that JSON can hold."""
    own = {key: value for key, value in start.items() if key not in _AUTOMATIC}
    return dict(as_json(own))


def study_metadata(starts: Iterable[Document]) -> dict[str, Any]:
    """Return that of a run's parts, with nested keys joined. The earliest counts."""
    found: dict[str, Any] = {}
    for start in starts:
        for key, value in flattened(own_metadata(start)):
            found.setdefault(key, value)
    return found


def settings_of(start: Document) -> dict[str, Any]:
    """Return a scan's settings: the plan's, the bench file's, and the version.

    Those under ``used`` are the calibration that the bound was worked out with.
    """
    header = as_json(start[KEY])
    bench = _table(header, "bench")
    found = {
        "plan": {**_table(header, "settings"), "mode": header.get("mode")},
        "bench.seed": bench.get("seed"),
        **({"flaws": NO_FLAWS} if bench.get("simulated") else {}),
        **_table(bench, "settings"),
        "table_digests": _table(bench, "table_digests"),
        "used": _table(header, "calibration"),
        "ebitscan.version": _table(header, "versions").get("ebitscan"),
    }
    return dict(flattened(found))


def _table(entries: Document, key: str) -> Document:
    """A listing has to get past a run that is damaged, or from a newer release."""
    return found if isinstance(found := entries.get(key), dict) else {}


def parse_metadata(entries: Iterable[str]) -> dict[str, Any]:
    """Return the metadata in texts such as ``waist_um=150``. Numbers become numbers."""
    found: dict[str, Any] = {}
    for entry in entries:
        key, equals, text = (part.strip() for part in entry.partition("="))
        if not (equals and re.fullmatch(r"[^./]+", key) and key.isprintable()):
            raise InputError(
                f"write metadata as KEY=VALUE, with no . or / in the key, not {entry!r}"
            )
        if key in (*_AUTOMATIC, *_STRUCTURES):
            raise InputError(f"the metadata key {key!r} is reserved; choose another")
        if key in found:
            raise InputError(f"the metadata key {key!r} is given twice")
        found[key] = text if key in _TEXTS else _value(text)
    return found


def _value(text: str) -> Any:
    with suppress(ValueError, OverflowError, RecursionError):
        if isinstance(value := json.loads(text), int | float) and math.isfinite(value):
            return value
    return text
