"""Read the tables of counts in a file of any supported format."""

import logging
import os
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...core.errors import InputError
from . import limits
from .arrays import read_npy, read_npz
from .contents import from_array, from_json, from_sheet, from_text
from .excel import read_workbook
from .json_tables import is_json
from .matlab import read_matlab
from .picoquant import check_not_older
from .reading import Reading
from .selectors import Selector, listing, parse_selector, split_spec
from .text import decode_file

logger = logging.getLogger(__name__)

Table = NDArray[np.float64]

UNREAD = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel file: save it as .xlsx or .csv",
    b"\x1f\x8b": "a gzip file: unpack it first",
    b"\x89HDF": "an HDF5 file: save the table as .npy or .csv",
    **dict.fromkeys(
        (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"),
        "a pickle, which is never loaded: save the table with numpy.save",
    ),
}


class _Qualified(np.ndarray):
    """Entries that are not plain counts. Arrays made from these lack `known`."""

    known: tuple[Table, Reading] | None = None


def as_reading(table: Any) -> Reading:
    """Wrap an array, with what its file said if `read_table` gave it as it is."""
    if isinstance(table, _Qualified) and table.known:
        entries, reading = table.known
        if np.array_equal(table, entries):
            return reading
    return table if isinstance(table, Reading) else Reading(table)


def read_table(
    spec: str | os.PathLike[str], *, relative_to: str | os.PathLike[str] | None = None
) -> Table:
    """Read one table of non-negative, finite numbers.

    Parameters
    ----------
    spec : str or path-like
        A CSV, TSV, Excel, JSON, ``.npy``, ``.npz`` or MATLAB file that holds a matrix,
        a list of ``a, b, count``, runs or events. A selector may follow the path, as in
        ``book.xlsx:Sheet2[B2:E5]`` or ``runs.mat:data[18][:,:,0]``.
    relative_to : path-like, optional
        The folder in which a relative path starts. The default is the current one.

    Returns
    -------
    numpy.ndarray
        The table as float64, indexed ``[a, b]``. Rates stay rates. If the entries
        are not counts from equal times, a warning is logged: `ebitscan.analyze`
        allows for that in this array, but not in a slice or a copy of it.

    Raises
    ------
    InputError
        If the file cannot be read, is ambiguous, or has a cell that is not a count.
    """
    readings = read_tables(spec, relative_to=relative_to)
    reading, *others = readings
    with limits.naming(os.fspath(spec)):
        if others:
            option = "axis" if reading.axis else "basis"
            names = listing([found.axis or found.basis or "" for found in readings])
            raise InputError(
                f"it holds {len(readings)} tables; add [{option}=NAME] to the path to "
                f"pick from {names}"
            )
    entries = reading.values
    if reading.from_rates:
        untimed = f"{os.fspath(spec)}[time=none]"
        entries = read_tables(untimed, relative_to=relative_to)[0].values
    entries = np.ascontiguousarray(entries)
    disguised = reading.not_counts and not (entries % 1).any()
    if not (disguised or reading.from_rates or reading.exposure is not None):
        return entries
    logger.warning(
        "%s: the entries are not counts from equal times; give analyze the path, or "
        "this array unchanged",
        os.fspath(spec),
    )
    table = entries.copy().view(_Qualified)
    table.known = entries, reading
    return table


def read_tables(
    spec: str | os.PathLike[str],
    *,
    relative_to: str | os.PathLike[str] | None = None,
    role: str = "counts",
) -> list[Reading]:
    """Every table that `spec` selects: one for each basis or axis in the file.

    `role` is "counts", "accidentals" or "exposures". It picks a list's column.
    """
    spec = os.fspath(spec)
    with limits.naming(spec):
        path, text = split_spec(spec, Path(relative_to or ""))
        selector = parse_selector(text)
        # Another axis or bin width still gives the same events.
        kept = {k: v for k, v in selector.options.items() if k not in ("axis", "bin")}
        origin = f"{path.resolve()} {replace(selector, options=kept)}"
        readings = _read(path, selector, role)
    named = []
    for reading in readings:
        parts = {"basis": reading.basis, "axis": reading.axis}
        part = "".join(
            f"[{key}={name}]"
            for key, name in parts.items()
            if name and key not in selector.options
        )
        plain = selector.options.get("labels") == "none"
        named.append(
            replace(reading, source=spec + part, origin=origin + part, all_counts=plain)
        )
    return named


def _read(path: Path, selector: Selector, role: str) -> list[Reading]:
    """Go by the first bytes, which tell the format better than the name."""
    limits.check_bytes(limits.file_size(path))
    with path.open("rb") as file:
        head = file.read(128)
    if head.startswith(b"PK\x03\x04"):
        with limits.damaged_as("archive"), zipfile.ZipFile(path) as archive:
            limits.check_archive(archive)
            is_npz = any(name.endswith(".npy") for name in archive.namelist())
            array = read_npz(archive, selector) if is_npz else None
            if not is_npz and "xl/workbook.xml" not in archive.namelist():
                raise InputError("this archive is not .xlsx or .npz: save it as one")
        if is_npz:
            return from_array(array, selector, role)
        return from_sheet(read_workbook(path, selector), selector, role)
    if b"\0" in head and (head.startswith(b"MATLAB") or path.suffix.lower() == ".mat"):
        return from_array(read_matlab(path, selector), selector, role)
    check_not_older(head)
    if head.startswith(b"PQ") and b"\0" in head:
        raise InputError("this is a PicoQuant file: see 'ebitscan coincidences'")
    for start, kind in UNREAD.items():
        if head.startswith(start):
            raise InputError(f"this is {kind}")
    text = None if head.startswith(b"\x93NUMPY") else decode_file(path)
    if text is not None and is_json(text, path.suffix):
        return from_json(text, selector, role)
    if selector.name:
        raise InputError(f"this file has no named parts, so no {selector.name!r}")
    if text is None:
        return from_array(read_npy(path, selector), selector, role)
    return from_text(text, selector, role)
