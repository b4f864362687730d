"""The watch, on rows made up from known singles rates."""

import numpy as np
import pytest

from ebitscan.core.controls.watch import DRIFT, DROPOUT, SourceWatch
from ebitscan.core.masks import complement, decode
from ebitscan.core.records import Calibration, Node, Request, Rows, Windows
from ebitscan.sampling import Batch
from ebitscan.sampling.monitors import monitor, with_monitors

PIXELS = 16
CALIBRATION = Calibration(
    PIXELS, {"x": 1, "y": 1}, Windows(250, 0, 32, 6, 4), cone="none"
)
GRID = [Node(a, b, 4).masks() for a in range(0, 16, 4) for b in range(0, 16, 4)]
STRANGERS = [(f"{n}:{n + 3}", f"{n + 1}:{n + 4}") for n in range(10)]


class Lab:
    """Flat beams. Pairs pass where both masks are open at the same pixel."""

    def __init__(self, singles=1e6, heralding=0.02):
        self.watch, self.rng = SourceWatch(CALIBRATION), np.random.default_rng(0)
        self.singles, self.heralding = singles, heralding
        self.beam = np.full(PIXELS, 1 / PIXELS)

    def rows(self, requests, brightness=None, pairs=1.0):
        columns = {
            key: [getattr(request, key) for request in requests]
            for key in Request._fields
        }
        a, b = (
            np.array([decode(mask, PIXELS) for mask in columns[key]])
            for key in ("mask_a", "mask_b")
        )
        dwell = np.array(columns["dwell"])
        levels = [(brightness or {}).get(row, 1.0) for row in range(len(requests))]
        light = self.singles * dwell * levels
        paired = self.heralding * light * ((a & b) @ self.beam)
        alone = [self.rng.poisson(light * (m @ self.beam) - paired) for m in (a, b)]
        paired = self.rng.poisson(pairs * paired)
        columns |= {
            "coincidences": paired,
            "accidentals": 0 * paired,
            "singles_a": (alone[0] + paired) / dwell,
            "singles_b": (alone[1] + paired) / dwell,
            "bench_time": dwell.cumsum(),
            "histogram": [0] * len(dwell),
        }
        return Rows.from_columns(columns, CALIBRATION)

    def batch(self, masks, brightness=None, *, sweep=True, **options):
        """Row 0 of a sweep is a monitor, and so is the last."""
        requests = [Request("x", "any", *pair, 0.1) for pair in masks]
        batch = Batch(requests, object() if sweep else None)
        self.watch.begin(options.pop("tolerance", 0.03), sweep)
        requests = with_monitors(batch, PIXELS, 0.05)
        return self.watch.fault(self.rows(requests, brightness, **options))

    def poll(self, level):
        polls = [monitor("x", PIXELS, 0.5)] * 3
        levels = dict(enumerate(np.broadcast_to(level, 3)))
        self.watch.begin(0.03, False)
        return self.watch.fault(self.rows(polls, levels)) is None


@pytest.mark.parametrize("singles", [10, 1e3, 1e5, 1e8])
@pytest.mark.parametrize("heralding", [0.001, 0.2, 0.8])
def test_a_steady_source_raises_no_alarm(singles, heralding):
    lab = Lab(singles, heralding)
    assert not any(lab.batch(GRID) for _ in range(100))


@pytest.mark.parametrize("pairs", [0, 10])
def test_the_coincidences_of_a_sweep_do_not_sway_it(pairs):
    lab = Lab()
    assert lab.batch(GRID) is None
    assert lab.batch(GRID, pairs=pairs) is None


@pytest.mark.parametrize("row", range(1, 17))
@pytest.mark.parametrize("level", [0, 0.6])
def test_one_dark_row_is_seen_even_in_the_first_sweep(row, level):
    assert Lab().batch(GRID, {row: level}) == DROPOUT


def test_masks_that_come_once_are_held_against_the_last_sweep():
    lab = Lab()
    assert lab.batch(STRANGERS) is None
    assert lab.batch(STRANGERS, {5: 0.5}) == DROPOUT
    assert lab.batch(STRANGERS, {5: 0.5}) == DROPOUT
    assert lab.batch(STRANGERS) is None


def test_a_new_mask_and_its_complement_are_held_against_the_open_beam():
    halves = [pair for m, _ in STRANGERS for pair in ((m, m), (complement(m, 16),) * 2)]
    assert Lab().batch(halves) is None
    assert Lab().batch(halves, {6: 0}) == DROPOUT


def test_the_halves_of_a_node_are_held_against_the_whole():
    lab, root = Lab(), Node(0, 0, PIXELS)
    children = [child.masks() for child in root.children()]
    assert lab.batch([root.masks()], sweep=False) is None
    assert lab.batch(children, dict.fromkeys(range(4), 0), sweep=False) == DROPOUT
    assert lab.batch(children, sweep=False) is None


def test_a_beam_that_has_moved_costs_two_batches():
    lab = Lab()
    assert lab.batch(GRID) is None
    lab.beam = np.repeat([0.1, 0.1, 0.4, 0.4], 4) / 4
    faults = [lab.batch(GRID) for _ in range(8)]
    assert faults[0] == DROPOUT
    assert not any(faults[2:])


@pytest.mark.parametrize(
    ("change", "tolerance", "fault"),
    [(0.02, 0.03, None), (0.15, 0.03, DRIFT), (-0.15, 0.03, DRIFT), (-0.4, 1, None)],
)
def test_drift_is_measured_against_the_tolerance(change, tolerance, fault):
    ramp = dict(enumerate(np.linspace(1, 1 + change, 18)))
    assert Lab().batch(GRID, ramp, tolerance=tolerance) == fault


def test_a_swing_between_two_monitors_is_seen_in_the_rows():
    assert Lab(1e7).batch(GRID, {7: 1.12, 8: 1.12}) == DRIFT


def test_another_brightness_in_the_next_sweep_is_no_fault():
    lab = Lab()
    for level in (1, 0.5, 1.5):
        assert lab.batch(GRID, dict.fromkeys(range(18), level)) is None


def test_the_source_is_back_once_it_is_bright_and_steady():
    lab = Lab()
    lab.batch(GRID)
    assert not lab.poll(0)
    assert not lab.poll([0.5, 0.7, 0.9])
    assert lab.poll(0.9)
    assert not lab.poll(0.1)
    lab.watch.forget_brightness()
    assert lab.poll(0.1)


def test_a_dark_first_total_is_held_against_another_distribution():
    lab = Lab()
    lab.batch(GRID)
    total = [monitor("kx", PIXELS)]
    for level, fault in ((0, DROPOUT), (0.1, None)):
        lab.watch.begin(0.03, False)
        assert lab.watch.fault(lab.rows(total, {0: level})) == fault
