"""What a control says. Only one that has passed lets a bound through."""

from typing import Literal, NamedTuple

from ..records import COUNT_KINDS, CountKind

TOO_FEW_COUNTS = "The controls have too few counts for a bound. It needs more time."


class Verdict(NamedTuple):
    """A control's name and status and, unless it passed, the cause and the remedy."""

    control: str
    status: Literal["passed", "failed", "unknown"]
    reason: str = ""
    kinds: tuple[CountKind, ...] = COUNT_KINDS
    """The bounds that depend on it."""


def failed(control: str, reason: str) -> Verdict:
    return Verdict(control, "failed", reason)


def passed_if(control: str, is_shown: bool, reason: str = TOO_FEW_COUNTS) -> Verdict:
    """Return the verdict of a control that has not failed. That is not yet a pass."""
    if is_shown:
        return Verdict(control, "passed")
    return Verdict(control, "unknown", reason)
