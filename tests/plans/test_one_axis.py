"""Scans of one axis: their bound, their controls, and what they may be joined with."""

import copy
import math

import pytest
from scipy.special import erfc

from ebitscan import InputError, load_bench, replay
from ebitscan.app.config import BenchCopy
from ebitscan.callbacks import Witness
from ebitscan.plans import calibration_scan, quadtree_scan, resume_scan, ridge_scan
from ebitscan.plans.calibration import Findings
from ebitscan.verify import Rejected, verify
from tests.benchmarks.one_axis import LARGEST_GAP, limit_of, wide_reference
from tests.other_axis import ACCEPTANCE, TwoKinds, bench_with
from tests.plans.rig import FINE_OPTICS, Documents, carry_through, stop_early
from tests.small import small_bench, small_bench_file

ROUND = {"acceptance_rad_per_px": 3.0, "cone": "round"}


def checked(*parts):
    """The result, once the separate checker has agreed with it."""
    result = replay(*parts)
    for kind, ebits in verify(doc for part in parts for doc in part).certified.items():
        assert getattr(result, kind).certified == pytest.approx(ebits, abs=1e-6)
    return result


def header(run):
    return run[0][1]["ebitscan"]


def measured(run):
    return {name for row in run.rows() for name in row["distribution"].split("/")}


@pytest.fixture
def fine(tmp_path):
    path = small_bench_file(tmp_path, FINE_OPTICS)
    return lambda **tables: load_bench(path, 1, **tables)


def test_five_minutes_come_close_to_the_limit_of_one_axis(RE):
    witness = Witness()
    RE(ridge_scan(wide_reference(1), 300, axes="x"), witness)
    assert 0 < limit_of("x") - witness.result.subtracted.certified < LARGEST_GAP


def test_a_tree_of_one_axis_shows_no_mask_on_the_other_and_says_so(RE, fine):
    run = carry_through(RE, quadtree_scan(fine(), 100, alpha=0.06, dwell=0.3, axes="Y"))
    result = checked(run)
    assert measured(run) == {"y", "ky"}
    assert result.subtracted.certified > 0
    assert "(simulated, y axis only, " in result.headline()
    assert (result.to_dict()["axes"], [*result.pixel_product]) == (["y"], ["y"])
    assert (header(run)["format"], header(run)["settings"]["axes"]) == (4, "y")


@pytest.mark.parametrize("axes", ["x", "X", ["x"], ("y",), "xy", "y, X", ["x", "y"]])
def test_axes_may_be_spelt_in_any_plain_way(fine, axes):
    layout = fine().calibration.along(axes).layout
    assert set(layout.axes) == set(str(axes).lower()) & {"x", "y"}
    assert fine(optics={"axes": axes}).calibration.layout == layout
    assert fine(axes=axes).calibration.layout == layout


@pytest.mark.parametrize("axes", ["", "z", "xx", "kx", [], 1, True, {"x": 1}])
def test_other_axes_are_refused(RE, fine, axes):
    with pytest.raises(InputError, match="the axes are 'x', 'y' or 'xy'"):
        RE(ridge_scan(fine(), axes=axes))
    with pytest.raises(InputError, match=r"optics\.axes"):
        fine(optics={"axes": axes})


def test_a_real_bench_with_one_axis_states_nothing_of_the_other(RE):
    optics = {"pixel_product": {"y": 0.003}, "acceptance_rad_per_px": 1, "cone": "slit"}
    even = {name: {"a": [1], "b": [1]} for name in ("y", "ky")}
    known = {"coupling": even, "dead_time_ns": 50}
    with pytest.raises(InputError, match=r"pixel_product\.x is missing.*axes = "):
        load_bench("lab", optics=optics, calibration=known)
    bench = load_bench("lab", optics=optics | {"axes": ["y"]}, calibration=known)
    assert bench.description["cautions"] == []
    with pytest.raises(InputError, match="no x axis"):
        next(ridge_scan(bench, axes="xy"))


@pytest.mark.parametrize("sides", [["a"], ["b"], ["a", "b"]])
@pytest.mark.parametrize("after", [0, 25])
def test_a_stuck_basis_is_caught(RE, fine, sides, after):
    bench = fine(flaws={"stuck_basis": sides, "stuck_after_s": after})
    run = carry_through(RE, quadtree_scan(bench, 100, alpha=0.06, dwell=0.3, axes="x"))
    result = checked(run)
    assert result.subtracted.certified == result.raw.certified == 0
    assert "Check the plates" in result.subtracted.reason


