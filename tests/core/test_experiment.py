"""A start document is parsed in one place, and a false one gives no bound."""

import copy

import pytest

from ebitscan import InputError, replay
from ebitscan.callbacks import Bound
from ebitscan.plans import ridge_scan
from ebitscan.verify import Rejected, verify
from tests.recorded import Documents, small_run
from tests.small import small_bench


def changed(path, value):
    """The small run with one entry of its header set, or removed if None."""
    run = small_run().singly()
    *outer, key = path.split(".")
    table = run[0][1]["ebitscan"]
    for name in outer:
        table = table[name]
    table.pop(key) if value is None else table.update({key: value})
    return run


@pytest.mark.parametrize(
    "path",
    ["note", "settings.note", "calibration.note", "calibration.windows.note"]
    + [f"calibration.{key}.z" for key in ("pixel_product", "leakage", "dead_time_ns")],
)
def test_an_unknown_key_changes_nothing(path):
    run, expected = changed(path, 0.1), replay(small_run()).subtracted
    assert replay(run).subtracted == expected
    assert verify(run).certified["subtracted"] == pytest.approx(expected.certified)


@pytest.mark.parametrize(
    ("path", "value"),
    [
        ("calibration.pixel_product_tolerance", -0.9),
        ("calibration.pixel_product.y", None),
        ("calibration.pixel_product.x", float("nan")),
        ("calibration.leakage.a", -0.1),
        ("calibration.dead_time_ns.b", -5),
        ("settings.confidence", 1.5),
    ],
)
def test_an_impossible_value_is_named_and_rejected(path, value):
    run, key = changed(path, value), path.split(".")[1]
    with pytest.raises(InputError, match=key):
        replay(run)
    with pytest.raises(Rejected, match=key):
        verify(run)


def test_a_declaration_that_arrives_twice_counts_once():
    run = small_run().singly()
    place = run.places("sweeps")[0][0]
    for later in (place + 40, place + 1):
        run.insert(later, copy.deepcopy(run[place]))
    assert replay(run) == replay(small_run())
    assert verify(run) == verify(small_run())


def test_a_pixel_product_that_no_state_allows_reaches_no_target(RE, tmp_path):
    bench = small_bench(tmp_path, extra="pixel_product = { x = 0.008, y = 0.008 }")
    run = Documents()
    RE(ridge_scan(bench, 40, target=10.5), run)
    result = replay(run)
    assert (result.subtracted.certified, result.subtracted.dimension) == (0, 1)
    assert "pixel product" in result.to_dict()["subtracted"]["reason"]
    assert "was not reached" in " ".join(result.remarks)
    assert verify(run).certified == {"raw": 0, "subtracted": 0}


def test_a_tiny_bound_is_printed_with_more_digits():
    assert Bound(0.1, 0.01, 0.005, 2).claim() == "at least 0.005 ebits"


def test_a_run_lists_what_it_measures():
    header = small_run()[0][1]["ebitscan"]
    assert header["distributions"] == ["x", "y", "kx", "ky"]
    assert header["conjugate_pairs"] == {"x": ["x", "kx"], "y": ["y", "ky"]}
    assert header["detectors"] == {"a": {"side": "a"}, "b": {"side": "b"}}


@pytest.mark.parametrize(
    ("path", "value"),
    [
        ("conjugate_pairs.x", ["x", "ky"]),
        ("distributions", ["x", "kx"]),
        ("detectors.c", {"side": "a"}),
    ],
)
def test_a_layout_that_cannot_be_judged_is_refused(path, value):
    run, key = changed(path, value), path.split(".")[0]
    with pytest.raises(InputError, match=key):
        replay(run)
    with pytest.raises(Rejected):
        verify(run)
