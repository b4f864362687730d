"""Make Bluesky's check of event pages cheap, without changing what it accepts.

The validator visits each value of each column, twice, and that takes longer than all
the rest of a simulated scan. But its rule for a column allows anything, or names one
type. So the set of the values' types is enough to accept a column.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from event_model import DocumentNames, schema_validators
from jsonschema.validators import extend

_UNEVALUATED = "unevaluatedProperties"
_TYPES: dict[str, Any] = {
    "integer": {int},
    "number": {int, float},
    "string": {str},
}


@contextmanager
def cheap_page_checks() -> Iterator[None]:
    """Swap the validator. It serves the whole process, so only a command may."""
    stock = schema_validators[DocumentNames.event_page]

    def items(validator: Any, rule: Any, column: Any, schema: Any) -> Any:
        if _plainly_obeys(column, rule):
            return ()
        return stock.VALIDATORS["items"](validator, rule, column, schema)

    def unevaluated(validator: Any, rule: Any, page: Any, schema: Any) -> Any:
        # A rule of False admits no key, but trying it writes every value out as text.
        if rule is False:
            schema = {key: own for key, own in schema.items() if key != _UNEVALUATED}
        return stock.VALIDATORS[_UNEVALUATED](validator, rule, page, schema)

    cheap = extend(type(stock), {"items": items, _UNEVALUATED: unevaluated})
    schema_validators[DocumentNames.event_page] = cheap(schema=stock.schema)
    try:
        yield
    finally:
        schema_validators[DocumentNames.event_page] = stock


def _plainly_obeys(column: Any, rule: Any) -> bool:
    return rule == {} or any(
        rule == {"type": name} and type(column) is list and {*map(type, column)} <= own
        for name, own in _TYPES.items()
    )