def test_a_beam_that_overfills_the_cone_along_the_other_axis_is_paid_for(RE, tmp_path):
    """The source has no entanglement, and passes every control."""
    source = TwoKinds(16 * ACCEPTANCE)
    ignored, paid = (
        checked(carry_through(RE, ridge_scan(bench_with(tmp_path, source, loss), 150)))
        for loss in (0.0, source.other_axis_loss())
    )
    assert ignored.subtracted.certified > 0.3
    assert (paid.subtracted.certified, paid.subtracted.reason) == (0, None)


def test_a_round_cone_needs_its_loss_along_the_other_axis(RE, fine):
    for known in ({}, {"other_axis_loss": {"x": 0.0, "y": 0.0, "ky": 0.0}}):
        with pytest.raises(InputError, match=r"kx\. .*calibration\.other_axis_loss"):
            RE(ridge_scan(fine(optics=ROUND, calibration=known), axes="x"))
    bench = fine(optics=ROUND, calibration={"other_axis_loss": 0.002})
    run = carry_through(RE, ridge_scan(bench, 60, axes="x"))
    result = checked(run)
    assert header(run)["format"] == 5
    assert any("at most 0.2% of the pairs" in text for text in result.assumptions)
    assert "other_axis_loss" not in bench.calibration.to_document()

    def restated(loss):
        other = copy.deepcopy(run)
        header(other)["calibration"]["other_axis_loss"] = loss
        return other

    free = checked(restated({"x": 0.0, "kx": 0.0})).subtracted.certified
    # Each of two entropies pays at least for the flag of the theorem.
    flag = -0.0015 * math.log2(0.0015)
    assert 0 < result.subtracted.certified < free - 2 * flag
    assert "other_axis_loss" in checked(restated({"x": 0.0})).subtracted.reason
    assert "other axis" in verify(restated({})).reasons["raw"]
    with pytest.raises(Rejected, match="other_axis_loss"):
        verify(restated({"x": -0.1, "kx": 0.0}))


def test_calibrate_measures_that_loss_on_a_bench_with_both_axes(RE, tmp_path):
    """Only the beams in ky overfill the cones, so only x is to pay."""
    path, out = tmp_path / "round.toml", tmp_path / "calibrated.toml"
    path.write_text(
        'preset = "reference"\nsource.sigma_px = { x = 5, y = 5, kx = 5, ky = 10 }\n'
        "source.schmidt_number = { x = 4, y = 8 }\n"
        'optics = { pixels = 64, acceptance_rad_per_px = 2.7, cone = "round" }\n'
    )
    findings = Findings()
    RE(calibration_scan(load_bench(path, 1), 600, steps="pixel_product"), findings)
    BenchCopy(path, out).write(findings.entries)
    loss = load_bench(out).calibration.other_axis_loss
    # The sigma of the directions is that in pixels times the pixel product, 0.08.
    one_photon = erfc(2.7 / (2 * 10 * 0.08))
    assert one_photon < loss["x"] < 2 * one_photon
    assert max(loss["y"], loss["kx"], loss["ky"]) < one_photon / 10


def test_a_run_keeps_its_axes_when_it_is_resumed_or_given_more_time(RE, fine):
    first = stop_early(RE, ridge_scan(fine(), 60, axes="y"))
    with pytest.raises(InputError, match="which has no y axis"):
        RE(resume_scan(fine(axes="x"), first))
    second = carry_through(RE, resume_scan(fine(), first, more=60))
    assert measured(second) == {"y", "ky"}
    assert checked(first, second).subtracted.certified > 0

    both = stop_early(RE, ridge_scan(fine(), 60))
    with pytest.raises(InputError, match="which has no x axis"):
        RE(resume_scan(fine(axes="y"), both))
    joined = Documents(copy.deepcopy(second))
    header(joined).update(previous=both[0][1]["uid"], first=both[0][1]["uid"])
    assert "different calibrations" in replay(both, joined).subtracted.reason
    with pytest.raises(Rejected, match="differ in calibration"):
        verify([*both, *joined])


def test_a_warm_start_takes_the_axes_that_both_runs_share(RE, tmp_path):
    earlier = carry_through(RE, ridge_scan(small_bench(tmp_path), 60, axes="x"))
    later = stop_early(RE, ridge_scan(small_bench(tmp_path), 60, start_from=earlier))
    assert header(later)["settings"]["start_from"]["fits"].keys() == {"x", "kx"}
    with pytest.raises(InputError, match="no fits along y"):
        RE(ridge_scan(small_bench(tmp_path), 60, start_from=earlier, axes="y"))
