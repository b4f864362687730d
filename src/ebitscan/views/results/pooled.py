"""Keep a ridge run's rows for a later fit, with the repeats of a sweep summed."""

from dataclasses import replace

import numpy as np

from ...core.records import Rows

Pooled = tuple[Rows, ...]
"""One distribution's batches, oldest first. Only their counts and times are kept."""

_SUMMED = ("dwell", "live", "coincidences", "accidentals")


def with_batch(earlier: Pooled, rows: Rows) -> Pooled:
    """Return `earlier` and one more batch. Memory follows the masks, not the rows."""
    if earlier and all(
        np.array_equal(getattr(earlier[-1], key), getattr(rows, key))
        for key in ("phase", "mask_a", "mask_b")
    ):
        last = earlier[-1]
        sums = {key: getattr(last, key) + getattr(rows, key) for key in _SUMMED}
        return (*earlier[:-1], replace(last, **sums))
    return (*earlier, replace(rows, histogram=np.empty(len(rows), object)))
