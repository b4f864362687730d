"""Rows with all mirrors open, by which the judge sees whether the source is steady."""

from ..core.masks import interval
from ..core.records import MONITOR, Request
from .batches import MONITOR_DWELL, MONITOR_SPACING, Batch


def monitor(distribution: str, pixels: int, dwell: float = MONITOR_DWELL) -> Request:
    everything = interval(0, pixels)
    return Request(distribution, MONITOR, everything, everything, dwell)


def with_monitors(
    batch: Batch, pixels: int, per_row: float, is_first: bool = False
) -> list[Request]:
    """Return the batch with monitors before, between and after its rows.

    Short scouting needs none, unless it is the first batch after an interruption.
    """
    opened = monitor(batch.distribution, pixels)
    requests, since = [opened], 0.0
    for request in batch.requests:
        if since >= MONITOR_SPACING:
            requests.append(opened)
            since = 0.0
        requests.append(request)
        since += request.dwell + per_row
    is_short = len(requests) == len(batch.requests) + 1
    if is_short and not (batch.needs_steady_source or is_first):
        return list(batch.requests)
    return [*requests, opened]
