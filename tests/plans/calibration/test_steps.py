import numpy as np
import pytest
from scipy.stats import norm

from ebitscan import EbitscanError, InputError, load_bench
from ebitscan.drivers.lab import LabSettings, build_instruments
from ebitscan.plans.calibration import calibration_scan
from ebitscan.plans.calibration.beams import origin_advice
from ebitscan.plans.calibration.dead_time import dead_time
from ebitscan.plans.calibration.peak import locate
from tests.plans.calibration.benches import findings_of, written
from tests.small import DISTRIBUTIONS, SMALL, small_bench, small_bench_file


def tabled(folder, table, extra=""):
    np.save(folder / "t", table)
    paths = "".join(f'source.tables.{name} = "t.npy"\n' for name in DISTRIBUTIONS)
    return written(folder, f'preset = "reference"\n{paths}{extra}')


@pytest.mark.parametrize(("delay", "jitter"), [(5, 0.05), (131.3, 0.36), (240, 1.2)])
def test_the_peak_is_found_anywhere(RE, tmp_path, delay, jitter):
    extra = f"[flaws]\ndelay_ns = {delay}\njitter_ns = {jitter}"
    found = findings_of(RE, small_bench_file(tmp_path, extra), ["peak"])
    windows = found.entries["windows"]
    ends = windows["delay_ns"] + np.array([-0.5, 0.5]) * windows["window_ns"]
    assert np.diff(norm.cdf(ends, delay, jitter)) > 0.89
    assert windows["window_ns"] < 3.3 * jitter + 0.55
    assert not found.steps["peak"].warnings
    load_bench(written(tmp_path, SMALL + "[windows]\n" + as_lines(windows)))


def as_lines(table):
    return "".join(f"{key} = {value}\n" for key, value in table.items())


def test_no_background_passes_for_a_peak():
    rng, slope = np.random.default_rng(0), np.exp(-np.arange(1024) / 4000)
    for level in (0, 0.01, 1, 100, 3000):
        assert not any(locate(rng.poisson(level * slope), 0.128) for _ in range(20))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("source.coincidence_rate = 0", "counts nothing"),
        ("source.accidental_share = 1", "no coincidences"),
        ("flaws.delay_ns = 1", "too near the histogram's end"),
        ("flaws.settle_s = 2", "Closing DMD A does not halve"),
    ],
)
def test_a_bench_that_cannot_be_calibrated_is_left_as_it_was(
    RE, tmp_path, line, message
):
    text = f'preset = "reference"\noptics.pixels = 8\n{line}'
    bench = load_bench(written(tmp_path, text), 1)
    before = bench.calibration, bench.mask_change
    with pytest.raises(EbitscanError, match=message):
        RE(calibration_scan(bench, 60))
    assert (bench.calibration, bench.mask_change) == before


@pytest.mark.parametrize("needed", [0, 0.033, 0.3])
def test_the_wait_is_long_enough_and_not_much_longer(RE, tmp_path, needed):
    path = small_bench_file(tmp_path, f"[flaws]\nsettle_s = {needed}")
    wait = findings_of(RE, path, ["settling"]).entries["timing"]["mask_change_s"]
    assert needed <= wait <= 1.3 * needed + 0.005


def test_the_limits_on_dead_time_hold_even_with_a_noisy_pump():
    rng, arriving = np.random.default_rng(0), np.array([1e6, 4e5, 6e5 + 500, 500])
    exact = np.tile(arriving / (1 + arriving * 8e-8), (6, 1))
    assert dead_time(exact) == pytest.approx((80, 80, 80), abs=0.15)
    noisy = arriving * rng.normal(1, 0.003, (100, 12, 4))
    lower, _, upper = np.transpose([dead_time(n / (1 + n * 8e-8)) for n in noisy])
    assert 50 < lower.min() < lower.max() < 80 < upper.min()


