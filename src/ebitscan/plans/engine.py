"""Fit a plan in with outer plans, suspenders, stock callbacks and dry runs."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

from bluesky import RunEngine
from bluesky import preprocessors as bpp
from bluesky.utils import Msg, root_ancestor

from ._compat import is_in_a_run, is_staged
from .backends.base import HINTED
from .backends.streams import Plan
from .computing import Computer

T = TypeVar("T")


class _Summary(NamedTuple):
    """Stands for a device in a dry run, which prints its name."""

    name: str
    parent: None = None


def dry_run(summary: str, detectors: Sequence[Any] = ()) -> Plan[None]:
    """One row for `summarize_plan` and its like. The real ones depend on the counts."""
    yield Msg("open_run")
    yield Msg("create", name="primary")
    for device in (_Summary(summary), *detectors):
        yield Msg("read", device)
    yield Msg("save")
    yield Msg("close_run")


def table_hints(more: Sequence[str] = ()) -> dict[str, Any]:
    """Return hints with which BestEffortCallback prints the rows, and plots nothing.

    It plots every hinted key that is not part of a dimension, anew for each row.
    """
    fields = ["bench_time", "distribution", "phase", *HINTED, *more]
    return {"dimensions": [(fields, "primary")]}


def nested_if_need_be(engine: RunEngine, plan: Plan[T]) -> Plan[T]:
    """Give `plan` a run key if a run is open. Some stock wrappers fail with a key."""
    if (yield from is_in_a_run(engine)):
        plan = bpp.set_run_key_wrapper(plan, "ebitscan")
    return (yield from plan)


def staged(engine: RunEngine, plan: Plan[T], devices: Sequence[Any]) -> Plan[T]:
    """Stage for `plan` those devices that no outer plan has staged."""
    own = [item for item in devices if not is_staged(engine, root_ancestor(item))]
    return (yield from bpp.stage_wrapper(plan, own))


def compute(engine: RunEngine, call: Callable[[], T]) -> Plan[T]:
    """Return what `call` gives, and let the engine pause or stop meanwhile."""
    return (yield from Computer(engine).compute(call))
