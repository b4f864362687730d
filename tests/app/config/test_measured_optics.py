"""A measurement of the optics holds only for the optics that were measured."""

from types import SimpleNamespace

import pytest

from ebitscan import load_bench
from ebitscan.config import BenchCopy
from ebitscan.plans import ridge_scan
from ebitscan.plans.calibration.cone_limits import ConeLimits
from tests.faulty import bench, judged, measured

THEN = {
    "pixels": 512,
    "pixel_product": "{ x = 0.0032, y = 0.003 }",
    "acceptance_rad_per_px": 1.3,
}
MEASURED = """
pixel_product = { x = [0.0031, 0.0033], y = [0.0029, 0.0031] }
acceptance_rad_per_px = 1.0
cone_edges_px.kx.a = [-40, 550, 2]
pair_loss_ns = [0, 1]
"""


def calibrated(folder, then=None, **edits):
    def table(name, entries):
        return f"[{name}]\n" + "".join(f"{k} = {v}\n" for k, v in entries.items())

    then = THEN | (then or {})
    path = folder / "bench.toml"
    path.write_text(
        f'preset = "lab"\n{table("optics", then | edits)}'
        f"[calibration]{MEASURED}{table('calibration.optics', then)}"
    )
    return path


@pytest.mark.parametrize(
    "edit",
    [
        {"pixels": 256},
        {"pixel_product": "{ x = 0.005, y = 0.003 }"},
        {"acceptance_rad_per_px": 0.5},
        {"cone": '"slit"'},
    ],
)
def test_an_edit_that_contradicts_the_measurement_sets_it_aside(tmp_path, edit):
    edited = load_bench(calibrated(tmp_path, **edit))
    known = edited.calibration
    assert not (known.measured_product or known.cone_edges_px)
    assert known.narrowest == edit.get("acceptance_rad_per_px", 1.3)
    assert known.pixel_product["x"] == (0.005 if "pixel_product" in edit else 0.0032)
    assert "[optics] has changed" in edited.description["cautions"][-1]


@pytest.mark.parametrize(
    ("edit", "product"),
    [
        ({"pixel_product_tolerance": 0.01}, 0.0032),
        ({"acceptance_rad_per_px": 1.02}, 0.0032),
        ({"pixel_product": "{ x = 0.002, y = 0.003 }"}, 0.0033),
        # The calibration saw this statement, and measured otherwise.
        ({"then": {"pixel_product": "{ x = 0.005, y = 0.003 }"}}, 0.0033),
    ],
)
def test_otherwise_the_measurement_rules(tmp_path, edit, product):
    known = load_bench(calibrated(tmp_path, **edit)).calibration
    assert (known.pixel_product["x"], known.narrowest) == (product, 1.0)
    assert known.cone_edges_px


def test_what_a_new_measurement_did_not_find_is_removed(tmp_path):
    missing = {"pair_loss_ns": None, "acceptance_rad_per_px": None, "cone_edges_px": {}}
    copy = BenchCopy(calibrated(tmp_path), tmp_path / "out.toml")
    copy.write({"calibration": missing})
    known = load_bench(tmp_path / "out.toml").calibration
    assert (known.pair_loss_ns, known.narrowest, known.cone_edges_px) == (None, 1.3, {})


def test_a_loose_interval_hides_no_more_than_a_tenth():
    lines = "calibration.pixel_product = { x = [0.05, 0.077], y = [0.04, 0.05] }\n"
    lines += "optics.pixel_product = { x = 0.055, y = 0.047 }"
    result = judged(measured(ridge_scan(bench(lines), 60)))
    assert result.pixel_product == pytest.approx({"x": 0.07, "y": 0.047})


def test_masks_of_another_size_set_the_measurement_aside():
    """Larger pixels have a larger product, so the old one would overstate."""
    before = load_bench("slm")
    context = SimpleNamespace(bench=before)
    limits = ConeLimits(context, before.description["settings"]["optics"])
    assert limits._found["mask_pitch_um"] == {"a": 32, "b": 32}
    known = limits._found | {"pixel_product": {a: [0.012, 0.013] for a in "xy"}}
    assert load_bench("slm", calibration=known).calibration.measured_product
    after = load_bench("slm", slm={"size_px": 1280}, calibration=known)
    assert not after.calibration.measured_product
    assert "The masks' size" in " ".join(after.description["cautions"])
