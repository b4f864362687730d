"""Count tables in discrete bases, taken on the user's own devices."""

import secrets
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from functools import partial
from importlib.metadata import version
from typing import Any, Literal

import numpy as np
from bluesky import plan_stubs as bps
from bluesky import preprocessors as bpp
from bluesky.protocols import Readable
from bluesky.utils import Msg, MsgGenerator

from ..core.errors import InputError, InstrumentError
from ..core.records import FORMAT, KEY
from ..core.records.names import TABLE_PLAN
from ..tables.bases import State, basis_state
from ..tables.counts import Counts
from ..tables.design import LARGEST_DIMENSION, LARGEST_RATIO, Design
from ..views.parts import Links, Run, run_parts, start_of
from ._compat import find_engine
from .backends.streams import Plan
from .engine import compute, dry_run, nested_if_need_be, staged
from .queue_limits import with_queue_limits
from .stored_runs import Resumption, found_run
from .table_devices import TableDevices

Projector = Callable[[State], Any]

_STUB = {"annotation": "Stub", "plans": {"Stub": [":.*"]}}
_DEVICES: dict[str, dict[str, Any]] = {
    "project_a": _STUB,
    "project_b": _STUB,
    "counter": {"annotation": "Device", "devices": {"Device": ["__READABLE__:?.*"]}},
}


@with_queue_limits(
    **_DEVICES,
    dimension={"min": 2, "max": LARGEST_DIMENSION},
    rounds={"min": 2},
    efficiency_ratio={"annotation": "int | float", "min": 1, "max": LARGEST_RATIO},
)
def table_scan(
    project_a: Projector,
    project_b: Projector,
    counter: Readable,
    dimension: int,
    *,
    efficiency_ratio: float,
    bases: int | Literal["all"] = 2,
    rounds: int = 10,
    trust: Literal["alice", "both"] = "alice",
    overlap: float | None = None,
    confidence: float = 0.99,
    keys: dict[str, str] | None = None,
    seed: int | None = None,
    detectors: Sequence[Readable] | Readable | None = None,
    md: dict[str, Any] | None = None,
) -> MsgGenerator[str]:
    """Count coincidences in unbiased bases, one pair of projections at a time.

    Each round takes every cell once, in a new random order. Only a complete run gives
    a bound. Follow it with a `TableWitness`.

    Parameters
    ----------
    project_a, project_b
        Plan stubs. Each takes a complex unit vector, sets its side to detect that
        state, and ends once the optics have settled. Bob gets the complex conjugates
        of Alice's states, which suits a source near ``|00> + |11> + ...``.
    counter
        A device that counts for a fixed time when triggered, such as
        ``bench.hydraharp``. Set that time first.
    dimension
        The number of outcomes on each side.
    efficiency_ratio
        The efficiency of a side's best projection over that of its worst, within any
        one basis. The bound allows for it. The counter's singles, if any, test it.
    bases
        The first two are the computational and the Fourier basis. A prime dimension
        has up to ``dimension + 1``, or "all".
    rounds
        How often to count each cell. More and shorter rounds suffer less from drift.
    trust
        "alice" states that her projections are as asked, and that Bob's are orthogonal
        within each basis. "both" states that his are as asked too, and gives a higher
        bound and a fidelity.
    overlap
        The largest squared overlap of two bases' states, if it exceeds 1/dimension.
    confidence
        Of the certificate.
    keys
        The counter's data keys for "coincidences", and if it has them "singles_a",
        "singles_b", "accidentals" and "kappa". By default, keys that end so.
    seed
        For the order of the cells. By default one is drawn, and the run records it.
    detectors
        One or more other devices to trigger and read with every row.
    md
        Metadata for the start document.

    Returns
    -------
    str
        The uid of the run.
    """
    design = Design(
        dimension,
        bases,  # type: ignore[arg-type]
        rounds,
        secrets.randbits(48) if seed is None else seed,
        efficiency_ratio,
        trust,
        overlap,
        confidence,
    )
    devices = TableDevices(project_a, project_b, counter, detectors, keys)
    return (yield from _part(design, devices, md or {}, Links()))


