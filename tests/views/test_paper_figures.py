"""Plots in the user's own axes, in physical units, and at a column's width."""

import io
import math
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

from ebitscan import InputError
from ebitscan.app.config.optics import pixel_sizes
from ebitscan.app.config.schema import OpticsTable
from ebitscan.core.masks import complement
from ebitscan.views.plots.choice import Choice
from ebitscan.views.plots.gallery import GALLERY, draw
from tests.views.runs import documents, witness_of
from tests.views.test_plots import words

PANELS = {
    "ridge": {
        **dict.fromkeys(("entropies", "certificate", "distribution", "ridges"), 1),
        **dict.fromkeys(("distributions", "masks", "weights"), 4),
        "timing": 1,
        "correlators": 2,
    },
    "tree": {
        **dict.fromkeys(("time", "leaf_sizes"), 1),
        **dict.fromkeys(("errors", "partition", "resolution"), 2),
        "refinement": 3,
    },
}
PLOTS = [(kind, name) for kind in PANELS for name in PANELS[kind]]
PRODUCTS = {"x": 8 / 50, "y": 7 / 50}
"""K / (2 sigma**2) of the small bench."""
MICRONS = "\N{MICRO SIGN}m"


def with_lenses(lenses, product):
    """The ridge run, as if it had recorded these lenses and this pixel product."""
    view = witness_of("ridge")._view_with_joints()
    bench = {**view.experiment.bench, "settings": {"optics": lenses.model_dump()}}
    known = replace(view.calibration, pixel_product=dict.fromkeys("xy", product))
    return replace(
        view,
        experiment=replace(view.experiment, bench=bench),
        certificate=replace(view.certificate, calibration=known),
    )


def test_every_plot_is_tried_here():
    assert {name for _, name in PLOTS} == set(GALLERY)


@pytest.mark.parametrize(("kind", "name"), PLOTS)
def test_a_plot_keeps_to_the_axes_that_it_is_given(kind, name):
    figure = Figure(figsize=(9, 3))
    other, *own = axes = list(figure.subplots(1, 1 + PANELS[kind][name]))
    places = [panel.get_position(original=True).bounds for panel in axes]
    children = other.get_children()
    assert witness_of(kind).plot(name, ax=own, units="um", pixel_um=20) is figure
    assert all(panel.has_data() for panel in own)
    assert (figure.axes, figure.texts, figure.legends) == (axes, [], [])
    assert [panel.get_position(original=True).bounds for panel in axes] == places
    assert (other.get_children(), other.get_xlim()) == (children, (0, 1))
    assert figure.get_layout_engine() is None
    assert "Simulated run" in words(own[0])


@pytest.mark.parametrize(("kind", "name"), PLOTS)
def test_a_plot_fits_one_column(kind, name):
    figure = witness_of(kind).plot(name, width=3.4, units="um", pixel_um=20)
    figure.draw_without_rendering()
    drawn, (width, height) = figure.get_tightbbox(), figure.get_size_inches()
    assert width == 3.4
    assert min(drawn.x0, drawn.y0, width - drawn.x1, height - drawn.y1) > -0.02


def test_vector_files_keep_every_pixel_of_a_map():
    figure = witness_of("ridge").plot("distribution", width=3.4)
    pdf, svg = io.BytesIO(), io.StringIO()
    figure.savefig(pdf, format="pdf")
    figure.savefig(svg, format="svg")
    assert b"/Width 32 /Height 32" in b" ".join(pdf.getvalue().split())
    assert 'width="32" height="32"' in svg.getvalue()


@pytest.mark.parametrize("has_axes", [False, True])
def test_the_title_and_the_stamp_go_on_request(has_axes):
    def shown(kind="ridge", **options):
        ax = Figure().subfigures(1, 2)[0].subplots() if has_axes else None
        return words(witness_of(kind).plot("timing", ax=ax, **options))

    uid = witness_of("ridge").result.uid[:8]
    assert "histogram" in shown()
    assert f"Simulated run {uid}" in shown()
    bare = shown(title=False)
    assert ("histogram" in bare, uid in bare, "Simulated" in bare) == (0, 0, 1)
    assert "Simulated" not in shown(title=False, stamp=False)
    assert "Simulated" not in shown("withheld ridge", title=False)
    assert uid in shown(title=False, stamp=True)
    assert "Mine" in shown(title="Mine")


@pytest.mark.parametrize("name", ["distribution", "ridges"])
def test_a_fit_says_so_without_its_title(name):
    assert "Fitted" in words(witness_of("ridge").plot(name, title=False))
    assert "Fitted" not in words(witness_of("tree").plot(name, title=False))


