"""Sheets with one row for each run, and a column such as ``C_HV`` for each cell."""

from dataclasses import replace

import numpy as np

from ...core.errors import InputError
from .columns import PREFERENCE, WANTED, Columns, as_counts
from .names import split_keys
from .reading import Reading
from .records import Floats, Records, paired_outcomes, tabulate
from .selectors import listing


def cell_columns(columns: Columns, role: str, options: dict[str, str]) -> list[int]:
    """The columns that each hold one cell. There are none if the rows are not runs."""
    declared = options.get("layout") == "runs"
    marked = declared or bool(columns.of_kind("run", "time", "basis"))
    for kind in (WANTED.get(role, "count"), *PREFERENCE):
        cells = [i for i in columns.of_kind(kind) if columns.names[i]]
        cells = [i for i in cells if columns.is_numeric(i)]
        if kind is None and marked:
            # Columns such as A and B, or S1 and S2, may stand beside the cells.
            groups = (cells, *_by_length(columns, cells))
            cells = max(groups, key=lambda group: _cells_named(columns, group))
        if _cells_named(columns, cells):
            break
    else:
        if declared:
            raise InputError("no columns have names such as HH, HV, VH and VV")
        return []
    if marked:
        return cells
    values = columns.body.values[:, cells]
    if not _alike(values):
        return []
    if len(values) == len(cells):
        raise InputError(
            f"the rows may be runs with the cells {_names(columns, cells)}, or A's "
            "outcomes; add [layout=runs] or [layout=matrix] to the path"
        )
    return cells


def _by_length(columns: Columns, cells: list[int]) -> list[list[int]]:
    lengths = dict.fromkeys(len(columns.names[i]) for i in cells)
    return [[i for i in cells if len(columns.names[i]) == n] for n in lengths]


def _cells_named(columns: Columns, cells: list[int]) -> int:
    """How many cells the columns name, if both parties have as many outcomes."""
    pairs = split_keys([columns.names[i] for i in cells]) or []
    a, b = ({pair[party] for pair in pairs} for party in (0, 1))
    shared = len(pairs) > len(a) or a == b
    return len(pairs) if len(a) == len(b) and shared else 0


def _names(columns: Columns, cells: list[int]) -> str:
    names = [columns.names[i] for i in cells]
    return listing(names) if len(names) <= 4 else f"{names[0]} to {names[-1]}"


def _alike(values: Floats) -> bool:
    """Whether the rows share out their counts in much the same way, as runs do."""
    values = np.nan_to_num(values).clip(0, 1e100)
    shares = values / values.sum(axis=1, keepdims=True).clip(1e-100)
    return bool(np.median(np.abs(shares - shares.mean(axis=0)).sum(axis=1)) < 0.5)


def read_runs(
    columns: Columns, cells: list[int], role: str, options: dict[str, str]
) -> list[Reading]:
    values = np.stack([columns.numbers(i) for i in cells], axis=1)
    bases = columns.bases()
    if bases is None and options.get("layout") != "runs":
        _check_separate(values)
    time = None if role == "exposures" else columns.pick_time(cells, options)
    # Every cell of a row has the same time, so times matter only for rates.
    times, time_name = columns.times(time)
    counts, about = as_counts(
        values.ravel(),
        columns.names[cells[0]],
        None if times is None else times.repeat(len(cells)),
        time_name,
        role,
    )
    used = [*cells, *columns.of_kind("basis", "run"), *([] if time is None else [time])]
    about = replace(about, column=None).noting(
        f"the cells are the columns {_names(columns, cells)}", *columns.account(used)
    )
    pairs = split_keys([columns.names[i] for i in cells]) or []
    a, b = (
        replace(side, codes=np.tile(side.codes, len(values)))
        for side in paired_outcomes(pairs)
    )
    rows = columns.body.rows.repeat(len(cells))
    if bases:
        bases = replace(bases, codes=bases.codes.repeat(len(cells)))
    records = Records(a, b, counts, rows, runs=rows.astype(float), bases=bases)
    return tabulate(records, about, options)


def _check_separate(values: Floats) -> None:
    """Refuse rows that hold the same events again, since their sum would overstate."""
    if len(values) < 3:
        return
    totals = values.sum(axis=1)
    if values[-1].any() and np.array_equal(values[:-1].sum(axis=0), values[-1]):
        problem = "the last row is the total of the others"
    elif (np.diff(values, axis=0) >= 0).all() and totals[-1] > 2 * totals[0]:
        problem = "the rows look like running totals"
    else:
        return
    raise InputError(
        f"{problem}; keep only the last row, or add [layout=runs] to the path if the "
        "rows are separate runs"
    )
