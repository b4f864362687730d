"""The whole calibration, each step using what the ones before it found."""

from collections.abc import Callable, Collection
from functools import partial
from typing import Any

from bluesky.utils import MsgGenerator

from ...core.durations import format_duration, in_seconds
from ...core.errors import EbitscanError, InputError
from ...core.values import number
from ..arguments import check_bench
from ..backends.streams import Plan
from ..devices import Bench
from ..queue_limits import with_queue_limits
from .beams import beams_step
from .context import CalibrationContext
from .coupling import coupling_step
from .dead_time import dead_time_step
from .findings import Finding
from .leakage import leakage_step
from .pair_loss import pair_loss_step
from .peak import peak_step
from .pixel_product import pixel_product_step
from .ports import ports_step
from .settling import settling_step

_STEPS: dict[
    str, tuple[Callable[[CalibrationContext, float], Plan[Finding]], float]
] = {
    "ports": (partial(ports_step, keep_delays=False), 0.02),
    "peak": (partial(peak_step, keep_windows=False), 0.01),
    "settling": (settling_step, 0.04),
    "beams": (beams_step, 0.04),
    "dead_time": (dead_time_step, 0.08),
    "leakage": (leakage_step, 0.07),
    "coupling": (coupling_step, 0.29),
    "pixel_product": (pixel_product_step, 0.2),
    "pair_loss": (pair_loss_step, 0.27),
}
"""In order, each with its share of the time. The first is only for both ports."""
_SHORTEST, _LONGEST = 60, 86400


@with_queue_limits(
    seconds={"min": _SHORTEST, "max": _LONGEST},
    steps={"annotation": "list[Step] | Step | None", "enums": {"Step": list(_STEPS)}},
)
def calibration_scan(
    bench: Bench,
    seconds: float | str = 1800.0,
    *,
    steps: Collection[str] | None = None,
    md: dict[str, Any] | None = None,
) -> MsgGenerator[None]:
    """Calibrate a bench, with one run for each step. Subscribe a `Findings` to it.

    The bench is left as it was: write the findings to a bench file, and load that.
    With no `Findings` subscribed, they are printed.

    Parameters
    ----------
    bench
        From `load_bench`. It needs no pixel products.
    seconds
        The counting time of all steps, from a minute to a day: seconds, or text
        such as "30m". Moves add to it.
    steps
        Some of "ports", "peak", "settling", "beams", "dead_time", "leakage",
        "coupling", "pixel_product" and "pair_loss"; by default all. The beams are also
        measured if a later step needs them, and the ports only if the bench has both.
    md
        Metadata for the start documents.
    """
    check_bench(bench)
    seconds = in_seconds(seconds)
    total = number("the time in seconds", seconds, _SHORTEST, _LONGEST)
    chosen = (
        {steps} if isinstance(steps, str) else set(_STEPS if steps is None else steps)
    )
    if not chosen or chosen - _STEPS.keys():
        raise InputError(f"the steps are some of {', '.join(_STEPS)}, not {steps!r}")
    if bench.ports.are_both:
        total /= 1 + _STEPS["ports"][1]
    elif not (chosen := chosen - {"ports"}):
        raise InputError("the step ports needs both_ports = true in [optics]")
    if chosen & {"dead_time", "coupling", "pixel_product", "pair_loss"}:
        chosen.add("beams")
    context = CalibrationContext(bench, "calibrate", md)

    def measure() -> Plan[None]:
        for name, (step, share) in _STEPS.items():
            if name in chosen:
                finding = yield from step(context, total * share)
                if finding.problems:
                    raise EbitscanError(" ".join(finding.problems))

    time = format_duration(total * sum(_STEPS[name][1] for name in chosen))
    yield from context.around(measure(), f"calibration_scan, counting for {time}")
