"""Each device alone, in Bluesky's own plans."""

import numpy as np
import pytest
from bluesky import plan_stubs as bps
from bluesky import plans as bp

from ebitscan import InputError
from tests.recorded import Documents
from tests.small import small_bench


@pytest.fixture
def bench(tmp_path):
    return small_bench(tmp_path)


@pytest.fixture
def column(RE):
    def run(plan, key):
        documents = Documents()
        RE(plan, documents)
        return [row[key] for row in documents.rows()]

    return run


def test_counts_are_poisson_about_the_rate_of_the_source(RE, bench):
    documents = Documents()
    RE(bps.mv(bench.hydraharp.dwell, 2))
    RE(bp.count([bench.hydraharp], 150), documents)
    rows = documents.rows()
    peak = np.array([row["hydraharp_coincidences"] for row in rows])
    background = np.mean([row["hydraharp_accidentals"] for row in rows])
    assert peak.mean() == pytest.approx(2 * 26400, rel=0.002)
    assert peak.var() == pytest.approx(peak.mean(), rel=0.35)
    assert rows[0]["hydraharp_kappa"] == 16
    assert background / 16 == pytest.approx(0.11 * 2 * 26400, rel=0.002)
    assert sum(rows[0]["hydraharp_histogram"][38:42]) == peak[0]
    assert rows[0]["hydraharp_singles_a"] > 26400
    assert bench.clock.now() == 300


def test_a_mask_is_scanned_as_text_or_as_a_list(bench, column):
    masks = ["0:32", "0:16", [0] * 16 + [1] * 16, ""]
    texts = column(bp.list_scan([], bench.dmd_a, masks), "dmd_a_mask")
    assert texts == ["0:32", "0:16", "16:32", ""]
    plan = bp.list_scan([bench.hydraharp], bench.dmd_a, masks)
    counts = column(plan, "hydraharp_coincidences")
    assert counts == pytest.approx([13200, 6600, 6600, 0], rel=0.05)


def test_positions_are_correlated_and_momenta_anticorrelated(RE, bench, column):
    RE(bps.mv(bench.dmd_a, "0:16", bench.dmd_b.mask, "0:16"))
    bases = ["position", "momentum", "momentum"], ["position", "momentum", "position"]
    plan = bp.list_scan(
        [bench.hydraharp], bench.basis_a, bases[0], bench.basis_b, bases[1]
    )
    orthant = np.arcsin(np.sqrt(1 - 1 / 64)) / (2 * np.pi)
    expected = 13200 * (0.25 + 0.89 * orthant * np.array([1, -1, 0]))
    counts = column(plan, "hydraharp_coincidences")
    assert (np.abs(counts - expected) < 4 * np.sqrt(expected)).all()


def test_the_other_devices_and_the_whole_bench_can_be_counted(RE, bench, column):
    RE(bps.mv(bench.basis_b, "momentum", bench.dmd_b, "3:5"))
    assert column(bp.count([bench.basis_b]), "basis_b") == ["momentum"]
    assert column(bp.count([bench.dmd_b]), "dmd_b_mask") == ["3:5"]
    assert column(bp.count([bench], 2), "dmd_b_mask") == ["3:5"] * 2


def test_a_wider_window_takes_in_more_accidentals(bench, column):
    plan = bp.list_scan([bench.hydraharp], bench.hydraharp.window, [1, 3])
    counts = column(plan, "hydraharp_coincidences")
    assert counts == pytest.approx([13200, 13200 * 1.22], rel=0.03)


def test_a_mask_is_drawn_along_the_chosen_axis(RE, bench):
    RE(bps.mv(bench.dmd_a, "0:8"))
    along_x = bench.dmd_a.frame()
    RE(bps.mv(bench.dmd_a.axis, "y"))
    along_y = bench.dmd_a.frame()
    assert along_x.shape == along_y.shape == (1024, 512)
    assert (along_x == (np.arange(512) < 128)).all()
    assert ((np.arange(1024) < 256) == along_y.T).all()
    assert bench.dmd_a.shows("0:8", "y")


