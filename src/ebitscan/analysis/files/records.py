"""Turn records of ``a, b, value`` into one table for each basis."""

import re
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ...core.errors import InputError
from ...core.records import Floats
from .layout import is_numbering
from .limits import check_cells
from .names import Pair
from .reading import Reading
from .selectors import listing, parse_shape
from .sheets import parse_number

POLARISATION_BASES = ("hv", "da", "rl", "+-")


@dataclass(frozen=True)
class Outcomes:
    """One party's outcome in each record: a number, or a place in `names`."""

    codes: Floats
    names: list[str] | None = None

    def label(self, code: float) -> str:
        return f"{code:.12g}" if self.names is None else self.names[int(code)]


@dataclass(frozen=True)
class Records:
    """The entries of a list. `rows` are their lines in the file.

    Records of one pair are added up if their `runs` differ. `repeated` is the advice
    for when they do not.
    """

    a: Outcomes
    b: Outcomes
    values: Floats
    rows: NDArray[np.int64]
    times: Floats | None = None
    runs: Floats | None = None
    bases: Outcomes | None = None
    repeated: str = ""

    def where(self, chosen: NDArray[np.bool_]) -> "Records":
        def some(outcomes: Outcomes) -> Outcomes:
            return replace(outcomes, codes=outcomes.codes[chosen])

        return replace(
            self,
            a=some(self.a),
            b=some(self.b),
            values=self.values[chosen],
            rows=self.rows[chosen],
            times=None if self.times is None else self.times[chosen],
            runs=None if self.runs is None else self.runs[chosen],
            bases=self.bases and some(self.bases),
        )


def named_outcomes(labels: list[str]) -> Outcomes:
    """Outcomes in the order in which their labels first appear."""
    places = {label: place for place, label in enumerate(dict.fromkeys(labels))}
    return Outcomes(np.array([places[x] for x in labels], float), list(places))


def sorted_outcomes(outcomes: Outcomes) -> Outcomes:
    """Named outcomes in an order that does not depend on which came first."""
    if outcomes.names is None:
        return outcomes

    def key(name: str) -> tuple[int, str, str]:
        order = list("".join(POLARISATION_BASES))
        place = order.index(name.lower()) if name.lower() in order else len(order)
        return place, re.sub(r"\d+", lambda x: x[0].zfill(20), name.casefold()), name

    names = sorted(outcomes.names, key=key)
    places = {name: place for place, name in enumerate(names)}
    codes = np.array([places[name] for name in outcomes.names], float)
    return Outcomes(codes[outcomes.codes.astype(int)], names)


def paired_outcomes(pairs: list[Pair]) -> tuple[Outcomes, Outcomes]:
    """Both parties' outcomes, in one order so that like labels lie on the diagonal."""
    labels = [label for pair in pairs for label in pair]
    numbers = [parse_number(label, ".") for label in labels]
    if None not in numbers and np.isfinite(np.array(numbers)).all():
        both = Outcomes(np.array(numbers))
    else:
        # H comes before V, and so on, whatever the order of the file.
        known = [x for x in "".join(POLARISATION_BASES) if x in labels]
        known = known if len(known) == len(set(labels)) else []
        both = named_outcomes(known + labels)
        both = replace(both, codes=both.codes[len(known) :])
    return replace(both, codes=both.codes[::2]), replace(both, codes=both.codes[1::2])


def tabulate(
    records: Records, about: Reading, options: dict[str, str]
) -> list[Reading]:
    """One reading for each basis. `about` holds what they all share."""
    if records.bases is None:
        records = replace(records, bases=_polarisation_bases(records, options))
    if records.bases is None:
        if "basis" in options:
            raise InputError("there is no column named basis")
        return [_table(records, about, options)]
    codes, firsts = np.unique(records.bases.codes, return_index=True)
    found = {records.bases.label(code): code for code in codes[np.argsort(firsts)]}
    if wanted := options.get("basis"):
        names = [name for name in found if name.lower() == wanted]
    else:
        # A name such as "Z,X" is a measurement in unlike bases.
        names = [name for name in found if "," not in name]
    if not names or len(names) > 1 << 13:
        raise InputError(
            f"add [basis=NAME] to the path to pick from the bases {listing([*found])}"
        )
    if not wanted and (unlike := [f"({name})" for name in found if name not in names]):
        about = about.noting(f"left out the unlike bases {listing(unlike)}")
    return [
        _table(
            records.where(records.bases.codes == found[name]),
            replace(about, basis=name),
            options,
        )
        for name in names
    ]


def _polarisation_bases(records: Records, options: dict[str, str]) -> Outcomes | None:
    """The bases that labels such as H, V, D and A imply, unless they fill one table."""
    sides = []
    for outcomes in (records.a, records.b):
        codes, places = np.unique(outcomes.codes, return_inverse=True)
        labels = [outcomes.label(code).lower() for code in codes[:9]]
        bases = [pair for pair in POLARISATION_BASES if set(pair) <= set(labels)]
        if len(bases) < 2 or 2 * len(bases) != len(labels):
            return None
        named = [next(pair for pair in bases if x in pair).upper() for x in labels]
        sides.append([named[place] for place in places])
    pairs = set(zip(records.a.codes, records.b.codes, strict=True))
    full = len(pairs) == len({a for a, _ in pairs}) * len({b for _, b in pairs})
    if full and "basis" not in options:
        return None
    return basis_names(*sides)


