"""The named columns of a list: which holds the counts, the times and the basis."""

import re
from dataclasses import dataclass, replace

import numpy as np

from ...core.errors import InputError
from .entries import check_entries
from .names import form_of, hertz_in, is_summary, party_of, seconds_in, words
from .reading import Reading
from .records import Floats, Outcomes, basis_names
from .selectors import listing
from .sheets import BLANK, NUMBER, TEXT, Sheet

PREFERENCE = ("count", None, "rate", "derived", "accidentals", "time", "singles")
"""The kinds of column that may give a table's entries, best first."""
WANTED = {"accidentals": "accidentals", "exposures": "time"}


@dataclass(frozen=True)
class Columns:
    """The rows of a list, and each column's name and kind. No name is ``""``."""

    body: Sheet
    names: list[str]
    kinds: list[str | None]

    @classmethod
    def of(cls, header: Sheet | None, body: Sheet) -> "Columns":
        width = body.columns.size
        names = [header.text(0, i) if header else "" for i in range(width)]
        return cls(body, names, [form_of(name) if name else None for name in names])

    def of_kind(self, *kinds: str | None) -> list[int]:
        return [i for i, kind in enumerate(self.kinds) if kind in kinds]

    def is_numeric(self, column: int) -> bool:
        return bool(np.mean(self.body.kinds[:, column] == TEXT) <= 0.5)

    def name_outcomes(self) -> bool:
        """Whether the names are a matrix's: the alphabet, or the rows' labels again."""
        names = [name.casefold() for name in self.names]
        if "a,b,c,d" in ",".join(names[:5]):
            return True
        if not 1 < self.body.rows.size <= len(names):
            return False
        labels = {
            self.body.text(row, 0).casefold() for row in range(self.body.rows.size)
        }
        return len(labels) == self.body.rows.size and labels <= set(names[1:]) - {""}

    def find(self, wanted: str) -> int:
        """The column with this name or, if there is no header, this letter."""
        names = self.names
        if not any(names):
            names = [self.body.letters(i) for i in range(len(names))]
        found = [i for i, name in enumerate(names) if name.lower() == wanted]
        if not found:
            raise InputError(f"there is no column {wanted!r} among {listing(names)}")
        return found[0]

    def numbers(self, column: int) -> Floats:
        part = self.body.part(slice(None), slice(column, column + 1))
        check_entries(part.values, part.address, part.kinds, part.texts)
        return part.values[:, 0]

    def labels(self, column: int) -> list[str]:
        return [self.body.label(row, column) for row in range(self.body.rows.size)]

    def without_summaries(self) -> tuple["Columns", tuple[str, ...]]:
        """Without rows such as ``mean`` or ``total``, and a note if there were any."""
        body = self.body
        codes = [i for i, text in enumerate(body.texts) if is_summary(text)]
        if not codes:
            return self, ()
        found = (body.kinds[:, :2] == TEXT) & np.isin(body.values[:, :2], codes)
        found = found.any(axis=1)
        if found.all() or not found.any():
            return self, ()
        rows = listing([str(row) for row in body.rows[found]])
        return replace(self, body=body.part(~found)), (f"left out summary row {rows}",)

    def bases(self) -> Outcomes | None:
        columns = sorted(
            self.of_kind("basis"), key=lambda i: party_of(self.names[i]) or 0
        )
        if not columns:
            return None
        sides = [self.labels(column) for column in columns[:2]]
        for side in sides:
            # A spreadsheet often names the basis only in the first row of its block.
            for row in range(1, len(side)):
                side[row] = side[row] or side[row - 1]
        return basis_names(*sides)

    def pick_entries(self, used: list[int], role: str, options: dict[str, str]) -> int:
        """The column of the table's entries, among those that are not `used`."""
        if "count" in options:
            return self.find(options["count"])
        free = [i for i in range(len(self.names)) if i not in used]
        free = [i for i in free if self.is_numeric(i)] or free
        for kind in (WANTED.get(role, "count"), *PREFERENCE):
            found = [i for i in free if self.kinds[i] == kind]
            if kind is None:
                found = [i for i in found if self.names[i]] or found
            if kind == "count" and len(found) > 1:
                clear = [i for i in found if self._says_coincidences(i)]
                # Counts of one party, beside the coincidences, are singles.
                rest = [i for i in found if party_of(self.names[i]) is None]
                found = clear if clear == rest and clear else found
            if kind == "count" and found and not self._says_coincidences(found[0]):
                found += [i for i in free if self._could_be_counts(i)]
            if len(found) == 1:
                return found[0]
            if found:
                names = [self.names[i] or self.body.letters(i) for i in found]
                raise InputError(
                    "several columns may hold the counts; add [count=NAME] to the "
                    f"path to pick from {listing(names)}"
                )
        raise InputError("no column holds counts; add [count=NAME] to the path")

    def _says_coincidences(self, column: int) -> bool:
        return words(self.names[column]).startswith(("coinc", "raw", "cc"))

    def _could_be_counts(self, column: int) -> bool:
        values = self.body.values[:, column]
        if self.kinds[column] is not None or not self.names[column]:
            return False
        whole = (values >= 0).all() and np.array_equal(values, np.floor(values))
        return bool(whole and values.min() < values.max())

    def pick_time(self, used: list[int], options: dict[str, str]) -> int | None:
        """The column of counting times, if there is one."""
        if "time" in options:
            return None if options["time"] == "none" else self.find(options["time"])
        found = [i for i in self.of_kind("time") if i not in used]
        # A time of day, such as 12:30, is no duration.
        found = [i for i in found if ":" not in self.body.text(0, i)]
        found = [i for i in found if (self.body.kinds[:, i] != BLANK).any()]
        if not found:
            return None
        times = self._durations(found[0])[0]
        vague = words(self.names[found[0]]).split()[0] in ("t", "time", "seconds")
        # Clock readings never repeat, and spread more widely than live times do.
        spread = times.size > 1 and (np.diff(np.sort(times)) > 0).all()
        clock = spread and (times.max() > 1.2 * times.min() or times.min() > 1e5)
        if len(found) > 1 or (vague and clock):
            raise InputError(
                f"it is unclear whether {listing([self.names[i] for i in found])} is "
                "the time for which each row was counted; add [time=NAME] to the path "
                "if so, or [time=none] if all rows were counted for the same time"
            )
        return found[0]

    def times(self, column: int | None) -> tuple[Floats | None, str]:
        """The counting times, and their name with any unit."""
        return (None, "") if column is None else self._durations(column)

    def _durations(self, column: int) -> tuple[Floats, str]:
        body, name = self.body, self.names[column]
        times = np.where(
            body.kinds[:, column] == NUMBER, body.values[:, column], np.nan
        )
        if not self.is_numeric(column):
            # Each cell may carry its own unit, as in "500 ms".
            name = f"{name} (s)"
            for row, text in enumerate(self.labels(column)):
                parts = re.fullmatch(r"(\d+(?:\.\d+)?) ?(\w+)", text)
                unit = parts and seconds_in(parts[2])
                times[row] = float(parts[1]) * unit if parts and unit else np.nan
        if (wrong := ~np.isfinite(times) | (times <= 0)).any():
            raise InputError(
                f"{body.address(int(wrong.argmax()), column)} is not a counting time; "
                "correct it, or add [time=none] to the path"
            )
        return times, name

    def account(self, used: list[int]) -> tuple[str, ...]:
        """A note on the columns that played no part."""
        unused = [
            name or self.body.letters(i)
            for i, name in enumerate(self.names)
            if i not in used and (self.body.kinds[:, i] != BLANK).any()
        ]
        return (f"did not use {listing(unused)}",) if unused else ()


