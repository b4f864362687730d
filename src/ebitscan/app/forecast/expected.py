"""The forecast of one bench, from its file or from what was measured on it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from typing import Any, Literal

from ...core import checks
from ...core.controls import beams
from ...core.controls.cone import GROSS_LOSS
from ...core.durations import format_duration
from ...core.errors import InputError
from ...core.records import COUNT_KINDS, CountKind, Experiment
from ...core.records.calibration import NO_OPTICS
from ...core.witness.entropy import axis_ceiling, holds_a_beam
from ...drivers.sim import Physics
from ...plans.devices import Bench
from ...plans.devices.ports import Ports
from ...sampling.widths import Rates, Widths
from ...views.results.advice import overfilled, why_no_bound, withheld
from ...views.results.budget import run_budget
from ..config.bench_state import LiveDescription
from ..config.build import build_bench
from ..config.loading import read_bench_file
from ..config.schema import BenchFile
from .advice import holding_back, remarks_on
from .mean_bench import MeanBench
from .mean_run import mean_run
from .measured import physics_like
from .result import Expected, Forecast

_LONGEST = 7 * 86400.0


def forecast(
    bench: str | PathLike[str],
    seconds: float | str = 300.0,
    *,
    favour: Literal["subtracted", "raw"] = "subtracted",
    confidence: float = 0.99,
    axes: str | Sequence[str] | None = None,
    **tables: Any,
) -> Forecast:
    """Tell what the ridge plan will certify on a simulated bench, and what it lacks.

    The plan is taken through a run in which every row counts its mean, so there is no
    noise. A forecast is no certificate.

    Parameters
    ----------
    bench
        The name of a preset, or the path of a bench file with a ``[source]``.
    seconds
        The run's bench time, up to a week: seconds, or text such as "5m".
    favour, confidence, axes
        As for `ridge_scan`.
    **tables
        Overrides, as for `load_bench`.

    Returns
    -------
    Forecast
        ``print`` it, or take its ``subtracted.expected``.
    """
    settings = read_bench_file(bench, tables, axes=axes)
    return forecast_of(settings, str(bench), seconds, favour, confidence)


def forecast_of(
    settings: BenchFile, name: str, seconds: float | str, favour: str, confidence: float
) -> Forecast:
    """Return the forecast for checked settings; see `forecast`."""
    if settings.source is None:
        raise InputError(
            f"{name} is a real bench, and says nothing of its source. To forecast, "
            'describe it in [source] with preset = "reference". To measure what it '
            "allows, run ebitscan check"
        )
    bench = build_bench(settings, name, seed=0)
    assert isinstance(bench.description, LiveDescription)
    found = _forecast(
        bench,
        bench.description.physics,
        bench.ports,
        {"seconds": seconds, "favour": favour, "confidence": confidence},
        may_be_blurred=bool(settings.flaws and settings.flaws.defocus_mm),
    )
    cautions = bench.description["cautions"]
    return replace(found, remarks=(*found.remarks, *cautions, *remarks_on(settings)))


def forecast_measured(
    bench: Bench,
    widths: Mapping[str, Widths],
    rates: Mapping[str, Rates],
    seconds: float = 300.0,
) -> Forecast:
    """Return the forecast for normal beams with these widths and rates.

    The bench may be real. It gives the timing, and its calibration is taken as true.
    """
    if not bench.calibration.pixel_product:
        raise InputError(NO_OPTICS)
    physics = physics_like(bench.calibration, widths, rates)
    goal = {"seconds": seconds, "favour": "subtracted", "confidence": 0.99}
    ports = Ports(bench.ports.are_both)
    found = _forecast(bench, physics, ports, goal, may_be_blurred=True)
    basis = "from the measured widths and rates"
    return replace(found, basis="simulated, " * bench.description["simulated"] + basis)


def _forecast(
    bench: Bench,
    physics: Physics,
    ports: Ports,
    goal: Mapping[str, Any],
    may_be_blurred: bool,
) -> Forecast:
    calibration = bench.calibration
    experiment = Experiment(
        "ridge", {**goal, "target": None}, calibration, {"simulated": True}
    )
    seconds, favour = experiment.seconds, experiment.goal.favour
    confidence = experiment.goal.confidence
    if seconds > _LONGEST:
        raise InputError(f"a forecast reaches {format_duration(_LONGEST)} at most")
    if fault := next(checks.impossible_settings(calibration, confidence), None):
        raise InputError(fault)
    means, states = MeanBench(physics, calibration, ports), physics.source.states
    tables = {name: physics.source.tables[name] for name in means.rates}
    run = mean_run(bench, experiment, means)
    bounds = {kind: run.bound(kind) for kind in COUNT_KINDS}
    products = {
        axis: states[axis].product if axis in states else stated
        for axis, stated in calibration.pixel_product.items()
    }
    # The witness of a clipped table says nothing of the source.
    is_clipped = beams.fit(run.certificate.controls).status == "failed" or not all(
        holds_a_beam(calibration.pixels, product) for product in products.values()
    )
    expected = {
        kind: Expected(
            0.0 if is_clipped else _limit(means, products, kind),
            bounds[kind].certified or 0.0,
        )
        for kind in COUNT_KINDS
    }
    budget = run_budget(run, favour) if bounds[favour].certified else None
    reasons = [*withheld(bounds), *filter(None, [why_no_bound(run, bounds)])]
    if reasons and not budget:
        advice, reasons = " ".join(reasons), []
    else:
        advice = holding_back(tables, products, budget, may_be_blurred)
    if not budget and (lost := max(map(means.true_loss, tables))) > GROSS_LOSS:
        advice = overfilled(lost)
    return Forecast(
        bench=str(bench.description["name"]),
        seconds=seconds,
        confidence=confidence,
        favour=favour,
        raw=expected["raw"],
        subtracted=expected["subtracted"],
        widths={name: Widths.of(table) for name, table in tables.items()},
        rates=means.rates,
        cone_loss=means.cone_loss,
        budget=budget and replace(budget, best_gain=advice),
        advice=advice,
        remarks=tuple(reasons),
        axes=calibration.layout.axes,
    )


def _limit(
    means: MeanBench,
    products: Mapping[str, float],
    kind: CountKind,
) -> float:
    """Return the witness of the true tables, which no bound should exceed."""
    tables = means.physics.source.tables
    bits = sum(means.entropy(tables[name], kind) for name in means.rates)
    return max(sum(map(axis_ceiling, products.values())) - bits, 0.0)
