"""Take a calibration or a check through a RunEngine, and put its findings in words."""

import textwrap
from collections.abc import Callable
from typing import Any

from bluesky.utils import RunEngineInterrupted

from ...core.errors import EbitscanError
from ...store import Store
from .engine import command_engine, run_quietly


def execute_calibration(
    plan: Any, *callbacks: Callable[[str, Any], None], store: Store | None = None
) -> None:
    engine = command_engine(store)
    for callback in callbacks:
        engine.subscribe(callback)
    try:
        run_quietly(engine, plan)
    except RunEngineInterrupted:
        raise EbitscanError("interrupted") from None


def labelled(label: str, text: str) -> str:
    return textwrap.fill(
        text,
        88,
        initial_indent=f"{label:9}",
        subsequent_indent=" " * 9,
        break_long_words=False,
        break_on_hyphens=False,
    )
