"""The paper's adaptive scan."""

import logging
from collections.abc import Sequence
from typing import Any, Literal

from bluesky.protocols import Readable
from bluesky.utils import MsgGenerator

from ..core.checks import UNBALANCED_PORTS
from ..core.controls import gratings
from ..core.controls.counts import ALIGNMENT
from ..core.errors import InputError
from ..core.judge import Judge
from ..core.records import Experiment
from ..core.records.names import ALPHA, BETA, GAMMA
from ..core.values import number, whole_number
from ..sampling import QuadtreeSampler
from .arguments import axes_setting, check_bench
from .devices import Bench
from .devices.hydraharp import LONGEST_DWELL
from .queue_limits import with_queue_limits
from .scan import Scan

logger = logging.getLogger("ebitscan")

_TUNING = ("alpha", "beta", "gamma")
_OWN_SETTINGS = (*_TUNING, "dwell", "max_resolution", "sweeps", "target_error")


@with_queue_limits()
def quadtree_scan(
    bench: Bench,
    seconds: float | str = 108000.0,
    *,
    alpha: float = ALPHA,
    beta: float = BETA,
    gamma: float = GAMMA,
    dwell: float = 0.5,
    max_resolution: int | None = None,
    sweeps: int | None = None,
    target_error: float | None = None,
    target: float | None = None,
    favour: Literal["subtracted", "raw"] = "subtracted",
    confidence: float = 0.99,
    axes: str | Sequence[str] | None = None,
    detectors: Sequence[Readable] | Readable | None = None,
    mode: Literal["step", "fly", "burst"] | None = None,
    md: dict[str, Any] | None = None,
) -> MsgGenerator[str]:
    """Measure the joint distributions on adaptive quad-trees, as the paper does.

    To change `alpha`, `beta` or `gamma` during the run, set them on ``bench.tuning``.

    Parameters
    ----------
    bench
        From `load_bench`.
    seconds
        The most bench time to take: seconds, or text such as "5m" or "3h". The default
        is 30 hours.
    alpha
        A leaf is split if it has more than this share of the total rate.
    beta
        How many standard deviations must separate a stable leaf from that threshold.
    gamma
        The partition phase ends when less than this share of the leaves is unstable.
    dwell
        Seconds for each reading, rounded to milliseconds.
    max_resolution
        The finest grid to split down to, as a power of two.
    sweeps
        Stop after every leaf has been swept this many times.
    target_error
        Stop once the estimate's standard deviation is this many ebits or less.
    target
        Stop as soon as this many ebits are certified.
    favour
        The kind of counts that `target` and `target_error` refer to.
    confidence
        Of the certificate.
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
    if max_resolution is not None:
        pixels = calibration.pixels
        max_resolution = whole_number("max_resolution", max_resolution, 1)
        if max_resolution & (max_resolution - 1) or max_resolution > pixels:
            raise InputError(
                f"max_resolution must be a power of two up to {pixels}, "
                f"not {max_resolution}"
            )
    if target_error is not None:
        target_error = number("target_error", target_error, 0, ends=False)
    settings = {
        "seconds": seconds,
        "confidence": confidence,
        "target": target,
        "favour": favour,
        "alpha": number("alpha", alpha, 0, 1),
        "beta": number("beta", beta, 0, 100),
        "gamma": number("gamma", gamma, 0, 1),
        "dwell": round(number("dwell", dwell, 0.001, LONGEST_DWELL), 3),
        "max_resolution": max_resolution,
        "sweeps": None if sweeps is None else whole_number("sweeps", sweeps, 1),
        "target_error": target_error,
        **axes_setting(calibration),
    }
    experiment = Experiment(
        "quadtree", settings, calibration, bench.description, estimator="paper"
    )
    scan = QuadtreeScan(bench, experiment, Judge(experiment))
    return (yield from scan.run(detectors, mode, md))


class QuadtreeScan(Scan, plan="quadtree"):
    """Keeps the sampler in step with ``bench.tuning``."""

    EXCUSED = (ALIGNMENT, gratings.NAME)
    """A tree still gives the paper's estimate behind a narrow fibre."""

    def __init__(self, bench: Bench, experiment: Experiment, judge: Judge) -> None:
        own = {key: experiment.settings[key] for key in _OWN_SETTINGS}
        self._tree = QuadtreeSampler(experiment.calibration, experiment.goal, **own)
        self._knobs = {key: getattr(bench.tuning, key) for key in _TUNING}
        super().__init__(bench, experiment, judge, self._tree)

    def before_run(self) -> None:
        """Show the sampler's settings on the bench."""
        if self._judge.calibration.layout.both_ports:
            logger.warning("%s", UNBALANCED_PORTS)
        for key, knob in self._knobs.items():
            knob.put(self._tree.tuning[key])

    def before_batch(self) -> None:
        """Pass any change of those settings on to the sampler."""
        self._tree.retune({key: knob.get() for key, knob in self._knobs.items()})
