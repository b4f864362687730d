"""What a run's bound takes as stated. What was proven or measured is left out."""

from collections.abc import Iterator

from ...core.controls import gratings
from ...core.older import FirstOrder, Uncontrolled
from ...core.records import SIDES, Calibration
from .view import RunView


def stated_axes(calibration: Calibration) -> list[str]:
    """Return the axes whose pixel product is not a measured upper limit."""
    measured = calibration.measured_product
    return [
        axis
        for axis in calibration.layout.axes
        if axis not in measured or calibration.product_limit(axis) < measured[axis][1]
    ]


def assumptions(run: RunView) -> Iterator[str]:
    calibration = run.calibration
    steps = run.experiment.bench.get("settings", {}).get("calibration", {}).get("runs")
    yield "Pairs are post-selected on coincidence; those detected are a fair sample."
    yield from _products(run)
    if isinstance(run.certificate, Uncontrolled):
        yield "The beams fall within the mirror arrays, in position and in momentum."
        yield "The coupling, mirror contrast and dead time are as calibrated."
    else:
        yield "Beyond the mirrors, each beam goes on falling as it does at their edges."
        if "coupling" in (steps or ()) and calibration.coupling:
            yield "The coupling has no finer structure than the calibration sees."
        else:
            yield "The coupling is as stated. The controls find only gross errors."
        yield "No basis or axis stuck, and came free again, between two tests of that."
    yield from _detectors(calibration)
    yield from _cones(calibration)
    yield from _other_axis(calibration)
    if calibration.layout.both_ports:
        yield "An aperture keeps light beside the masks from reaching the off ports."
    if calibration.deflection:
        yield (
            "The SLM's cross-talk, delay and response time are at most as stated, and "
            "its flicker repeats with each frame. The charge for cross-talk comes from "
            "simulations, and is not proven."
        )
    if len(calibration.deflection) < len(SIDES):
        yield "A pixel passes as much beside a closed pixel as beside an open one."
    unchanged = "state and the detectors are the same throughout the run"
    yield f"The {unchanged}{', and the bench as when calibrated' if steps else ''}."
    yield (
        "Counts are Poisson, and each row counts for just its recorded time. The "
        "brightness changes slowly or not at all, and never in step with the masks."
    )
    yield "For subtracted counts, the background of accidentals is flat."
    yield "For raw counts, dark counts and stray light add next to no coincidences."
    if run.refusals:
        yield "No sweep was left out because of the coincidences that it showed."
    if run.window:
        window = calibration.windows.window_ns
        yield f"The window of {window:g} ns was not chosen for the result it gives."


def _products(run: RunView) -> Iterator[str]:
    calibration, certificate = run.calibration, run.certificate.at_best(run.favour)
    if not (axes := stated_axes(calibration)):
        return
    doubts = []
    for axis in axes:
        step = gratings.step(certificate.controls, axis)
        if limits := calibration.measured_product.get(axis, step):
            doubts.append(limits[1] / certificate.products[axis] - 1)
    tolerance = calibration.pixel_product_tolerance
    within = f" (within {tolerance * 100:g}%)" if tolerance else ""
    test = "Nothing has tested that"
    if len(doubts) == len(axes) and not isinstance(certificate, FirstOrder):
        test = f"Gratings allow up to {max(*doubts, 0.01):.0%} more"
    which = f"product in {axes[0]}{within} is"
    if len(axes) > 1:
        which = f"products{within} are"
    yield f"The pixel {which} as stated. {test}."


def _detectors(calibration: Calibration) -> Iterator[str]:
    if guard := calibration.guard_ns:
        yield f"The guard time of {guard:g} ns outlasts each detector's dead time."
    if calibration.pair_loss_ns is None:
        yield (
            "A ready detector's efficiency does not depend on its rate. The controls "
            "test that only to within their noise."
            if guard
            else "Pairs see the same dead time as singles, with no late pulses."
        )
    yield "Any loss at high rates is in proportion to the rate, and follows it at once."


def _other_axis(calibration: Calibration) -> Iterator[str]:
    first, *others = calibration.layout.axes
    if others:
        return
    yield (
        f"The masks of {first} and k{first} cut along one direction of the source. "
        "Across that, the beams fit on the mirrors and are coupled evenly."
    )
    if calibration.cuts_other_axis:
        most = max(map(calibration.unmeasured_loss, calibration.layout.distributions))
        yield (
            f"Along the other axis, the cones lose at most {100 * most:g}% of the "
            "pairs, as the bench file says. This run did not test that."
        )


def _cones(calibration: Calibration) -> Iterator[str]:
    if not calibration.acceptance:
        if calibration.cone != "unknown":
            yield "There is no aperture: a pixel passes the same share in every mask."
        return
    names, edges = calibration.layout.distributions, calibration.cone_edges_px
    if any(len(edges.get(name, ())) < len(SIDES) for name in names):
        unmeasured = " that was not measured" if edges else ""
        yield (
            f"Each fibre{unmeasured} takes a sharp, centred cone of "
            f"{'at least ' * calibration.layout.both_ports}"
            f"{calibration.narrowest:.3g} rad/px ({calibration.cone})."
        )
    yield (
        "The wavefronts at the mirrors are flat, no direction is collected better than "
        "the beam, and no light lies outside the cones in both bases."
    )
