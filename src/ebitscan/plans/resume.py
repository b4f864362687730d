"""Continue a stored run."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

from bluesky.protocols import Readable
from bluesky.utils import MsgGenerator

from ..devices import Bench
from ..errors import InputError
from ..records import Calibration, Run, run_header, run_parts
from ..records.parts import start_of
from .arguments import check_bench
from .claim import Claim
from .quadtree import QuadtreeScan
from .ridge import RidgeScan

_SCANS = {"quadtree": QuadtreeScan, "ridge": RidgeScan}


def resume_scan(
    bench: Bench,
    run: Run,
    *,
    detectors: Sequence[Readable] | None = None,
    mode: Literal["step", "fly"] | None = None,
    md: dict[str, Any] | None = None,
) -> MsgGenerator[str]:
    """Continue an unfinished run, up to its original time, as a new linked part.

    The sweep that was under way is started afresh. To follow the whole run live,
    subscribe ``Witness(earlier=run)``. A run that is complete, or that is still being
    measured, is refused.

    Parameters
    ----------
    bench
        It must have the run's calibration and, if simulated, its source.
    run
        Any part of the run, from the store or from databroker.
    detectors, mode, md
        As for `quadtree_scan`.
    """
    check_bench(bench)
    parts = run_parts(run)
    start = start_of(parts[-1])
    header, uid = run_header(start), start_of(parts[0])["uid"][:8]
    recorded, present = (
        Calibration.from_document(header["calibration"]),
        bench.calibration,
    )
    if recorded.cone is None:
        # A run that recorded no cone goes on without one.
        present = replace(present, cone=None, acceptance=None)
    then = _identity(recorded.to_document(), header["bench"])
    now = _identity(present.to_document(), bench.description)
    if differences := list(_differences("", then, now)):
        raise InputError(
            f"run {uid} cannot be resumed on this bench: {'; '.join(differences[:5])}"
        )
    if header["plan"] not in _SCANS:
        raise InputError(
            f"run {uid} is a {header['plan']} scan, which cannot be resumed"
        )
    scan = _SCANS[header["plan"]](bench, header["settings"], recorded)
    claim = Claim(parts[-1])
    for part in parts:
        for name, doc in part.documents():
            scan.read(name, doc)
    scan.close_batch()
    if scan.ending:
        raise InputError(f"run {uid} is complete: there is nothing to resume")
    with claim.held(uid):
        if bench.on_resume:
            bench.on_resume(start["uid"], scan.bench_time)
        return (yield from scan.run(detectors, mode, md, once_open=claim.release))


def _identity(
    calibration: Mapping[str, Any], bench: Mapping[str, Any]
) -> dict[str, Any]:
    """What must not change between the parts of a run."""
    source = dict(bench["settings"].get("source", {}))
    # Tables may move; their contents may not.
    source["tables"] = bench.get("table_digests")
    return {
        "simulated": bench["simulated"],
        "calibration": calibration,
        "source": source,
        "flaws": bench["settings"].get("flaws", {}),
    }


def _differences(place: str, then: Any, now: Any) -> Iterator[str]:
    if isinstance(then, Mapping) and isinstance(now, Mapping):
        for key in sorted({*then, *now}):
            yield from _differences(f"{place}.{key}", then.get(key), now.get(key))
    elif isinstance(then, list) and isinstance(now, list) and len(then) == len(now):
        for index, pair in enumerate(zip(then, now, strict=True)):
            yield from _differences(f"{place}[{index}]", *pair)
    elif then != now:
        yield f"{place[1:]} was {then!r:.40} and is now {now!r:.40}"
