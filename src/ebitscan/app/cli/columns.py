"""Print a table whose cells may hold the user's own text."""

from collections.abc import Sequence
from typing import Any

_WIDEST = 60


def cell(value: Any) -> str:
    """Return a value as short text."""
    if value is None:
        return "-"
    text = f"{value:.10g}" if isinstance(value, float) else str(value)
    return text if len(text) <= _WIDEST else f"{text[: _WIDEST - 3]}..."


def print_columns(rows: Sequence[Sequence[str]]) -> None:
    lines = [list(map(_one_line, row)) for row in rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print("  ".join(map(str.ljust, line, widths)).rstrip())


def state_in_words(ending: str | None) -> str:
    """Return how a scan ended, from the reason that its plan gave."""
    early = {
        None: "incomplete",
        "control": "failed a control",
        "dark": "found no pairs",
    }
    return early.get(ending, "complete")


def _one_line(text: str) -> str:
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
