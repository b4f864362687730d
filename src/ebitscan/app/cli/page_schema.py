"""Make Bluesky's check of event pages cheap, without changing what it accepts.

The schema says ``"items": {}`` of every column, which allows anything. The validator
still visits each value, twice, and that takes longer than all the rest of a simulated
scan. Without the empty rule it accepts and refuses exactly the same documents.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from event_model import DocumentNames, schema_validators


@contextmanager
def cheap_page_checks() -> Iterator[None]:
    """Swap the validator. It serves the whole process, so only a command may."""
    validator = schema_validators[DocumentNames.event_page]
    schema_validators[DocumentNames.event_page] = type(validator)(
        schema=_without_empty_items(validator.schema)
    )
    try:
        yield
    finally:
        schema_validators[DocumentNames.event_page] = validator


def _without_empty_items(schema: Any) -> Any:
    if not isinstance(schema, dict):
        return schema
    return {
        key: _without_empty_items(rule)
        for key, rule in schema.items()
        if not (key == "items" and rule == {})
    }