@pytest.mark.parametrize(
    ("device", "value", "words"),
    [
        (lambda b: b.dmd_a, "0:33", "within 0:32"),
        (lambda b: b.dmd_a, np.ones(31), "32 zeros and ones"),
        (lambda b: b.dmd_a, np.full(32, 0.5), "32 zeros and ones"),
        (lambda b: b.dmd_a.axis, "z", "'x' or 'y'"),
        (lambda b: b.basis_a, "spin", "'position' or 'momentum'"),
        (lambda b: b.hydraharp.dwell, -1, "must lie between"),
    ],
)
def test_a_bad_value_is_named(RE, bench, device, value, words):
    with pytest.raises(InputError, match=words):
        RE(bps.mv(device(bench), value))


def test_windows_outside_the_histogram_are_named(RE, bench):
    bench.hydraharp.delay.put(2)
    with pytest.raises(InputError, match="the histogram covers 0 to 256 ns"):
        RE(bp.count([bench.hydraharp]))


def test_the_instruments_are_components_and_keep_their_data_keys(bench):
    names = ("dmd_a", "dmd_b", "hydraharp", "basis_a", "basis_b")
    assert bench.component_names[:5] == names
    assert all(getattr(bench, name).parent is bench for name in names)
    assert {"dmd_a_mask", "basis_b", "hydraharp_dwell"} <= bench.read().keys()


def test_a_plan_closes_only_the_instruments_that_it_opened(RE, bench):
    RE(bps.mv(bench.dmd_a, "0:4"))
    RE(bp.count([bench.hydraharp]))
    assert [item.name for item in bench.instruments if item.is_open] == ["dmd_a"]


def test_put_moves_as_set_does(bench):
    physics = bench.hydraharp.driver._physics
    bench.dmd_a.set("0:4")
    bench.dmd_a.axis.put("y")
    bench.basis_a.basis.set("momentum")
    assert (physics._shown["a"][1], physics.bases["a"]) == ("y", "momentum")
    with pytest.raises(InputError, match="'x' or 'y'"):
        bench.dmd_a.axis.put("z")
    with pytest.raises(InputError, match="cannot be set"):
        bench.hydraharp.coincidences.put(5)


def test_the_dwell_reads_back_what_is_counted(bench):
    bench.hydraharp.dwell.put(0.0014)
    bench.hydraharp.trigger()
    assert bench.hydraharp.dwell.get() == bench.clock.now() == 0.001


@pytest.mark.parametrize(
    ("setting", "values"),
    [("window", [1, 0.5, 3]), ("background", [8, 32, 2]), ("gap", [1, 4])],
)
def test_a_scan_of_the_windows_keeps_the_histograms_length(RE, bench, setting, values):
    harp, documents = bench.hydraharp, Documents()
    RE(bp.count([harp]))
    RE(bp.list_scan([harp], getattr(harp, setting), values), documents)
    [keys] = (doc["data_keys"] for name, doc in documents if name == "descriptor")
    rows = documents.rows()
    assert [row[f"hydraharp_{setting}"] for row in rows] == values
    for row in rows:
        histogram = row["hydraharp_histogram"]
        assert [len(histogram)] == keys["hydraharp_histogram"]["shape"]
        peak = row["hydraharp_histogram_start"] + 0.25 * np.argmax(histogram)
        assert peak == pytest.approx(20, abs=0.25)
        # Accidentals are 11% of 13,200 counts in each ns.
        expected = 0.11 * 13200 * row["hydraharp_background"]
        assert abs(row["hydraharp_accidentals"] - expected) < 4 * expected**0.5
    harp.trigger()
    assert len(harp.histogram.get()) == harp.windows().bins


def test_the_bench_hints_at_its_counts(bench):
    assert bench.hints == {
        "fields": ["hydraharp_coincidences", "hydraharp_accidentals"]
    }
