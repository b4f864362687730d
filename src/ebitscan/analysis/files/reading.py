"""A table as it was read, with its labels and an account of what was done to it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...core.errors import InputError
from .limits import describe_shape
from .selectors import listing
from .sheets import parse_number

Labels = tuple[str, ...] | None


@dataclass(frozen=True)
class Reading:
    """One table, indexed ``[a, b]``.

    Attributes
    ----------
    values
        The entries.
    labels
        The names of A's and of B's outcomes, where the file gives them.
    exposure
        Each cell's counting time, if the file gives times that differ.
    column, notes
        The column that gave the entries, and what was dropped or filled in.
    not_counts
        Why the entries are not counted events, even if they are whole numbers.
    from_rates
        Whether the entries are the file's rates times its durations.
    basis, axis
        Which of a file's several tables this is.
    pixel
        How many of the file's pixels one outcome spans.
    from_events
        Whether the file lists single events.
    spans_events
        Whether the shape is only the range of the events' numbers, gaps included.
    all_counts
        Whether the user said that no row or column holds labels or singles.
    source, origin
        The path for display, and a key that is equal for one table read twice.
    """

    values: Any
    labels: tuple[Labels, Labels] = (None, None)
    exposure: Any = None
    column: str | None = None
    notes: tuple[str, ...] = ()
    not_counts: str | None = None
    from_rates: bool = False
    basis: str | None = None
    axis: str | None = None
    pixel: float = 1.0
    from_events: bool = False
    spans_events: bool = False
    all_counts: bool = False
    source: str = ""
    origin: str = ""

    def noting(self, *notes: str) -> "Reading":
        return replace(self, notes=(*self.notes, *notes))


def unstack(stack: Any, axis: str | None) -> list[Any]:
    """The square tables in a 3-D array. `axis` is "first", "last" or None."""
    if stack.ndim != 3:
        raise InputError(f"a stack has 3 dimensions, not {describe_shape(stack.shape)}")
    first, last = stack.shape[1] == stack.shape[2], stack.shape[0] == stack.shape[1]
    if axis is None and first == last:
        raise InputError(
            f"in an array of {describe_shape(stack.shape)}, the first or the last axis "
            "may count the bases; add [stack=first] or [stack=last] to the path, or "
            "give the tables one by one, with a slice such as [:,:,0]"
        )
    along_first = axis == "first" if axis else first
    if stack.shape[0 if along_first else 2] > 1 << 13:
        raise InputError(f"{describe_shape(stack.shape)} is too many tables")
    return list(stack if along_first else np.moveaxis(stack, 2, 0))


def aligned(other: Reading, counts: Reading) -> Reading:
    """`other`, with its outcomes put in the order of the labels of `counts`."""
    sets = [[_folded(x) for x in reading.labels] for reading in (other, counts)]
    mine, theirs = ([set(labels) for labels in pair] for pair in sets)
    if all(mine) and mine != theirs and mine[::-1] == theirs:
        exposure = None if other.exposure is None else other.exposure.T
        other = replace(
            other, values=other.values.T, exposure=exposure, labels=other.labels[::-1]
        )
        other = other.noting("transposed, to match the labels of the counts")
        sets[0].reverse()
    for axis, (given, wanted) in enumerate(zip(*sets, strict=True)):
        if given == wanted or len(given) != len(wanted):
            continue
        part = ("rows", "columns")[axis]
        places = {label: place for place, label in enumerate(given)}
        if len(places) == len(given) and set(given) == set(wanted):
            order = [places[label] for label in wanted]
            other = replace(
                other,
                values=other.values.take(order, axis),
                labels=(counts.labels[0], other.labels[1])
                if axis == 0
                else (other.labels[0], counts.labels[1]),
                exposure=None
                if other.exposure is None
                else other.exposure.take(order, axis),
            ).noting(f"{part} put in the order of the labels of the counts")
        elif counts.from_events or _in_conflict(places, wanted):
            raise InputError(
                f"{other.source}: its {part} are {listing(given)}, but those of the "
                f"counts are {listing(wanted)}; give both the same labels"
            )
        else:
            other = other.noting(f"{part} matched by position, as the labels differ")
    return other


def _folded(labels: Labels) -> list[str]:
    """The labels without regard to case, unless case tells some of them apart."""
    folded = [label.casefold() for label in labels or ()]
    return folded if len(set(folded)) == len(set(labels or ())) else list(labels or ())


def _in_conflict(places: dict[str, int], wanted: list[str]) -> bool:
    """Whether matching by position would go against the labels."""
    given, other = ([parse_number(x, ".") for x in side] for side in (places, wanted))
    if None not in given + other and len(given) == len(other):
        # Counting from 0 in one file and from 1 in the other is no conflict.
        return not np.array_equal(
            np.argsort(np.array(given)), np.argsort(np.array(other))
        )
    return any(places.get(label, place) != place for place, label in enumerate(wanted))
