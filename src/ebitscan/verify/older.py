"""All that differs for runs of formats 1 to 3. See docs/reference/format.md."""

from typing import Any, NamedTuple

from .header import Document, require
from .rows import CONTROL_PHASES

_TAKEN_FOR_GRANTED = {
    "distributions": ["x", "y", "kx", "ky"],
    "conjugate_pairs": {"x": ["x", "kx"], "y": ["y", "ky"]},
    "detectors": {"a": {"side": "a"}, "b": {"side": "b"}},
    "estimator": "",
    "drift_tolerance": 0,
    "extra_seconds": 0,
}


class Rules(NamedTuple):
    """How a whole run is judged. The defaults are those of format 4."""

    is_older: bool = False
    """Its older parts' discards are believed, and their sweeps count at once."""
    keeps_best: bool = True
    """Its result is the best bound so far, and not the last."""
    is_controlled: bool = True
    """It pays charges, and allows for diffraction."""
    excused: tuple[str, ...] = ()
    """These controls may be unknown. They still may not fail."""
    is_first_order: bool = False
    """Its charges are estimates, and it does not test its pixel products."""


def rules_for(header: Document) -> Rules:
    """Return the rules for the run whose first part has this header."""
    if header["format"] >= 3:
        return Rules(is_first_order=header["format"] == 3)
    excused = ("peak", "background", "linearity", "leakage", "coupling", "alignment")
    if header["calibration"].get("cone") is None:
        return Rules(True, False, False, (*excused, "beams", "switching"), True)
    return Rules(True, header.get("keeps_best") is True, True, excused, True)


def completed(header: Document) -> Document:
    """Return a header with the keys that format 3 added."""
    if header["format"] >= 3:
        return header
    has_guard = header["calibration"].get("guard_ns") is not None
    is_apt = has_guard == (header["format"] == 2)
    require(is_apt, "format 2 needs a guard_ns, and format 1 has none")
    return {**header, **_TAKEN_FOR_GRANTED}


def is_kept(batch: Any) -> bool:
    """Only sweeps had a `finish`. A control counts if its part went on after it."""
    if batch.ending:
        return bool(batch.ending == "finish")
    return batch.has_gone_on or not CONTROL_PHASES & {r["phase"] for r in batch.rows}


def shows_switching(tables: dict[str, Any]) -> bool:
    """Return whether the pooled tables have the counts to show stuck optics."""
    for name in ("x/kx", "y/ky", "x/y", "kx/ky"):
        crossed, own = tables.get(name), tables.get(name.split("/")[0])
        if not (crossed and own) or crossed.faintest > max(0.75 * own.dependence, 0.2):
            return False
    return True
