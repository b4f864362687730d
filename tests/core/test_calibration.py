import json

import numpy as np
import pytest

from ebitscan import InputError
from ebitscan.core.records import Calibration, Node, Windows

WINDOWS = Windows.around(250, delay=20, window=1, gap=1.5, background=16)


def test_windows_lie_around_the_delay_in_whole_bins():
    assert Windows(250, 40, 32, 6, 4) == WINDOWS
    assert (WINDOWS.bins, WINDOWS.kappa, WINDOWS.window_ns) == (80, 16, 1)
    histogram = np.ones(80, int)
    histogram[38:42] += 10
    assert WINDOWS.count(histogram) == (44, 64)


@pytest.mark.parametrize("window", [0.5, 1, 2, 8])
def test_another_window_keeps_the_centre_and_subtracts_a_flat_background(window):
    other = WINDOWS.with_window(window)
    histogram = np.full(80, 7)
    histogram[39:41] += 10
    peak, background = other.count(histogram)
    assert (other.bins, other.window_ns) == (80, window)
    assert other.gap >= WINDOWS.gap
    assert peak - background / other.kappa == pytest.approx(20)


@pytest.mark.parametrize("window", [0, -1, 0.1, 19, float("nan")])
def test_a_window_that_the_histograms_cannot_give_is_refused(window):
    with pytest.raises(InputError, match=r"0\.5 to 16\.5 ns"):
        WINDOWS.with_window(window)


def test_a_calibration_survives_json_and_gives_transmission_and_live_time():
    calibration = Calibration(
        2,
        {"x": 2.0, "y": 3.0},
        WINDOWS,
        coupling={"kx": {"a": [0.5, 0.8]}},
        leakage={"a": 0.1},
        dead_time_ns={"a": 100, "b": 50},
    )
    document = json.loads(json.dumps(calibration.to_document()))
    assert Calibration.from_document(document, calibration.layout) == calibration
    assert calibration.transmission([1, 0], "kx", "a") == pytest.approx([0.5, 0.08])
    assert calibration.transmission([1, 0], "kx", "b") == pytest.approx([1, 0])
    singles = np.array([1e6])
    assert calibration.live_share(singles, singles) == pytest.approx([0.9 * 0.95])


def test_a_node_knows_its_text_its_masks_and_its_family():
    node = Node.parse("4,8,4")
    assert (str(node), node.masks()) == ("4,8,4", ("4:8", "8:12"))
    assert set(node.children()) == {(4, 8, 2), (4, 10, 2), (6, 8, 2), (6, 10, 2)}
    assert {child.parent() for child in node.children()} == {node}
