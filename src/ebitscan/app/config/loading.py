"""Read a bench file, and lay it over its preset."""

import copy
import os
import tomllib
from collections.abc import Callable, Mapping
from importlib import resources
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from ...analysis.files import read_text
from ...core.errors import InputError
from ...core.records import Layout
from ...core.records.layout import parse_axes
from .keys import in_words, parts_of
from .schema import BenchFile
from .simulated_fibre import FIBRE_KEYS, with_users_fibre

_PRESETS = resources.files(__package__) / "presets"
_LARGEST_FILE = 10 * 2**20

_WIDTHS = {"sigma_px", "schmidt_number"}
_PUMP = {"pump_sigma_um", "phase_matching"}
_RATES = {"coincidence_rate", "accidental_share"}
_POWER = {"pump_power_mw", "pairs_per_s_per_mw", "detection_efficiency"}
_LENSES = {"pitch_um", "magnification", "focal_length_mm"}
# Giving any key on the left drops the keys on the right from the layer below.
_REPLACES = [
    ("source", {"tables"}, "source", _WIDTHS | _PUMP),
    ("source", {"tables"}, "optics", {"pixels"}),
    ("source", {"tables"}, "flaws", {"beam_offset_px"}),
    ("source", _WIDTHS, "source", {"tables"} | _PUMP),
    ("source", _WIDTHS, "optics", {"pixel_product"}),
    ("source", {"pump_sigma_um"}, "source", {"tables"} | _WIDTHS),
    ("optics", _LENSES, "optics", {"pixel_product"}),
    ("optics", {"pixel_product"}, "optics", _LENSES),
    ("source", _POWER, "source", _RATES),
    ("source", _RATES, "source", _POWER),
    ("optics", FIBRE_KEYS, "optics", {"acceptance_rad_per_px"}),
    ("optics", {"acceptance_rad_per_px"}, "optics", FIBRE_KEYS),
]


def preset_names() -> list[str]:
    return sorted(entry.name.removesuffix(".toml") for entry in _PRESETS.iterdir())


def read_bench_file(
    bench: str | PathLike[str], *layers: Mapping[str, Any], axes: object = None
) -> BenchFile:
    """The settings of a preset or a TOML file, with paths made absolute.

    Each of `layers` is laid over them in turn, as a file is laid over its preset.
    With `axes`, the bench keeps only those of its own.
    """
    own, path = own_entries(bench)
    if path:
        _make_absolute(own, path.resolve().parent)
    entries = _over_preset(copy.deepcopy(own))
    for layer in layers:
        given = _plain(layer, "the overrides")
        _make_absolute(given, Path.cwd())
        entries, own = _over(entries, given), merged(own, given)
    settings = with_users_fibre(validated(entries, str(bench)), own)
    if axes is None:
        return settings
    kept = {"axes": parse_axes(axes, settings.optics.layout.axes)}
    optics = settings.optics.model_copy(update=kept)
    return settings.model_copy(update={"optics": optics})


def _make_absolute(entries: dict[str, Any], folder: Path) -> None:
    move_paths(entries, lambda text: os.path.join(folder, os.path.expanduser(text)))


def own_entries(bench: str | PathLike[str]) -> tuple[dict[str, Any], Path | None]:
    """What the user wrote, before any preset; and the file, if there is one."""
    name = str(bench)
    if name.strip().lower() in preset_names():
        return {"preset": name.strip().lower()}, None
    path = Path(os.path.expanduser(name))
    if not os.path.isfile(path):
        raise InputError(
            f"there is no preset or bench file {name!r}; "
            f"the presets are {', '.join(preset_names())}"
        )
    if path.stat().st_size > _LARGEST_FILE:
        raise InputError(f"{name} is over 10 MB, too large for a bench file")
    # Text pasted from a web page brings no-break spaces, which TOML refuses.
    text = read_text(path).replace("\N{NO-BREAK SPACE}", " ")
    try:
        entries = _plain(tomllib.loads(text), name)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{name} is not valid TOML: {error}{_hint(error)}") from None
    except RecursionError:
        raise InputError(f"{name} is nested too deeply for a bench file") from None
    if "preset" not in entries and "source" not in entries:
        raise InputError(
            f'{name} names no preset: start it with, say, preset = "reference"'
        )
    return entries, path