def basis_names(*sides: list[str]) -> Outcomes:
    """Each record's basis, from one list of names or one for each party."""
    names = [",".join(dict.fromkeys(pair)) for pair in zip(*sides, strict=True)]
    spelling = {name.casefold(): name for name in reversed(names)}
    return named_outcomes([spelling[name.casefold()] for name in names])


def _table(records: Records, about: Reading, options: dict[str, str]) -> Reading:
    (a, rows), (b, columns) = (
        _places(outcomes, count, records.rows)
        for outcomes, count in zip((records.a, records.b), size(options), strict=True)
    )
    shape = len(rows), len(columns)
    check_cells(shape)
    cells = a * shape[1] + b
    listed = np.bincount(cells, minlength=shape[0] * shape[1])
    table = np.bincount(cells, records.values, listed.size).reshape(shape)
    reading = replace(about, values=table, labels=(rows, columns))
    if about.from_events:
        return reading
    if listed.max() > 1:
        _check_repeats(records, cells)
        reading = reading.noting(f"added up {listed.max()} runs")
    if not listed.all():
        reading = reading.noting(_missing(records, reading, listed, options))
    times = np.bincount(cells, records.times, listed.size).astype(float)
    # A pair that was left out is taken to have had the shortest of the times.
    times[listed == 0] = times[listed > 0].min()
    if np.allclose(times, times[0], rtol=1e-9, atol=0):
        return reading
    reading = reading.noting("allowed for the cells' unequal counting times")
    return replace(reading, exposure=times.reshape(shape))


def size(options: dict[str, str]) -> tuple[int | None, ...]:
    """Each party's number of outcomes, where the selector gives it."""
    given = parse_shape(options["size"]) if "size" in options else (None, None)
    if len(given) != 2:
        raise InputError("the size of a list's table has two numbers, such as 8x8")
    check_cells([count or 1 for count in given])
    return given


def _places(
    outcomes: Outcomes, count: int | None, rows: NDArray[np.int64]
) -> tuple[NDArray[np.intp], tuple[str, ...]]:
    """Each record's outcome from 0, and the outcomes' labels."""
    codes = outcomes.codes
    distinct, places = np.unique(codes, return_inverse=True)
    if count is None or count == distinct.size:
        return places, tuple(map(outcomes.label, distinct))
    first = int(codes.min() >= 1 and codes.max() == count)
    wrong = (codes != np.floor(codes)) | (codes < 0) | (codes - first >= count)
    if outcomes.names is not None or wrong.any():
        raise InputError(
            f"row {rows[wrong.argmax()]} does not name an outcome within a size of "
            f"{count}"
        )
    return codes.astype(np.intp) - first, tuple(map(str, range(first, count + first)))


def _check_repeats(records: Records, cells: NDArray[np.intp]) -> None:
    runs = np.zeros(cells.size) if records.runs is None else records.runs
    order = np.lexsort((runs, cells))
    same = (np.diff(cells[order]) == 0) & (np.diff(runs[order]) == 0)
    if same.any():
        first, second = records.rows[order[same.argmax() :][:2]]
        raise InputError(
            f"rows {first} and {second} give the same pair a, b{records.repeated}"
        )


def _missing(
    records: Records,
    reading: Reading,
    listed: NDArray[np.intp],
    options: dict[str, str],
) -> str:
    """A note on the pairs that are left out, if the user said that they are empty."""
    uneven = any(
        side.names is None
        and (x := np.unique(side.codes)).size > 2
        and not is_numbering(x)
        for side in (records.a, records.b)
    )
    if uneven and "size" not in options:
        raise InputError(
            "the list skips some outcomes, so the size of its table is unclear; add "
            "it to the path, such as [size=8x8]"
        )
    missing = listed.size - np.count_nonzero(listed)
    # Declaring a list vouches for a few gaps, if the list never writes a zero.
    declared = options.get("layout") == "list" and records.values.all()
    vouched = "missing" in options or (declared and 4 * missing <= listed.size)
    # Fractions, such as probabilities, are never certified.
    if not vouched and not (reading.values % 1).any():
        cell = divmod(int(listed.argmin()), reading.values.shape[1])
        a, b = ((x or ())[i] for x, i in zip(reading.labels, cell, strict=True))
        raise InputError(
            f"{missing:,} of the {listed.size:,} pairs are missing from the list, such "
            f"as {a}, {b}, and a pair that was never measured is not 0; if all were "
            "measured and had no counts, add [missing=zero] to the path"
        )
    return f"filled in 0 for {missing:,} of {listed.size:,} pairs, which are not listed"