def test_the_lenses_give_the_units_unless_a_measurement_contradicts_them():
    lenses = OpticsTable(pitch_um=80, magnification=4, focal_length_mm=100)
    dx, dk = 20, 2 * math.pi / 0.81 * 80 / 100e3
    assert pixel_sizes(lenses) == pytest.approx((dx, dk))
    choice = Choice("raw", units="mm")
    x, _, kx, *_ = draw(with_lenses(lenses, dx * dk), "distributions", choice).axes
    assert x.images[0].get_extent() == pytest.approx([-0.32, 0.32] * 2)
    assert kx.get_ylim() == pytest.approx((-16e3 * dk, 16e3 * dk))
    assert (x.get_xlabel(), kx.get_ylabel()) == ("Alice's x (mm)", "Bob's kx (rad/mm)")
    with pytest.raises(
        InputError, match=r"0\.1241, but the run uses the measured 0\.2"
    ):
        draw(with_lenses(lenses, 0.2), "distributions", choice)


def test_each_ridge_is_read_off_its_own_axis():
    figure = witness_of("ridge").plot("ridges", units="um", pixel_um=20)
    figure.draw_without_rendering()
    (axes,), (top,) = figure.axes, figure.axes[0].child_axes
    assert f"({MICRONS})" in axes.get_xlabel()
    assert f"(rad/{MICRONS})" in top.get_xlabel()
    steps = [np.diff(patch.get_data().edges).mean() for patch in axes.patches]
    assert steps[:2] == pytest.approx([20, 20])
    upper = np.array(steps[2:]) * top.get_xlim()[1] / axes.get_xlim()[1]
    assert upper == pytest.approx([PRODUCTS["x"] / 20, PRODUCTS["y"] / 20])


def test_the_correlators_are_the_counts_with_their_noise():
    witness = witness_of("ridge")
    rows = [r for r in documents("ridge").rows() if r["distribution"] == "x"]
    kappa = witness._view().calibration.windows.kappa
    swept = {(r["mask_a"], r["mask_b"]): r for r in rows if r["phase"] == "sweep"}
    masks = [(r["mask_a"], r["mask_b"]) for r in rows if r["phase"] == "sweep"]
    a, b = next(m for m in swept if "0:32" not in m and masks.count(m) == 1)
    a, b = (m if m.startswith("0:") else complement(m, 32) for m in (a, b))
    value = variance = 0.0
    for sign_a, alice in ((1, a), (-1, complement(a, 32))):
        for sign_b, bob in ((1, b), (-1, complement(b, 32))):
            row = swept[alice, bob]
            pairs = row["coincidences"] - row["accidentals"] / kappa
            value += sign_a * sign_b * pairs / row["dwell"]
            variance += row["coincidences"] / row["dwell"] ** 2
    points, rest = witness.plot("correlators").axes
    line, _, (bars,) = points.containers[0]
    fitted, measured = (np.asarray(part, float) for part in line.get_data())
    sigma = np.array([np.ptp(bar[:, 1]) / 2 for bar in bars.get_segments()])
    # All points of a sweep share one open rate, which is 89% of 26,400 a second.
    rate = 0.89 * 26400
    assert any(
        np.isclose(measured, value / rate, rtol=0.03)
        & np.isclose(sigma, variance**0.5 / rate, rtol=0.06)
    )
    residuals = (measured - fitted) / sigma
    assert rest.lines[0].get_ydata() == pytest.approx(residuals, abs=1e-4)
    # The simulated source is one that the model can describe.
    assert 0.5 < np.mean(residuals**2) < 1.6
    assert f"per reading: {np.mean(residuals**2):.2f}" in words(points)
    assert f"{len(measured)} readings, used in the fit" in words(points)


def test_the_terms_lead_from_the_pixel_sizes_to_the_result():
    witness = witness_of("ridge")
    axes = witness.plot("entropies", "raw").axes[0]
    ceiling, *entropies, estimate, bound = axes.containers[0].datavalues
    assert ceiling == pytest.approx(
        sum(math.log2(2 * math.pi / product) for product in PRODUCTS.values())
    )
    assert ceiling + sum(entropies) == pytest.approx(estimate)
    raw = witness.result.raw
    assert (estimate, bound) == pytest.approx((raw.estimate, raw.certified))
    assert "(no bound)" in words(axes)


@pytest.mark.parametrize(
    ("kind", "name", "options", "message"),
    [
        ("ridge", "weights", {}, "4 panels, so ax must be 4 Axes, not 1"),
        ("ridge", "timing", {"ax": Figure()}, "Axes, not Figure"),
        ("ridge", "timing", {"width": 3.4}, "ax or width"),
        ("ridge", "timing", {"ax": None, "width": 86}, "width in inches"),
        ("ridge", "ridges", {"units": "feet"}, "pixels, um, mm"),
        ("ridge", "ridges", {"units": "um"}, "pitch_um, magnification, focal_length"),
        ("ridge", "ridges", {"pixel_um": 20}, "needs physical units"),
        ("ridge", "ridges", {"units": "um", "pixel_um": math.nan}, "pixel_um must"),
        ("tree", "correlators", {}, "has no fit"),
        ("withheld ridge", "entropies", {}, "withheld"),
    ],
)
def test_a_refusal_names_the_cause_and_draws_nothing(kind, name, options, message):
    axes = Figure().subplots()
    before = words(axes)
    with pytest.raises(InputError, match=message):
        witness_of(kind).plot(name, **{"ax": axes} | options)
    assert (axes.has_data(), words(axes)) == (False, before)
