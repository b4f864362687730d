"""Take a calibration or a check through a RunEngine, and put its findings in words."""

import io
import textwrap
from collections.abc import Callable
from statistics import fmean
from typing import Any, TypeVar

from bluesky.utils import RunEngineInterrupted

from ...core.checks import unstated_loss
from ...core.errors import EbitscanError
from ...core.records import SIDES
from ...plans.alignment import FEWEST_PIXELS, align_scan
from ...plans.devices import Bench
from ...sampling.widths import Rates, Widths
from ...store import Store
from ...views.callbacks import AlignmentView
from ...views.results.alignment import Figures
from ..forecast import Forecast, forecast_measured
from .engine import command_engine, run_quietly

T = TypeVar("T")

_ROUNDS, _HARMFUL_LOSS = 2, 0.02
_TIMES = (300.0, 3600.0, 36000.0)
"""The forecast is for the shortest of these runs that certifies anything."""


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


def measure_forecast(bench: Bench) -> tuple[Forecast | None, list[str]]:
    """Measure the ridges. Return the bound to expect, and what stands in its way."""
    known = bench.calibration
    if known.cone == "unknown" or not known.pixel_product or any(unstated_loss(known)):
        return None, []  # The bench file's own warnings say so.
    if bench.calibration.pixels < FEWEST_PIXELS:
        return None, []
    view = AlignmentView(io.StringIO(), window=False)
    execute_calibration(align_scan(bench, rounds=_ROUNDS, mode="fly"), view)
    last = view.history[-1]
    if unclear := [n for n, own in last["distributions"].items() if not own["settled"]]:
        return None, [
            f"No clear ridge shows in {', '.join(unclear)}, so a run may certify "
            "nothing. Align the bench with ebitscan align."
        ]
    if reason := last["would_allow"]["reason"]:
        return None, [f"A run would certify nothing. {reason}"]
    # Going backwards leaves, for each round, the refresh that ended it.
    ends = {then["rounds"]: then["distributions"] for then in reversed(view.history)}
    means = {name: _mean([ends[k][name] for k in ends if k]) for name in ends[_ROUNDS]}
    widths = {name: _only(Widths, own) for name, own in means.items()}
    rates = {name: _only(Rates, own) for name, own in means.items()}
    # Only the budget tells a measured cone's doubtful edges from a narrow cone.
    if not (last["would_allow"]["ebits"] or bench.calibration.cone_edges_px):
        return None, [f"A run would certify nothing. {_cause(last)}"]
    for seconds in _TIMES:
        found = forecast_measured(bench, widths, rates, seconds)
        if found.subtracted.expected:
            return found, []
    return None, [f"A run would certify nothing. {found.advice}"]


def _cause(figures: Figures) -> str:
    """Say why not even endless counts would give a bound."""
    loss = max(own["cone_loss"] for own in figures["distributions"].values())
    if loss > _HARMFUL_LOSS:
        return (
            f"The beams overfill the fibres' cones, which lose {loss:.0%} of the "
            "pairs. Centre the beams, or use a larger core or a shorter lens."
        )
    return (
        "The ridges are too wide for their beams. Focus them with ebitscan align. If "
        "that fails, the source is barely entangled, or a fibre's cone is narrower "
        "than the bench file says."
    )


def time_option(found: Forecast | None) -> str:
    """What a run needs, if the usual time would certify nothing."""
    is_longer = found and found.seconds > _TIMES[0]
    return f" --time {found.seconds / 3600:g}h" if found and is_longer else ""


def _mean(readings: list[dict[str, Any]]) -> dict[str, Any]:
    """Average the figures of those readings that show a ridge."""
    kept = [own for own in readings if own["settled"]]
    means: dict[str, Any] = {}
    for key in ("ridge", "slope", "pairs", "accidentals"):
        means[key] = fmean(own[key] for own in kept)
    for key in ("centre", "sigma", "singles"):
        means[key] = {side: fmean(own[key][side] for own in kept) for side in SIDES}
    return means


def _only(kind: type[T], figures: dict[str, Any]) -> T:
    return kind(**{key: figures[key] for key in kind.__annotations__})


def print_forecast(found: Forecast, has_warnings: bool) -> None:
    """Print what holds the bench back, and then the bound to expect."""
    proviso = ", once the warnings are dealt with" * has_warnings
    print(textwrap.fill(found.advice, 88))
    print(f"{found.headline()}{proviso}.")


def labelled(label: str, text: str) -> str:
    return textwrap.fill(
        text,
        88,
        initial_indent=f"{label:9}",
        subsequent_indent=" " * 9,
        break_long_words=False,
        break_on_hyphens=False,
    )
