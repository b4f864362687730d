"""Find the key of a bench file that a user means, and put mistakes into words."""

import difflib
from collections.abc import Mapping, Sequence
from typing import Any, get_args

from pydantic import BaseModel

from ...core.errors import InputError
from ...core.records import SIDES
from ...drivers.lab import LabSettings
from .schema import BenchFile

_DESIGN_TABLES = ("source", "optics", "timing", "windows")
"""A bare key that several tables have is taken from these."""
_ALIKE = 0.75
"""Keys that are less alike than this are no slip of the pen."""


def full_key(key: str) -> list[str]:
    """Return the way to a key. Its table may be left out, as in "pump_sigma_um.x"."""
    path = key.strip().lower().split(".")
    if path[0] in BenchFile.model_fields:
        return path
    tables = _tables_with(path[0])
    tables = [name for name in tables if name in _DESIGN_TABLES] or tables
    if len(tables) > 1:
        choices = " or ".join(f"{name}.{key}" for name in tables)
        raise InputError(f"{key} is in more than one table: write {choices}")
    if not tables:
        known = {k: v for t in BenchFile.model_fields for k, v in _keys([t]).items()}
        raise InputError(f"unknown key {key}{_guess(path[0], known)}")
    return [*tables, *path]


def in_words(problem: Mapping[str, Any]) -> str:
    """Return one of Pydantic's errors as part of a sentence."""
    place = ".".join(str(part) for part in problem["loc"] if part != "[key]")
    if problem["type"] == "missing":
        return f"{place} is missing"
    if problem["type"] == "extra_forbidden":
        *table, key = map(str, problem["loc"])
        return f"unknown key {place}{_hint(table, key)}"
    message = problem["msg"].removeprefix("Value error, ").replace("Input", "it")
    if problem["type"] == "model_type":
        message = "it should be a table of keys and values"
    if isinstance(problem["input"], dict):
        return f"{place}: {message}"
    return f"{place} = {problem['input']!r:.60}: {message}"


def _hint(table: Sequence[str], key: str) -> str:
    if key == "preset":
        return " (preset belongs above the first table)"
    if others := " or ".join(f"[{name}]" for name in _tables_with(key)):
        return f" ({key} belongs in another table: {others})"
    known = _keys(table) | ({} if table else {"preset": None})
    return _guess(key, known) or f" (the keys there are {', '.join(known)})" * bool(
        known
    )


def _guess(key: str, known: Mapping[str, str | None]) -> str:
    """Offer a key that is spelt alike, has the same words, or is described by them."""
    words = set(key.split("_"))
    long_words = {word for word in words if len(word) > len("rad")}
    found = (
        difflib.get_close_matches(key, known, n=1, cutoff=_ALIKE)
        or [name for name in known if long_words and words <= set(name.split("_"))]
        or [name for name in known if long_words & set((known[name] or "").split())]
    )
    if not found:
        return ""
    meaning = f", {known[found[0]]}" if known[found[0]] else ""
    return f" (did you mean {found[0]}{meaning}?)"


def parts_of(path: Sequence[str]) -> list[str]:
    """Return the axes, distributions or sides of a key that one value may stand for."""
    return list(_keys(path) or SIDES)


def _tables_with(key: str) -> list[str]:
    return [name for name in BenchFile.model_fields if key in _keys([name])]


def _keys(path: Sequence[str]) -> dict[str, str | None]:
    """Return the keys of a table, each with its description if it has one."""
    model: type[BaseModel] | None = BenchFile
    for name in path:
        field = model.model_fields.get(name) if model else None
        kinds = (field.annotation, *get_args(field.annotation)) if field else ()
        models = (k for k in kinds if isinstance(k, type) and issubclass(k, BaseModel))
        model = next(models, None)
    if len(path) == 2 and path[0] == "lab":
        # An instrument's keys depend on its make. These are the standard one's.
        return dict.fromkeys(LabSettings().model_dump().get(path[1], ()))
    fields = model.model_fields.items() if model else ()
    return {name: field.description for name, field in fields}
