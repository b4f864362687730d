"""Name the entries of nested dictionaries with dots, as in ``sample.name``."""

from collections.abc import Iterator, Mapping
from typing import Any


def flattened(items: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each value, with nested keys joined by dots."""
    for key, value in items.items():
        if isinstance(value, Mapping):
            yield from flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value
