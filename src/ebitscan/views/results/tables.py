"""What the live view of a table scan draws."""

from typing import NamedTuple

from ...core.records import Floats


class TablesFrame(NamedTuple):
    means: Floats
    """The first tables' coincidences in a row, by ``[basis, a, b]``. NaN is unseen."""
    bases: int
    title: str
    running: bool
