"""The fast scan, with masks that follow the ridge of correlation."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

from bluesky.protocols import Readable
from bluesky.utils import MsgGenerator

from ..core.judge import Judge
from ..core.records import Experiment
from .arguments import axes_setting, check_bench
from .devices import Bench
from .earlier_fits import StartFrom, ridge_sampler, warm_start
from .queue_limits import with_queue_limits
from .scan import Scan


@with_queue_limits()
def ridge_scan(
    bench: Bench,
    seconds: float | str = 300.0,
    *,
    favour: Literal["subtracted", "raw"] = "subtracted",
    target: float | None = None,
    confidence: float = 0.99,
    start_from: StartFrom | None = None,
    axes: str | Sequence[str] | None = None,
    detectors: Sequence[Readable] | Readable | None = None,
    mode: Literal["step", "fly", "burst"] | None = None,
    md: dict[str, Any] | None = None,
) -> MsgGenerator[str]:
    """Certify as much as the time allows, with masks designed from a fit.

    It learns each table from counts, and sweeps it with balanced masks, which
    diffraction cannot fool. A wrong guess lowers the bound and cannot raise it.

    Parameters
    ----------
    bench
        From `load_bench`.
    seconds
        The most bench time to take, scouting and all moves included: seconds, or text
        such as "5m" or "3h".
    favour
        The counts to design the masks for. The other is certified too, less tightly.
    target
        Stop as soon as this many ebits from those counts are certified.
    confidence
        Of the certificate.
    start_from
        An earlier ridge run, whose fits save most of the scouting. It shapes the masks
        and is never evidence. If the source has moved, the plan scouts afresh. In a
        `Session` or a queue, the run's uid or scan number will do.
    axes
        "x" or "y", to scan only that axis. The default is all that the bench has.
    detectors
        One or more other devices to trigger and read with every row.
    mode
        "step" emits an event for each row; "fly" emits the same rows in pages; "burst"
        lets the DMDs step by themselves. The default is the fastest that the bench
        and the detectors allow.
    md
        Metadata for the start document.

    Returns
    -------
    str
        The uid of the run.
    """
    check_bench(bench)
    calibration = bench.calibration.along(axes)
    settings: dict[str, Any] = {
        "seconds": seconds,
        "confidence": confidence,
        "target": target,
        "favour": favour,
        **axes_setting(calibration),
    }
    experiment = Experiment("ridge", settings, calibration, bench.description)
    if start_from is not None and (
        warm := (yield from warm_start(start_from, calibration))
    ):
        settings["start_from"] = warm.to_document()
        experiment = replace(experiment, settings=settings)
    scan = RidgeScan(bench, experiment, Judge(experiment))
    return (yield from scan.run(detectors, mode, md))


class RidgeScan(Scan, plan="ridge"):
    """Drives the ridge sampler."""

    def __init__(self, bench: Bench, experiment: Experiment, judge: Judge) -> None:
        super().__init__(bench, experiment, judge, ridge_sampler(experiment))
