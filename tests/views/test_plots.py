"""The figures show the run's own numbers, and say where they come from."""

import json
import subprocess
import sys

import numpy as np
import pytest
from matplotlib.text import Text

from ebitscan import InputError
from ebitscan.callbacks import Witness
from ebitscan.core.masks import stack
from ebitscan.views.plots.count_tables import count_table_figure
from ebitscan.views.plots.curves import thinned
from ebitscan.views.plots.dashboard import Dashboard
from ebitscan.views.plots.run_figure import RunFigure
from tests.recorded import small_run
from tests.views.runs import REMARK, documents, witness_of


def words(figure):
    return " ".join(" ".join(t.get_text().split()) for t in figure.findobj(Text))


def test_maps_put_alice_across_and_bob_up():
    witness = witness_of("tree")
    figure = witness.plot("distributions", "raw")
    for axes, name in zip(figure.axes, ("x", "y", "kx", "ky"), strict=False):
        table = witness.distribution(name, "raw")
        assert np.array_equal(axes.images[0].get_array(), table.T)
        assert axes.get_xlabel() == f"Alice's {name} (pixels)"
        alice = axes.patches[0].get_data().values
        assert alice / alice.sum() == pytest.approx(table.sum(axis=1))
    assert "Simulated run" in words(figure)
    assert REMARK in words(figure)
    assert "scout" not in words(figure)


def test_the_histogram_counts_leaves_that_tile_four_grids():
    witness = witness_of("tree")
    bars = witness.plot("leaf_sizes").axes[0].containers
    counts = np.array([bar.datavalues for bar in bars])
    assert counts.sum() == witness.result.leaves
    assert list(counts @ 4 ** np.arange(counts.shape[1])) == [32**2] * 4


def test_the_curves_end_at_the_result():
    witness = witness_of("tree")
    result = witness.result
    axes = witness.plot("certificate").axes[0]
    ends = [line.get_ydata()[-1] for line in axes.lines]
    assert ends == [result.subtracted.certified, result.raw.certified]
    assert result.subtracted.claim() in words(axes)
    for name in ("time", "resolution"):
        line, _, (bars,) = witness.plot(name).axes[-1].containers[0]
        assert line.get_ydata()[-1] == pytest.approx(result.subtracted.estimate)
        length = np.ptp(bars.get_segments()[-1][:, 1])
        assert length == pytest.approx(4 * result.subtracted.sigma)


def test_thinning_keeps_the_rate_and_shortens_the_time():
    trees = list(witness_of("tree")._view().trees().values())
    stages = list(thinned(trees, np.random.default_rng(1)))
    (long, whole), (short, thin) = stages[0], stages[-1]
    assert short <= 0.1001 * long
    expected = sum(tree.coincidences.sum() for tree in whole) * short / long
    kept = sum(tree.coincidences.sum() for tree in thin)
    assert abs(kept - expected) < 5 * expected**0.5


def test_a_ridge_runs_maps_are_its_fit_and_say_so():
    witness = witness_of("ridge")
    figure = witness.plot("distributions")
    shown = figure.axes[2].images[0].get_array()
    assert np.array_equal(shown, witness.distribution("kx").T)
    assert "no part of the certificate" in words(figure)
    assert "scout" not in words(figure)


def test_a_table_of_counts_has_the_same_axes_and_colours():
    table = np.arange(1.0, 7).reshape(2, 3)
    image = count_table_figure(table).axes[0].images[0]
    own = witness_of("tree").plot("partition").axes[0].images[0]
    assert np.array_equal(image.get_array(), table.T)
    assert (image.origin, image.cmap.name) == (own.origin, own.cmap.name)


def test_the_timing_plot_sums_the_open_rows_and_marks_the_windows():
    rows = [
        r for r in documents("ridge").rows() if r["mask_a"] == r["mask_b"] == "0:32"
    ]
    rows = [row for row in rows if row["phase"] != "monitor"]
    *windows, stairs = witness_of("ridge").plot("timing").axes[0].patches
    counts, edges, _ = stairs.get_data()
    assert list(counts) == list(np.sum([row["histogram"] for row in rows], axis=0))
    centres = (edges[1:] + edges[:-1]) / 2
    early, peak, late = (
        counts[(centres > w.get_x()) & (centres < w.get_x() + w.get_width())].sum()
        for w in windows
    )
    assert peak == sum(row["coincidences"] for row in rows)
    assert early + late == sum(row["accidentals"] for row in rows)