def test_diffraction_passes_for_no_dead_time_leak_or_coupling(RE, tmp_path):
    path = written(tmp_path, 'preset = "fibre"\nflaws.dead_time_ns = { a = 40, b = 0 }')
    steps = ["dead_time", "leakage", "coupling"]
    found = findings_of(RE, path, steps, seconds=3600).entries["calibration"]
    assert 39.9 < found["dead_time_ns"]["a"] < 41.5
    assert found["dead_time_ns"]["b"] < 1.5
    assert found["leakage"] == {"a": 0, "b": 0}
    curves = [curve for sides in found["coupling"].values() for curve in sides.values()]
    assert len(curves) == 8 and min(map(min, curves)) > 0.95


def test_dark_counts_do_not_pass_for_a_leak(RE, tmp_path):
    path = small_bench_file(tmp_path, "[flaws]\ndark_rate = 2e4\nleakage.b = 0.005")
    leakage = findings_of(RE, path, ["leakage"], 3600).entries["calibration"]["leakage"]
    assert leakage["a"] == 0 and 0.0045 < leakage["b"] <= 0.005


def test_a_lumpy_beam_is_not_taken_for_coupling(RE, tmp_path):
    pixel = np.arange(64)
    profile = norm.pdf(pixel, 22, 5) + 0.3 * norm.pdf(pixel, 42, 6)
    table = norm.pdf(pixel[:, None], 63 - pixel, 0.7) * profile
    path = tabled(tmp_path, table, "flaws = { dark_rate = 3000, leakage.a = 0.002 }")
    coupling = findings_of(RE, path, ["coupling"]).entries["calibration"]["coupling"]
    curves = [coupling[name][side] for name in DISTRIBUTIONS for side in "ab"]
    assert min(map(min, curves)) > 0.95


@pytest.mark.parametrize(
    "table",
    [np.ones((32, 32)), np.eye(32) + 0.3 * np.eye(32)[::-1]],
    ids=["product", "cross"],
)
def test_coupling_is_not_guessed_without_a_single_ridge(RE, tmp_path, table):
    found = findings_of(RE, tabled(tmp_path, table), ["coupling"])
    assert found.entries["calibration"]["coupling"] == {}
    assert "Give calibration.coupling.x" in found.steps["coupling"].advice[0]


def test_a_clipped_beam_is_a_warning_that_stays_in_the_file(RE, tmp_path):
    path = small_bench_file(tmp_path, "[flaws]\nbeam_offset_px.ky = { a = 7, b = 0 }")
    [warning] = findings_of(RE, path, ["beams"]).entries["calibration"]["warnings"]
    assert "In ky the beam reaches the edge of the mirrors for Alice" in warning
    path = small_bench_file(tmp_path, f'[calibration]\nwarnings = ["{warning}"]')
    assert load_bench(path).description["cautions"] == [warning]
    for step, left in (("peak", [warning]), ("beams", [])):
        assert findings_of(RE, path, [step]).entries["calibration"]["warnings"] == left


def test_one_plane_seen_in_both_bases_is_a_warning(RE, tmp_path):
    path = tabled(tmp_path, np.diag(norm.pdf(np.arange(32), 16, 4)))
    warnings = findings_of(RE, path, ["beams"]).steps["beams"].warnings
    assert ["runs the same way" in text for text in warnings] == [True, True]


def test_the_advised_origin_follows_the_beam_and_the_flips():
    lab = LabSettings(dmd_b={"flip_x": True})
    centres = {name: {"a": 128, "b": 128} for name in DISTRIBUTIONS}
    centres |= {"x": {"a": 140, "b": 138}, "kx": {"a": 136, "b": 138}}
    centres["y"]["a"] = 228
    dmds = zip("ab", build_instruments(lab, 256)[1:3], strict=True)
    advice = " ".join(t for side, d in dmds for t in origin_advice(d, side, centres))
    assert advice.count("set lab.") == 3
    for setting in ("a.origin_column = 220", "b.origin_column = 180", "row = 116"):
        assert setting in advice


@pytest.mark.parametrize(
    "options", [{"seconds": 1}, {"steps": ["peek"]}, {"steps": []}]
)
def test_bad_arguments(RE, tmp_path, options):
    with pytest.raises(InputError):
        RE(calibration_scan(small_bench(tmp_path), **options))
