"""Overrides, a pump's power, the user's fibre, and hints for wrong keys."""

import math

import numpy as np
import pytest

from ebitscan import InputError, load_bench
from ebitscan.app.config.build import recorded_bench
from ebitscan.app.config.keys import full_key
from ebitscan.app.config.loading import read_bench_file
from tests.small import small_bench_file

TINY = {"source": {"sigma_px": 5, "schmidt_number": 4}}
LENSES = {"pixels": 32, "pitch_um": 21.6, "magnification": 4, "focal_length_mm": 50}


def true_cone(bench):
    return bench.description.physics.flaws.cones["a"]


def test_overrides_are_laid_over_the_file_and_recorded(tmp_path):
    path = small_bench_file(tmp_path)
    given = {"Schmidt_Number": {"x": np.int64(4)}, "coincidence_rate": np.float32(500)}
    bench = load_bench(path, 1, source=given, timing={"mask_change_s": 0.2})
    source = bench.description["settings"]["source"]
    assert source["schmidt_number"] == {"x": 4, "y": 7}
    assert source["coincidence_rate"] == 500 and bench.mask_change == 0.2
    assert bench.calibration.pixel_product["x"] == pytest.approx(4 / 50)
    assert recorded_bench(bench.description).calibration == bench.calibration
    assert list(given) == ["Schmidt_Number", "coincidence_rate"]


def test_an_override_replaces_the_files_other_way_to_say_it(tmp_path):
    path = small_bench_file(tmp_path, "acceptance_rad_per_px = 1")
    optics = LENSES | {"fibre_core_um": 100, "fibre_lens_mm": 10}
    settings = read_bench_file(
        path, {"source": {"pump_sigma_um": 30}, "optics": optics}
    )
    assert settings.source.sigma_px is None
    assert settings.optics.acceptance_rad_per_px is None


@pytest.mark.parametrize("preset", ["reference", "paper", "fibre", "burst", "rough"])
def test_the_users_fibre_is_the_simulated_one(preset):
    optics = LENSES | {"fibre_core_um": 400, "fibre_lens_mm": 20, "cone": "round"}
    bench = load_bench(preset, optics=optics, flaws={"beam_offset_px": {}}, **TINY)
    expected = math.pi * 21.6e-6 * 400e-6 / (810e-9 * 20e-3)
    assert true_cone(bench).acceptance == pytest.approx(expected)
    assert bench.calibration.acceptance["a"] == pytest.approx(expected)
    assert true_cone(bench).is_round and bench.calibration.cone == "round"


@pytest.mark.parametrize(
    ("optics", "acceptance"),
    [
        ({}, 0.419),
        ({"fibre_core_um": 400}, 4 * 0.4189),
        ({"fibre_lens_mm": 5}, 2 * 0.419),
        ({"pitch_um": 21.6, "magnification": 4, "focal_length_mm": 50}, 2 * 0.419),
        ({"acceptance_rad_per_px": 1.5}, 1.5),
    ],
)
def test_the_presets_fibre_fills_in_what_is_not_given(optics, acceptance):
    flaws = read_bench_file("fibre", {"optics": optics}).flaws
    assert flaws.acceptance_rad_per_px == pytest.approx(acceptance, rel=1e-3)


def test_one_axis_can_be_changed_where_one_number_stood_for_all():
    first = {"source": {"sigma_px": 5, "schmidt_number": 4}, "flaws": {"leakage": 0.1}}
    then = {"source": {"sigma_px": {"x": 6}}, "flaws": {"leakage": {"b": 0}}}
    settings = read_bench_file("reference", first, then)
    assert settings.source.sigma_px.model_dump() == {"x": 6, "y": 5, "kx": 5, "ky": 5}
    assert settings.flaws.leakage == {"a": 0.1, "b": 0}


def test_the_fibre_behind_tables_has_their_pixels(tmp_path):
    np.save(path := tmp_path / "table.npy", np.eye(64) + 1)
    optics = {"fibre_core_um": 50, "fibre_lens_mm": 10}
    bench = load_bench("reference", source={"tables": path}, optics=optics)
    assert true_cone(bench).acceptance == bench.calibration.narrowest


def test_a_wrong_statement_can_still_be_simulated():
    optics = {"pixels": 32, "acceptance_rad_per_px": 2}
    flaws = {"acceptance_rad_per_px": 1}
    bench = load_bench("fibre", optics=optics, flaws=flaws, **TINY)
    assert (bench.calibration.narrowest, true_cone(bench).acceptance) == (2, 1)


def test_a_run_stored_without_a_simulated_fibre_is_rebuilt_without_one():
    optics = {"pixels": 32, "acceptance_rad_per_px": 2}
    recorded = dict(load_bench("reference", optics=optics, **TINY).description)
    del recorded["settings"]["flaws"]
    assert not recorded_bench(recorded).description.physics.flaws.cones


def test_the_rates_follow_from_the_pumps_power(tmp_path):
    source = {"pump_power_mw": 20, "pairs_per_s_per_mw": 1e5}
    source["detection_efficiency"] = {"a": 0.5, "b": 0.25}
    physics = load_bench(small_bench_file(tmp_path), source=source).description.physics
    assert physics.rates() == pytest.approx((2.5e5, 1e6 * 5e5 * 1e-9, 1e6, 5e5))


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"source": {"pump_power_mw": 5}}, "or all of pump_power_mw"),
        ({"source": {"waist_um": 5}}, "mean pump_sigma_um, which is half the waist"),
        ({"source": {"crystal_mm": 5}}, "did you mean crystal_length_mm"),
        ({"optics": {"core_um": 5}}, "did you mean fibre_core_um"),
        ({"source": {"brightness": 5}}, "did you mean pairs_per_s_per_mw"),
        ({"optics": {"hues": ["x"]}}, r"optics.hues \(the keys there are pixels, "),
        ({"optics": {"dark_rate": 5}}, r"belongs in another table: \[flaws\]"),
        ({"optic": {}}, "did you mean optics"),
        ({"source": 5}, "source = 5"),
    ],
)
def test_a_wrong_key_gets_a_true_hint(tables, words):
    with pytest.raises(InputError, match=words):
        load_bench("reference", **tables)


def test_a_key_may_leave_its_table_out_unless_that_is_ambiguous():
    assert full_key("Pump_Sigma_um.x") == ["source", "pump_sigma_um", "x"]
    assert full_key("cone") == ["optics", "cone"]
    with pytest.raises(InputError, match=r"calibration\.leakage or flaws\.leakage"):
        full_key("leakage")
    with pytest.raises(InputError, match="did you mean focal_length_mm"):
        full_key("focal_length")