def test_the_curve_has_a_point_wherever_the_bound_steps():
    live, steps = Witness(), [(0.0, 0.0)]
    for name, doc in small_run():
        live(name, doc)
        best = live._state.judge.certificate.best.get("subtracted", [0.0])[0]
        if best > steps[-1][1]:
            steps.append((live._state.judge.reader.bench_time, best))
    times, bounds = live.plot("certificate").axes[0].lines[0].get_data()
    assert len(steps) > 2
    assert times[np.flatnonzero(bounds)[0]] == pytest.approx(steps[1][0], abs=0.5)
    for seconds, best in steps[1:]:
        drawn = bounds[np.searchsorted(times, seconds, "right") - 1]
        assert drawn == pytest.approx(best, abs=0.03)


def test_the_errors_from_monte_carlo_lie_on_the_propagated_ones():
    line, points = witness_of("tree").plot("errors").axes[1].lines[:2]
    assert points.get_ydata()[0] == pytest.approx(line.get_ydata()[0], rel=0.3)


def test_a_withheld_runs_curve_is_flat_and_says_why():
    axes = witness_of("withheld tree").plot("certificate").axes[0]
    assert not np.any([line.get_ydata() for line in axes.lines])
    assert "raw counts: withheld" in words(axes)


@pytest.mark.parametrize(
    "name", ["refinement", "partition", "leaf_sizes", "resolution"]
)
def test_a_ridge_runs_tree_is_called_a_scout(name):
    assert "coarse scout only" in words(witness_of("ridge").plot(name))


def test_the_masks_are_those_declared_and_the_weights_obey_kraft():
    witness = witness_of("ridge")
    design = witness._view().designs["ky"]
    alice, bob = witness.plot("masks", distribution="ky").axes[:2]
    shown = np.hstack([axes.images[0].get_array().data for axes in (alice, bob)])
    declared = np.hstack([stack(design.mask_a, 32), stack(design.mask_b, 32)])
    assert sorted(shown.tolist()) == sorted(declared.tolist())
    for axes in witness.plot("weights").axes[:4]:
        over_alice = np.exp2(-axes.images[0].get_array()).sum(axis=1)
        assert over_alice.max() == pytest.approx(1)


@pytest.mark.parametrize(
    ("kind", "arguments", "message"),
    [
        ("tree", ["tree"], "the plots are certificate"),
        ("tree", ["time", "net"], "'subtracted' or 'raw'"),
        ("ridge", ["errors"], "does not come from leaves"),
        ("withheld tree", ["time"], "withheld"),
        ("withheld tree", ["errors"], "withheld"),
        ("withheld tree", ["resolution"], "withheld"),
        ("dark", ["distributions"], "no coincidences"),
        ("short", ["certificate"], "no sweep has been finished"),
    ],
)
def test_a_plot_that_cannot_be_drawn_says_why(kind, arguments, message):
    with pytest.raises(InputError, match=message):
        witness_of(kind).plot(*arguments)


@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        ("tree", "Tree of"),
        ("ridge", "Masks of the last sweep"),
        ("dark", "no counts"),
        ("short", "not measured"),
        ("cut", "Stopped"),
    ],
)
def test_the_live_picture_suits_any_run(kind, expected):
    figure = RunFigure()
    Dashboard(figure).draw(witness_of(kind)._view())
    assert expected in words(figure)


def test_matplotlib_is_left_alone_until_a_figure_is_shown(tmp_path):
    (tmp_path / "run.json").write_text(json.dumps(documents("cut")))
    program = """
import json, sys, matplotlib
from ebitscan.callbacks import Witness
before = dict(dict.items(matplotlib.rcParams))
witness = Witness()
for name, doc in json.load(open("run.json")):
    witness(name, doc)
figure = witness.plot("leaf_sizes")
assert figure._repr_png_().startswith(b"\\x89PNG")
assert dict(dict.items(matplotlib.rcParams)) == before
assert "matplotlib.pyplot" not in sys.modules
matplotlib.use("agg")
figure.show()
assert matplotlib.pyplot.gcf() is figure
"""
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True)
