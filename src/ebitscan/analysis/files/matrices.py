"""Sheets that hold the table itself, perhaps with labels and singles at its edges."""

import numpy as np
from numpy.typing import NDArray

from ...core.errors import InputError
from .arrays import apply_steps
from .entries import check_entries, check_shape
from .layout import check_no_labels, outcome_labels, strip_labels
from .names import is_edge, split_keys
from .reading import Labels, Reading
from .records import Records, paired_outcomes, tabulate
from .selectors import Selector, Step, listing
from .sheets import Sheet

Places = NDArray[np.integer]


def read_matrix(header: Sheet | None, whole: Sheet, selector: Selector) -> Reading:
    declared = selector.options.get("labels")
    body = strip_labels(header, whole, declared)
    if not body.kinds.size:
        raise InputError("the table has no cells")
    names = outcome_labels(header, whole, body)
    places = cell_places(body.kinds.shape, selector.steps)
    values, kinds = (apply_steps(a, selector.steps) for a in (body.values, body.kinds))
    labels, notes = labels_at(names, places), []
    for axis, side in enumerate(labels_at(names, places)):
        edges = [label for label in side or () if is_edge(label)]
        if side and 0 < len(edges) < len(side) and declared != "none":
            kept = [label not in edges for label in side]
            values, kinds, *places = (
                a.compress(kept, axis) for a in (values, kinds, *places)
            )
            notes.append(f"left out the {('row', 'column')[axis]} {listing(edges)}")
            labels = labels_at(names, places)

    def address(row: int, column: int) -> str:
        return body.address(*(int(place[row, column]) for place in places))

    check_entries(values, address, kinds, body.texts)
    if by_key := _placed_by_key(values, names, places, body):
        return by_key
    if declared is None and selector.area is None:
        check_no_labels(values)
    if any(names):
        sides = [part for part, x in zip(("rows", "columns"), names, strict=True) if x]
        notes.insert(0, f"labelled {' and '.join(sides)}")
    return Reading(values, labels, notes=tuple(notes))


def cell_places(shape: tuple[int, ...], steps: list[Step]) -> list[Places]:
    """The row and the column that each cell had before the steps."""
    grids = (np.broadcast_to(grid, shape) for grid in np.indices(shape, np.int32, True))
    places = [apply_steps(grid, steps) for grid in grids]
    check_shape(places[0])
    return places


def labels_at(
    names: tuple[list[str] | Labels, ...], places: list[Places]
) -> tuple[Labels, Labels]:
    """The labels that the cells keep. A new shape loses them."""
    rows, columns = (
        tuple(side[i] for i in place[:, 0])
        if side and (place == place[:, :1]).all()
        else None
        for side, place in zip(names, (places[0], places[1].T), strict=True)
    )
    return rows, columns


def _placed_by_key(
    values: NDArray[np.float64],
    names: tuple[list[str] | None, list[str] | None],
    places: list[Places],
    body: Sheet,
) -> Reading | None:
    """A reshaped line of cells, if keys such as HV say that they belong elsewhere."""
    for side, place, across in zip(names, places, places[::-1], strict=True):
        if not side or min(place.shape) < 2 or np.ptp(across):
            continue
        if pairs := split_keys([side[i] for i in place.ravel()]):
            a, b = paired_outcomes(pairs)
            rows, columns = (x.codes.reshape(place.shape) for x in (a, b))
            if (rows == rows[:, :1]).all() and (columns == columns[:1]).all():
                return None
            records = Records(a, b, values.ravel(), body.rows[places[0].ravel()])
            about = Reading(None, notes=("placed each count by its label",))
            return tabulate(records, about, {})[0]
    return None
