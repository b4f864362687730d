"""Take from a stored run what a warm start needs: a fit to each distribution."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

from ..core.controls import ControlCounts
from ..core.controls.counts import PHASES
from ..core.errors import InputError
from ..core.older import judge_for
from ..core.records import Block, Calibration, Experiment, Note
from ..sampling import RidgeSampler
from ..sampling.background import serial_algebra
from ..sampling.ridge import fit_tuning
from ..sampling.ridge.scout import Scout
from ..sampling.ridge.warm import EarlierFit, WarmRidgeSampler, WarmStart
from ..views.parts import Run, run_parts, start_of
from ..views.results.pooled import Pooled, with_batch
from ._compat import find_engine
from .backends.streams import Plan
from .engine import compute
from .stored_runs import found_run

StartFrom = Run | str | int | Mapping[str, Any]


def ridge_sampler(experiment: Experiment) -> RidgeSampler:
    """Return a new sampler for a ridge run, warm if its settings say so."""
    arguments = experiment.calibration, experiment.goal, experiment.seconds
    if (record := experiment.settings.get("start_from")) is None:
        return RidgeSampler(*arguments)
    return WarmRidgeSampler(*arguments, WarmStart.from_document(record))


def warm_start(source: StartFrom, calibration: Calibration) -> Plan[WarmStart | None]:
    """Return what a bench can take from `source`. A dry run reads nothing."""
    engine = yield from find_engine()
    if engine is None:
        return None
    # A run from Tiled is a mapping too.
    if isinstance(source, Mapping) and not hasattr(source, "documents"):
        found = WarmStart.from_document(source)
        _check_pixels(found.uid, found.pixels, calibration)
    else:
        run = yield from found_run(engine, source, "start_from")
        found = yield from compute(engine, partial(_read, run, calibration))
    names = calibration.layout.distributions
    if found.fits and not found.fits.keys() & set(names):
        raise InputError(
            f"run {found.uid[:8]} has no fits along {calibration.layout.axes[0]}, so "
            "the scan cannot start from it"
        )
    if not (fits := {n: found.fits[n] for n in names if n in found.fits}):
        raise InputError(f"run {found.uid[:8]} has too few counts to start from")
    return found._replace(fits=fits)


def _check_pixels(uid: str, pixels: int, calibration: Calibration) -> None:
    if pixels != calibration.pixels:
        raise InputError(
            f"run {uid[:8]} has {pixels} pixels and this bench has "
            f"{calibration.pixels}, so the scan cannot start from it"
        )


def _read(run: Any, calibration: Calibration) -> WarmStart:
    parts = run_parts(run)
    start = start_of(parts[0])
    first, uid = Experiment.from_start(start), start["uid"]
    if first.plan != "ridge":
        raise InputError(
            f"run {uid[:8]} is a {first.plan} scan. Only a ridge scan has the fits "
            "to start from"
        )
    _check_pixels(uid, first.calibration.pixels, calibration)
    fits = {}
    with serial_algebra():
        for scouts, controls in _days(parts, first):
            for name, scout in scouts.items():
                if found := _fit_of(scout, controls):
                    fits[name] = found
    return WarmStart(uid, calibration.pixels, fits)


def _days(
    parts: list[Run], first: Experiment
) -> Iterator[tuple[dict[str, Scout], ControlCounts]]:
    """Yield scouts with all counts, and new ones for each time that was added.

    The beams may have moved before added time, so its counts are fitted apart.
    """
    judge, sampler = judge_for(start_of(parts[0])), ridge_sampler(first)
    batches: dict[str, Pooled] = {}

    def day() -> tuple[dict[str, Scout], ControlCounts]:
        for name, scout in sampler.scouts.items():
            for rows in batches.pop(name, ()):
                scout.absorb(rows)
        return sampler.scouts, judge.certificate.controls

    for part in parts:
        if (experiment := Experiment.from_start(start_of(part))).added_seconds:
            yield day()
            sampler.extend(experiment, 0.0)
        for document in part.documents():
            for found in judge.read(*document):
                if isinstance(found, Note) and found.kind == "moved":
                    sampler.recall(found.kind, found.body)
                elif isinstance(found, Block) and found.rows.phase[0] not in PHASES:
                    name = found.rows.distribution
                    batches[name] = with_batch(batches.get(name, ()), found.rows)
        judge.end_part()
    yield day()


def _fit_of(scout: Scout, controls: ControlCounts) -> EarlierFit | None:
    """Return None unless the counts have pinned the table down."""
    if not scout.readings.correlators or scout.first_look(controls):
        return None
    if not scout.pair_rate or not scout.doubt() < fit_tuning.MOST_EARLIER_DOUBT:
        return None
    return EarlierFit(scout.model().segments, scout.doubt())
