"""A quick look at the light on a bench."""

from typing import Any

from bluesky.utils import MsgGenerator

from ..arguments import check_bench
from ..backends.streams import Plan
from ..devices import Bench
from ..queue_limits import with_queue_limits
from .beams import beams_step
from .context import CalibrationContext
from .guard import guard_check
from .peak import peak_step
from .ports import ports_step
from .product_check import product_check
from .settling import wait_step

_PORT_SECONDS, _PEAK_SECONDS, _GAP_SECONDS, _GRATING_SECONDS = 6.0, 2.0, 4.0, 8.0
_BEAM_SECONDS_PER_PIXEL, _MOST_BEAM_SECONDS = 0.5, 28.0


@with_queue_limits()
def checkup_scan(
    bench: Bench, *, md: dict[str, Any] | None = None
) -> MsgGenerator[None]:
    """Look at the rates, the peak, the mirrors and the beams, and change nothing.

    Where gratings reach the cone's edge, it tests the pixel product.
    With time tags, it also judges the guard time.
    With both ports, it begins with their wiring and delays.
    Without a peak, it goes no further.
    It prints what it finds, unless a `Findings` is subscribed.

    Parameters
    ----------
    bench
        From `load_bench`. It needs no pixel products.
    md
        Metadata for the start documents.
    """
    check_bench(bench)
    context = CalibrationContext(bench, "check", md)

    def measure() -> Plan[None]:
        if bench.ports.are_both:
            ports = yield from ports_step(context, _PORT_SECONDS, keep_delays=True)
            if not ports.entries:
                return
        peak = yield from peak_step(context, _PEAK_SECONDS, keep_windows=True)
        if peak.entries:
            yield from wait_step(context)
            seconds = min(_BEAM_SECONDS_PER_PIXEL * context.pixels, _MOST_BEAM_SECONDS)
            yield from beams_step(context, seconds)
            yield from product_check(context, _GRATING_SECONDS)
            if bench.hydraharp.has_time_tags:
                yield from guard_check(context, _GAP_SECONDS)

    most = "six" if bench.ports.are_both else "five"
    yield from context.around(measure(), f"checkup_scan, in up to {most} runs")