@with_queue_limits(**_DEVICES, run={"annotation": "str | int"})
def resume_table_scan(
    project_a: Projector,
    project_b: Projector,
    counter: Readable,
    run: Run | str | int,
    *,
    detectors: Sequence[Readable] | Readable | None = None,
    md: dict[str, Any] | None = None,
) -> MsgGenerator[str]:
    """Measure the rows that a `table_scan` lacks, as a new linked part.

    To follow the whole run live, subscribe ``TableWitness(earlier=run)``.

    Parameters
    ----------
    project_a, project_b, counter
        Those of the run, with the counter set as it was.
    run
        Any part of the run, from the store or from databroker. In a `Session` or a
        queue, its uid or scan number will do.
    detectors, md
        As for `table_scan`.

    Returns
    -------
    str
        The uid of the new part.
    """
    if (engine := (yield from find_engine())) is None:
        yield from dry_run("the rest of a table_scan")
        return ""
    parts = run_parts((yield from found_run(engine, run, "run")))
    last, resumption = start_of(parts[-1]), Resumption(parts)
    counts = yield from compute(engine, partial(Counts.of, *parts))
    name = f"run {counts.parts[0][:8]}"
    if counts.is_complete:
        raise InputError(
            f"{name} is complete. Its length was fixed beforehand, so it cannot be "
            "given more; start a new run"
        )
    devices = TableDevices(project_a, project_b, counter, detectors, counts.keys)
    for key, now in devices.identity().items():
        if counts.bench[key] != now:
            raise InputError(
                f"{name} cannot be resumed on these devices: its {key} was "
                f"{counts.bench[key]!r}, and is now {now!r}"
            )
    links = Links(Links.of(last).part + 1, last["uid"], counts.parts[0])
    with resumption.held() as release:
        part = _part(counts.design, devices, md or {}, links, counts, release)
        return (yield from part)


def _part(
    design: Design,
    devices: TableDevices,
    md: Mapping[str, Any],
    links: Links,
    counts: Counts | None = None,
    once_open: Callable[[], None] = lambda: None,
) -> Plan[str]:
    """Open a run, and take the rows that `counts` lacks."""
    if KEY in md:
        raise InputError(f"the metadata key {KEY!r} is reserved; choose another")
    if (engine := (yield from find_engine())) is None:
        rows = design.rounds * design.size
        yield from dry_run(f"table_scan of {rows:,} rows", devices.readables)
        return ""

    def hear(name: str, doc: Mapping[str, Any]) -> None:
        nonlocal counts
        if counts:
            counts.read(name, doc)
        elif name == "start":
            counts = Counts(doc)

    def measure() -> Plan[None]:
        assert counts
        once_open()
        for round_ in range(design.rounds):
            order, seen = design.order(round_), counts.readings["coincidences"][round_]
            for place in order[np.isnan(seen[order])].tolist():
                yield from _take_row(design, devices, round_, place)
                if counts.fault:
                    raise InstrumentError(f"{devices.counter.name}: {counts.fault}")

    def add_reason(message: Msg) -> Msg:
        """``RE.stop()`` also ends a run in success, but gives no reason."""
        if message.command == "close_run" and counts and counts.is_complete:
            return message._replace(kwargs={**message.kwargs, "reason": "rounds"})
        return message

    def run() -> Plan[str]:
        bench, hinted = yield from devices.describe()
        packages = ("ebitscan", "bluesky", "numpy", "scipy")
        start = {
            "plan_name": "table_scan",
            "plan_args": asdict(design),
            "detectors": [device.name for device in devices.readables],
            "hints": {"dimensions": [(hinted, "primary")]},
            **md,
            KEY: {
                "format": FORMAT,
                "plan": TABLE_PLAN,
                "settings": asdict(design),
                "bench": bench,
                "versions": {name: version(name) for name in packages},
                **links._asdict(),
            },
        }
        plan = bpp.msg_mutator(bpp.run_wrapper(measure(), md=start), add_reason)
        return (yield from bpp.subs_wrapper(nested_if_need_be(engine, plan), hear))

    return (yield from staged(engine, run(), devices.readables))


def _take_row(
    design: Design, devices: TableDevices, round_: int, place: int
) -> Plan[None]:
    cell, d = design.cell(place), design.dimension
    # After a pause, Bluesky repeats all from here.
    yield from bps.checkpoint()
    devices.place.values = (round_, *cell)
    yield from devices.project("a", basis_state(d, cell.basis_a, cell.outcome_a))
    yield from devices.project("b", basis_state(d, cell.basis_b, cell.outcome_b).conj())
    yield from bps.trigger_and_read([devices.place, *devices.readables])
