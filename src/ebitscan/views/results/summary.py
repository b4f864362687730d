"""Sum a reduction up as a result, with its remarks and assumptions."""

from collections.abc import Iterator

from ...core.certify import Bound
from ...core.durations import format_duration
from ...core.implications import IMPLICATIONS_ASSUME, with_implications
from ...core.records import COUNT_KINDS, DISTRIBUTIONS, CountKind
from .budget import error_budget
from .result import Result
from .state import RunState, Snapshot


def summarise(run: RunState, confidence: float, rewindowed: bool) -> Result:
    now, experiment = run.now(), run.experiment
    bounds = {
        kind: now.certificate.bound(kind, confidence, now.estimate(kind))
        for kind in COUNT_KINDS
    }
    favour = experiment.goal.favour
    width = run.calibration.windows.window_ns
    leaves = sum(len(tree.partition) for tree in now.leaves.values() if tree)
    return Result(
        uid=experiment.first or run.uid,
        plan=experiment.plan,
        simulated=experiment.simulated,
        complete=run.ending is not None,
        bench_seconds=run.bench_time,
        acquisitions=run.acquisitions,
        mask_pairs=len(run.pairs),
        leaves=leaves if experiment.measures_trees else None,
        confidence=confidence,
        raw=with_implications(bounds["raw"]),
        subtracted=bounds["subtracted"],
        bench=experiment.bench_name,
        favour=experiment.goal.favour,
        estimator="weights" if now.from_weights else "paper",
        parts=tuple(run.parts),
        remarks=(
            *dict.fromkeys(
                f"Withheld: {b.reason}" for b in bounds.values() if b.reason
            ),
            *_remarks(run),
            *_target(run, bounds[favour]),
            *[f"The coincidence window used is {width:g} ns."] * rewindowed,
            *_low_estimate(now, bounds),
            *_advice(run, bounds),
        ),
        assumptions=(
            *_assumptions(run, rewindowed),
            *[IMPLICATIONS_ASSUME] * bool(bounds["raw"].certified),
        ),
        lost_share=now.certificate.lost_share,
        ending=run.ending,
        partial=run.is_partial,
        budget=error_budget(
            now.certificate.at_best(favour), favour, confidence, _shape(run, now)
        )
        if bounds[favour].certified
        else None,
    )


def _shape(run: RunState, now: Snapshot) -> float:
    """Return the ebits that the weights give away, as far as the counts can tell."""
    favour = run.experiment.goal.favour
    if not run.experiment.measures_trees:
        stages = [body for kind, _, body in run.notes if kind == "stage"]
        return float(stages[-1].get("shape", 0.0)) if stages else 0.0
    means = (now.certificate.evidence[name, favour].entropy() for name in DISTRIBUTIONS)
    spread = (now.entropy(name, favour) for name in DISTRIBUTIONS)
    return sum(m.value - s.value for m, s in zip(means, spread, strict=True) if m and s)


def _remarks(run: RunState) -> Iterator[str]:
    if remark := run.experiment.remark:
        yield remark
    if run.ending == "control":
        yield "The run ended early, because a control failed."
    yield from run.experiment.bench.get("cautions", ())
    if run.is_partial:
        yield "This covers only the resumed part of the run; replay it for the whole."
    for kind, seconds, body in run.notes:
        if kind == "tuning":
            values = ", ".join(f"{key} = {value:g}" for key, value in body.items())
            yield f"From {format_duration(seconds)} on: {values}."
        elif kind == "fallback":
            yield (
                f"The data of {body['distribution']} show no single ridge, so it was "
                "measured on a tree."
            )
    if (lost := run.accumulator.certificate.lost_share) is not None:
        yield (
            f"The leaves lost {lost:.1%} of the pairs that open mirrors pass. The "
            "certificate is charged for that, and the paper's estimate is not."
        )
    for reason, count in run.refusals.items():
        sweeps = "1 sweep does" if count == 1 else f"{count} sweeps do"
        yield f"{sweeps} not count: {reason}."
    if run.faults:
        yield f"Instrument faults, each recorded in the notes stream: {run.faults}."


