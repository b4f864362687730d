"""Everything in the plans that relies on the internals of Bluesky and its servers.

Bluesky stops waiting for a suspender when a second one clears, or when the user pauses
and resumes, and it overlooks one that trips during a pause. So our plans reach the
RunEngine, and look at its suspenders themselves.
"""

import logging
from typing import Any

from bluesky import RunEngine
from bluesky.utils import Msg

from ..backends.streams import Plan
from ..errors import InputError

logger = logging.getLogger("ebitscan")

_POLL_SECONDS = 0.05


class _Caller:
    """Bluesky passes the RunEngine only to a suspender, so pose as one, and leave."""

    engine: RunEngine | None = None

    def install(self, engine: RunEngine) -> None:
        self.engine = engine
        engine.remove_suspender(self)

    def remove(self) -> None:
        """It holds no subscription."""


def find_engine() -> Plan[RunEngine]:
    caller = _Caller()
    yield Msg("install_suspender", None, caller)
    if caller.engine is None:
        raise InputError(
            "this plan chooses its steps from its counts, so only a RunEngine can go "
            "through it. For a dry run, use a simulated bench"
        )
    return caller.engine


def without_rewinding(engine: RunEngine, plan: Plan[None]) -> Plan[None]:
    """Our stubs repeat what a pause cuts short, so the engine must not."""
    was_rewindable = engine.rewindable
    try:
        yield Msg("rewindable", None, False)
        yield from plan
    finally:
        # No message here, so that this also happens after RE.halt().
        engine.rewindable = was_rewindable


def tripped(engine: RunEngine) -> list[Any]:
    return [s for s in engine.suspenders if getattr(s, "tripped", False)]


def wait_for_suspenders(engine: RunEngine) -> Plan[None]:
    """Wait until all have cleared, and for the delay that they ask for after that."""
    while waiting := tripped(engine):
        logger.warning("waiting for %r to clear", waiting[0])
        while waiting[0] in tripped(engine):
            yield Msg("sleep", None, _POLL_SECONDS)
        yield Msg("sleep", None, getattr(waiting[0], "_sleep", 0))


def annotate_for_queue(plan: Any, parameters: dict[str, Any]) -> None:
    """Do as the server's ``parameter_annotation_decorator``, which may be absent."""
    plan._custom_parameter_annotation_ = {"parameters": parameters}