def as_counts(
    values: Floats, name: str, times: Floats | None, time_name: str, role: str
) -> tuple[Floats, Reading]:
    """The entries of the column `name` as counts, and what is to be said of them."""
    about, kind = Reading(None, column=name or None), form_of(name)
    if kind in ("accidentals", "singles") and form_of(_without_kind(name)) == "rate":
        kind = "rate"
    if role == "exposures":
        return values, about
    if kind in ("derived", "singles"):
        problem = f"{name} does not hold coincidences as they were counted"
    elif kind != "rate":
        return values, about
    elif times is None:
        problem = f"{name} is a rate, and no column gives its duration"
    else:
        unit = seconds_in(time_name)
        scale = times * (unit or 1.0) * hertz_in(name)
        about = replace(about, from_rates=True).noting(
            f"multiplied by {time_name}" + ("" if unit else ", taken as seconds")
        )
        counts, step = values * scale, _last_digit(values) * scale
        # The rates were rounded when written, which must not hide any events.
        fine = (step <= 1 + 1e-9) | (4 * step**2 <= counts)
        whole = np.abs(counts - np.round(counts)) <= step / 2 + 1e-6
        if fine.all() and whole.all():
            return np.round(counts), about
        values = counts
        problem = f"{name} times {time_name} is not a whole number of events"
        if not fine.all():
            problem = f"{name} has too few digits to give back the number of events"
    advice = "; a certificate needs the counts as measured"
    return values, replace(about, not_counts=problem + advice)


def _without_kind(name: str) -> str:
    return " ".join(
        word
        for word in words(name).split()
        if form_of(word) not in ("accidentals", "singles")
    )


def _last_digit(values: Floats) -> float:
    """The place value of the last digit to which the numbers are written."""
    for digits in range(9):
        if np.allclose(values, np.round(values, digits), rtol=1e-13, atol=0):
            return 10.0**-digits
    return 1e-9