def _target(run: RunState, bound: Bound) -> Iterator[str]:
    target = run.experiment.goal.target
    if target is not None and run.ending:
        # A replay may have another window or confidence than the run that stopped.
        verb = "was reached" if (bound.certified or 0) >= target else "was not reached"
        yield f"The target of {target:g} ebits {verb}."


def _low_estimate(now: Snapshot, bounds: dict[CountKind, Bound]) -> Iterator[str]:
    if not now.from_weights and any(
        bound.certified and bound.certified > (bound.estimate or 0)
        for bound in bounds.values()
    ):
        yield (
            "The paper's estimate lies below the certificate. It counts noise in empty "
            "leaves, and any light through closed mirrors, as pairs; both lower it."
        )


def _advice(run: RunState, bounds: dict[CountKind, Bound]) -> Iterator[str]:
    """Why nothing is certified, and what would help."""
    if any(bound.certified for bound in bounds.values()):
        return
    dark = [name for name, counts in run.coincidences.items() if not counts]
    estimate = bounds["subtracted"].estimate
    if dark and (run.ending == "dark" or len(dark) == len(run.coincidences)):
        yield (
            f"There were no coincidences in {', '.join(dark)}. Check the pump, the "
            "beam blocks and the delay of the coincidence window."
        )
    elif run.ending == "control" or all(bound.reason for bound in bounds.values()):
        return
    elif not all(run.accumulator.sweeps[name] for name in DISTRIBUTIONS):
        faster = ", a shorter dwell, a larger alpha or the ridge plan"
        yield (
            "The run is too short to certify anything: not every distribution has a "
            "finished sweep. It needs more time"
            f"{faster if run.experiment.measures_trees else ''}."
        )
    elif (run.accumulator.certificate.lost_share or 0.0) > 0.1:
        yield (
            "A tree's small leaves diffract too much light past the fibres to certify "
            "anything. The ridge plan does not suffer from that."
        )
    elif estimate is not None and estimate > 0:
        yield (
            "The counts are too few to certify anything, or the estimate is too high. "
            "More time would tell."
        )
    else:
        yield (
            "The correlations seen are too weak to certify anything, which does not "
            "rule entanglement out. Check the focus, the alignment and the resolution."
        )


def _assumptions(run: RunState, rewindowed: bool) -> Iterator[str]:
    calibration = run.calibration
    tolerance = calibration.pixel_product_tolerance
    within = f" (within {tolerance * 100:g}%)" if tolerance else ""
    yield "Pairs are post-selected on coincidence; those detected are a fair sample."
    if calibration.has_controls:
        yield f"The pixel products{within} are as stated. No count can test them."
        yield "Beyond the mirrors, each beam goes on falling as it does at their edges."
        yield "The coupling is as stated. The controls find only gross errors in it."
    else:
        yield "The beams fall within the mirror arrays, in position and in momentum."
        yield (
            f"The pixel products{within}, coupling, mirror contrast and dead time are "
            "as calibrated. This run made no controls."
        )
    if guard := calibration.guard_ns:
        yield f"The guard time of {guard:g} ns outlasts each detector's dead time."
        yield (
            "A ready detector's efficiency does not depend on its rate. The controls "
            "test that only to within their noise."
        )
    if calibration.acceptance:
        yield (
            f"Each fibre takes a centred cone of {calibration.narrowest:.3g} rad/px "
            f"({calibration.cone}), no direction better than the beam, and no light "
            "lies outside it in both bases."
        )
        yield (
            "The few pairs that open mirrors lose do not lift the bound. This rests on "
            "a numerical search, not on a proof."
        )
    elif calibration.cone != "unknown":
        yield "There is no aperture: a pixel passes the same share in every mask."
    yield "The state is the same throughout the run."
    yield "Counts are Poisson, and the brightness changes slowly, or not at all."
    yield "For subtracted counts, the background of accidentals is flat."
    yield "For raw counts, dark counts and stray light add next to no coincidences."
    if run.refusals:
        yield "No sweep was left out because of the coincidences that it showed."
    if rewindowed:
        window = calibration.windows.window_ns
        yield f"The window of {window:g} ns was not chosen for the result it gives."
