"""Sum a run up as a result, with its remarks and assumptions."""

from collections.abc import Iterator

from ...core.certify import Bound
from ...core.controls.cone import open_loss
from ...core.durations import format_duration
from ...core.implications import IMPLICATIONS_ASSUME, with_implications
from ...core.records import COUNT_KINDS, CountKind
from .assumptions import assumptions
from .budget import error_budget
from .result import Result
from .view import RunView

_WORTH_A_REMARK = 1.05
_OVERFILLED = 0.03
"""Open mirrors that lose this share of the pairs cost well over an ebit."""


def summarise(run: RunView) -> Result:
    experiment, favour = run.experiment, run.favour
    bounds = {kind: run.bound(kind) for kind in COUNT_KINDS}
    width = run.calibration.windows.window_ns
    leaves = sum(len(tree.partition) for tree in run.leaves.values() if tree)
    return Result(
        uid=run.uid,
        plan=experiment.plan,
        simulated=run.simulated,
        complete=run.complete,
        bench_seconds=run.bench_seconds,
        acquisitions=run.acquisitions,
        mask_pairs=run.mask_pairs,
        leaves=leaves if experiment.estimator == "paper" else None,
        confidence=run.certificate.confidence,
        raw=with_implications(bounds["raw"]),
        subtracted=bounds["subtracted"],
        bench=experiment.bench_name,
        favour=favour,
        estimator=run.estimator,
        parts=run.parts,
        remarks=(
            *dict.fromkeys(
                f"Withheld: {b.reason}" for b in bounds.values() if b.reason
            ),
            *_remarks(run),
            *_target(run, bounds[favour]),
            *[f"The coincidence window used is {width:g} ns."] * bool(run.window),
            *_low_estimate(run, bounds),
            *_advice(run, bounds),
        ),
        assumptions=(
            *assumptions(run),
            *[IMPLICATIONS_ASSUME] * bool(bounds["raw"].certified),
        ),
        lost_share=run.lost_share,
        ending=run.ending,
        partial=run.is_partial,
        pixel_product=dict(run.certificate.at_best(favour).products),
        pixel_product_measured=run.calibration.is_product_measured,
        budget=error_budget(run.certificate.at_best(favour), favour, _shape(run))
        if bounds[favour].certified
        else None,
    )


def _shape(run: RunView) -> float:
    """Return the ebits that the weights give away: by design, or beyond the trees."""
    if stages := [note.body for note in run.notes if note.kind == "stage"]:
        return float(stages[-1].get("shape", 0.0))
    evidence, kind = run.certificate.measured.evidence, run.favour
    pairs = ((evidence[n, kind].entropy(), run.entropy(n, kind)) for n in run.leaves)
    return sum(mean.value - own.value for mean, own in pairs if mean and own)


def _remarks(run: RunView) -> Iterator[str]:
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
    yield from run.caveats
    for axis, used in run.certificate.at_best(run.favour).products.items():
        if (factor := used / run.calibration.product_limit(axis)) > _WORTH_A_REMARK:
            yield (
                "The run's gratings do not confirm the stated pixel product in "
                f"{axis}, so the bound takes {factor:.2f} times as much. Run ebitscan "
                "calibrate to measure it."
            )
    if (lost := run.lost_share) is not None:
        yield (
            f"The leaves lost {lost:.1%} of the pairs that open mirrors pass. The "
            "certificate is charged for that, and the paper's estimate is not."
        )
    for reason, count in run.refusals.items():
        sweeps = "1 sweep does" if count == 1 else f"{count} sweeps do"
        yield f"{sweeps} not count: {reason}."
    if run.faults:
        yield f"Instrument faults, each recorded in the notes stream: {run.faults}."


def _target(run: RunView, bound: Bound) -> Iterator[str]:
    target = run.experiment.goal.target
    if target is not None and run.ending:
        # A replay may have another window or confidence than the run that stopped.
        verb = "was reached" if (bound.certified or 0) >= target else "was not reached"
        yield f"The target of {target:g} ebits {verb}."


def _low_estimate(run: RunView, bounds: dict[CountKind, Bound]) -> Iterator[str]:
    if run.estimator == "paper" and any(
        bound.certified and bound.certified > (bound.estimate or 0)
        for bound in bounds.values()
    ):
        yield (
            "The paper's estimate lies below the certificate. It counts noise in empty "
            "leaves, and any light through closed mirrors, as pairs; both lower it."
        )


def _advice(run: RunView, bounds: dict[CountKind, Bound]) -> Iterator[str]:
    """Why nothing is certified, and what would help."""
    if any(bound.certified for bound in bounds.values()):
        return
    dark = [name for name, counts in run.coincidences.items() if not counts]
    estimate, is_swept = bounds["subtracted"].estimate, run.certificate.measured.sweeps
    if dark and (run.ending == "dark" or len(dark) == len(run.coincidences)):
        yield (
            f"There were no coincidences in {', '.join(dark)}. Check the pump, the "
            "beam blocks and the delay of the coincidence window."
        )
    elif run.ending == "control" or all(bound.reason for bound in bounds.values()):
        return
    elif is_swept and not (run.certificate.counted.is_whole or run.complete):
        yield (
            "A bound needs a sweep of each distribution, and then a switching test. "
            f"{'Wait for that' if run.running else 'Resume the run to go on'}."
        )
    elif not run.certificate.measured.is_whole:
        faster = ", a shorter dwell, a larger alpha or the ridge plan"
        yield (
            "The run is too short to certify anything: not every distribution has a "
            "finished sweep. It needs more time"
            f"{'' if run.scouted else faster}."
        )
    elif run.certificate.counted.balanced and (lost := _cone_loss(run)) > _OVERFILLED:
        yield (
            f"The beam overfills the fibres' cones: open mirrors lose up to {lost:.0%} "
            "of the pairs, and the charge for that leaves no bound. Use a larger fibre "
            "core or a shorter lens, or centre the beams."
        )
    elif (run.lost_share or 0.0) > 0.1:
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


def _cone_loss(run: RunView) -> float:
    return max(open_loss(run.certificate.controls, n, 0.0) for n in run.distributions)