def move_paths(entries: dict[str, Any], move: Callable[[str], str]) -> None:
    """Replace each path in `entries` by what `move` makes of it."""
    places = [("source", "tables", key) for key in Layout().distributions]
    for outer, inner, key in [*places, ("lab", "hydraharp", "library")]:
        table = entries.get(outer)
        table = table.get(inner) if isinstance(table, dict) else None
        if isinstance(table, dict) and isinstance(table.get(key), str) and table[key]:
            table[key] = move(table[key])


def merged(base: Any, override: Any, path: tuple[str, ...] = ()) -> Any:
    """Tables are joined key by key; any other value replaces the one before."""
    if isinstance(base, int | float) and isinstance(override, dict):
        base = dict.fromkeys(parts_of(path), base)
    if not (isinstance(base, dict) and isinstance(override, dict)):
        return override
    return base | {k: merged(base.get(k), v, (*path, k)) for k, v in override.items()}


def validated(entries: Mapping[str, Any], name: str) -> BenchFile:
    try:
        return BenchFile.model_validate(entries)
    except ValidationError as error:
        problems = "; ".join(in_words(problem) for problem in error.errors())
        raise InputError(f"{name}: {problems}") from None


def _preset(name: object) -> dict[str, Any]:
    key = str(name).strip().lower()
    if key not in preset_names():
        raise InputError(
            f"there is no preset {name!r}; the presets are {', '.join(preset_names())}"
        )
    return _over_preset(tomllib.loads((_PRESETS / f"{key}.toml").read_text("utf-8")))


def _over_preset(entries: dict[str, Any]) -> dict[str, Any]:
    if "preset" not in entries:
        return entries
    return _over(_preset(entries.pop("preset")), entries)


def _over(base: dict[str, Any], entries: dict[str, Any]) -> dict[str, Any]:
    for table, keys, other, dropped in _REPLACES:
        if isinstance(entries.get(table), dict) and keys & entries[table].keys():
            for key in dropped if isinstance(base.get(other), dict) else ():
                base[other].pop(key, None)
    if _borrows_pixel_products(entries, base):
        base["remark"] = "The pixel products are the preset's, not the tables' own."
    return merged(base, entries)


def _borrows_pixel_products(entries: dict[str, Any], base: dict[str, Any]) -> bool:
    source, optics = entries.get("source"), entries.get("optics")
    return (
        isinstance(source, dict)
        and "tables" in source
        and "pixel_product" in base.get("optics", {})
        and not (isinstance(optics, dict) and "pixel_product" in optics)
    )


def _plain(entry: Any, name: str) -> Any:
    """Return a copy with its keys in lower case, and only the types of TOML."""
    if isinstance(entry, np.ndarray | np.generic):
        return entry.tolist()
    if isinstance(entry, PathLike):
        return os.fspath(entry)
    if isinstance(entry, list | tuple):
        return [_plain(item, name) for item in entry]
    if not isinstance(entry, Mapping):
        return entry
    lowered = {str(key).lower(): _plain(value, name) for key, value in entry.items()}
    if len(lowered) < len(entry):
        raise InputError(f"{name}: two of the keys {list(entry)} differ only in case")
    return lowered


def _hint(error: tomllib.TOMLDecodeError) -> str:
    if any(word in str(error) for word in ("Unescaped", "hex value")):
        return ". Put a Windows path in single quotes"
    if any(word in str(error) for word in ("Invalid value", "Expected newline")):
        return ". Text needs straight quotes; numbers take a decimal point and no unit"
    return ""
