"""Check a plan's arguments before its run opens."""

from collections.abc import Sequence

from bluesky.protocols import Readable

from ..core.errors import InputError
from ..core.records import Calibration
from .backends import BACKENDS
from .devices import Bench


def check_bench(bench: object) -> None:
    if not isinstance(bench, Bench):
        raise InputError(
            f"the first argument is a bench from load_bench, not {bench!r}"
        )


def axes_setting(calibration: Calibration) -> dict[str, str]:
    """Return the plan's setting that names a single axis. Both axes need none."""
    first, *others = calibration.layout.axes
    return {} if others else {"axes": first}


def check_devices(bench: Bench, detectors: Sequence[Readable], mode: str | None) -> str:
    """The mode to run in."""
    if mode is None:
        return "step" if detectors else "burst" if bench.burst_limits else "fly"
    if not isinstance(mode, str) or mode not in BACKENDS:
        modes = " or ".join(map(repr, sorted(BACKENDS, reverse=True)))
        raise InputError(f"mode must be {modes}, not {mode!r}")
    if mode == "burst" and not bench.burst_limits:
        raise InputError(
            "mode='burst' needs time tags, and two DMDs that step through masks by "
            "themselves, such as the DLPC900"
        )
    if detectors and not BACKENDS[mode].reads_detectors:
        raise InputError("other detectors can only be read with mode='step'")
    return mode
