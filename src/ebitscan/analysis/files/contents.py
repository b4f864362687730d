"""Decide which layout a sheet or an array has, and read it as that."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...core.errors import InputError
from .arrays import apply_steps, describe
from .columns import Columns
from .delimited import read_delimited, read_in_pieces
from .entries import check_entries, check_no_error_bars, check_shape
from .events import event_columns, named_axes, needs_records, read_events
from .json_tables import read_json
from .layout import split_heading
from .lists import key_column, outcome_columns, read_list
from .matrices import cell_places, labels_at, read_matrix
from .names import form_of
from .reading import Reading, unstack
from .runs import cell_columns, read_runs
from .selectors import Reshape, Selector, Step, listing
from .sheets import NUMBER, Sheet, numeric_sheet

LONG_TEXT = 1 << 21
"""Characters from which an event list is read in pieces."""
ROWS_AT_ONCE = 1 << 16
WIDEST_LIST = 64


def from_text(text: str, selector: Selector, role: str) -> list[Reading]:
    narrow = text.count("\n", 0, LONG_TEXT) > LONG_TEXT / 200
    if len(text) > LONG_TEXT and narrow and _is_open(selector) and not selector.area:
        pieces = read_in_pieces(text, selector)
        if first := next(pieces, None):
            columns = Columns.of(*split_heading(first))
            axes = event_columns(columns, selector.options)
            if axes and not needs_records(columns, axes):
                found = read_events(columns, pieces, axes, selector.options)
                return [_stepped(reading, selector.steps) for reading in found]
    return from_sheet(read_delimited(text, selector), selector, role)


def from_json(text: str, selector: Selector, role: str) -> list[Reading]:
    tables, readings = read_json(text, selector), []
    if len(tables) > 1:
        names = [basis for _, _, basis in tables]
        tables = [tables[i] for i in _chosen_bases(names, selector)]
        options = {k: v for k, v in selector.options.items() if k != "basis"}
        selector = replace(selector, options=options)
    for sheet, keys, basis in tables:
        for reading in from_sheet(sheet, selector, role):
            if keys:
                reading = reading.noting(f"from the key {'.'.join(keys)}")
                if form_of(keys[-1]) in ("rate", "derived") and not reading.column:
                    problem = f"{keys[-1]} are not counts, which a certificate needs"
                    reading = replace(reading, not_counts=problem)
            readings.append(replace(reading, basis=basis or reading.basis))
    return readings


def from_sheet(sheet: Sheet, selector: Selector, role: str) -> list[Reading]:
    try:
        header, body = _labelled_events(sheet) or split_heading(sheet)
        readings = _is_open(selector) and _from_rows(header, body, selector, role)
        readings = readings or [read_matrix(header, body, selector)]
    except InputError:
        check_no_error_bars(sheet)
        raise
    start, end = (header or body).rows[0], body.rows[-1]
    outside = sheet.rows[(sheet.rows < start) | (sheet.rows > end)]
    notes = [f"left out row {listing([*map(str, outside)])}"] if outside.size else []
    if beyond := [
        sheet.letters(int(i))
        for i in np.flatnonzero(sheet.columns > body.columns[-1])
        if header and sheet.label(int(np.searchsorted(sheet.rows, start)), int(i))
    ]:
        notes.append(f"left out column {listing(beyond)}")
    return [reading.noting(*notes) for reading in readings]


def _labelled_events(sheet: Sheet) -> tuple[Sheet, Sheet] | None:
    """The header and rows of a list of events such as ``H,V``, with no numbers."""
    if (sheet.kinds == NUMBER).any():
        return None
    for row in range(min(sheet.rows.size - 1, 20)):
        headed = sheet.part(slice(row, None)).trimmed()
        header, body = headed.part(slice(1)), headed.part(slice(1, None))
        if named_axes(Columns.of(header, body)):
            return header, body
    return None


def _is_open(selector: Selector) -> bool:
    """Whether the selector leaves room for another layout than a matrix."""
    layout = selector.options.get("layout")
    return layout != "matrix" and (
        layout is not None or "labels" not in selector.options
    )


def _from_rows(
    header: Sheet | None, body: Sheet, selector: Selector, role: str
) -> list[Reading] | None:
    """The tables of a list, of runs or of events; None for a matrix."""
    options, steps = selector.options, selector.steps
    if header is None and body.columns.size > WIDEST_LIST:
        return None
    columns, notes = Columns.of(header, body).without_summaries()
    if columns.name_outcomes() and not options.keys() & {"layout", "count"}:
        return None
    # An index and then a new shape pick cells from the sheet as it stands.
    by_hand = len(steps) > 1 and any(isinstance(step, Reshape) for step in steps)
    if axes := event_columns(columns, options):
        found = read_events(columns, (), axes, options)
    elif not by_hand and (cells := cell_columns(columns, role, options)):
        found = read_runs(columns, cells, role, options)
    elif not by_hand and (key := key_column(columns, options)) is not None:
        found = read_list(columns, [key], role, options)
    elif (not by_hand or body.columns.size == 3) and (
        pair := outcome_columns(columns, options)
    ):
        found = read_list(columns, pair, role, options)
    elif options.keys() & {"layout", "count", "size", "basis", "time"}:
        raise InputError(
            "this is no list with columns such as a, b, count and basis; give them "
            "those names, or pick them with a range such as [B1:D99]"
        )
    else:
        return None
    return [_stepped(reading.noting(*notes), steps) for reading in found]


def _stepped(reading: Reading, steps: list[Step]) -> Reading:
    if not steps:
        return reading
    places = cell_places(reading.values.shape, steps)
    return replace(
        reading,
        values=reading.values[*places],
        exposure=None if reading.exposure is None else reading.exposure[*places],
        labels=labels_at(reading.labels, places),
    )


def from_array(content: Any, selector: Selector, role: str) -> list[Reading]:
    if selector.area:
        raise InputError("a range such as B2:E5 is for sheets; write [1:5,1:5] here")
    array, names = apply_steps(content, selector.steps), None
    fields = array.dtype.names or ()
    if fields and all(
        array[x].dtype.kind in "iuf" and array[x].ndim == 1 for x in fields
    ):
        array, names = np.stack([array[x] for x in fields], axis=1), list(fields)
    if array.dtype.kind in "OV":
        raise InputError(f"this is {describe(array)}; add one of them to the path")
    if array.dtype.kind not in "biufc":
        raise InputError("this holds text or dates, not numbers")
    if array.ndim > 2 and array.squeeze().ndim == 2:
        array = array.squeeze()
    if array.dtype.kind == "c" and array.imag.any():
        cell = np.argwhere(array.imag)[0].tolist()
        raise InputError(f"cell {cell} is complex: {array[*cell]}")
    if array.ndim == 3 and array.size:
        tables = unstack(array.real, selector.options.get("stack"))
        return [
            replace(_plain(tables[i], selector), basis=str(i))
            for i in _chosen_bases([str(i) for i in range(len(tables))], selector)
        ]
    found = None
    if array.ndim == 2 and array.size and _is_open(selector):
        found = _array_rows(array.real, names, selector.options, role)
    return found or [_plain(array.real, selector)]


def _array_rows(
    array: Any, names: list[str] | None, options: dict[str, str], role: str
) -> list[Reading] | None:
    if array.shape[1] > WIDEST_LIST:
        return None

    def named(rows: Any) -> Columns:
        columns = Columns.of(None, numeric_sheet(rows.astype(float, copy=False)))
        return (
            Columns(columns.body, names, [*map(form_of, names)]) if names else columns
        )

    first = named(array[:ROWS_AT_ONCE])
    if axes := event_columns(first, options):
        if needs_records(first, axes):
            return read_events(named(array), (), axes, options)
        rest = (
            numeric_sheet(array[start : start + ROWS_AT_ONCE], start + 1)
            for start in range(ROWS_AT_ONCE, len(array), ROWS_AT_ONCE)
        )
        return read_events(first, rest, axes, options)
    if names or options.keys() & {"layout", "count"} or array.shape[1] == 3:
        columns = named(array)
        if pair := outcome_columns(columns, options):
            return read_list(columns, pair, role, options)
    return None


def _plain(array: Any, selector: Selector) -> Reading:
    check_shape(array)
    values = array.astype(float, copy=False)
    if labels := selector.options.get("labels"):
        return read_matrix(
            None, numeric_sheet(values), Selector(options={"labels": labels})
        )
    check_entries(values, lambda row, column: f"cell [{row}, {column}]")
    return Reading(values)


def _chosen_bases(names: list[str], selector: Selector) -> list[int]:
    wanted = selector.options.get("basis")
    chosen = [i for i, name in enumerate(names) if wanted in (None, name.lower())]
    if not chosen:
        raise InputError(f"there is no basis {wanted!r} among {listing(names)}")
    return chosen
