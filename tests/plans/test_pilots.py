"""The layout of a load, and what its pilots can see."""

import numpy as np
import pytest

from ebitscan.core.records import Request
from ebitscan.drivers.burst_protocols import BurstLimits
from ebitscan.errors import InstrumentError
from ebitscan.plans.backends.loads import lay_out, most_rows
from ebitscan.plans.backends.pilots import NoLight, judge

LIMITS = BurstLimits(400, 24, 0.01, 0.001, 105, 105, 85, 20)
OPEN = "0:1000"


def requests(count):
    return [
        Request("x", "sweep", f"0:{k + 1}", f"{k // 2}:999", 1) for k in range(count)
    ]


@pytest.mark.parametrize("count", [1, 22, 23, most_rows(LIMITS)])
def test_a_load_fits_and_its_pilots_move(count):
    rng, before, wanted = np.random.default_rng(count), None, requests(count)
    for _ in range(10):
        load = lay_out(wanted, OPEN, LIMITS, before, rng)
        a, b = ([board.masks[slot] for slot in board.slots] for board in load.boards)
        shown = np.array([a, b]).T
        assert len(shown) <= 400 and max(len(x.masks) for x in load.boards) <= 400
        assert shown[~load.is_pilot].tolist() == [list(r[2:4]) for r in wanted]
        assert (shown[load.lit_side == 0] == [OPEN, ""]).all()
        assert (shown[load.lit_side == 1] == ["", OPEN]).all()
        for side, board in enumerate(load.boards):
            for lit in (0, 1):
                images = np.array(board.slots)[load.lit_side == lit] // 24
                assert set(images) == set(range(-(-len(board.masks) // 24)))
            if before:
                assert (np.array(load.images[side]) != before.images[side]).all()
        before = load
    assert load.entries_of(wanted[::-1]) == load.entries_of(wanted)[::-1]
    assert load.entries_of([*wanted, wanted[0]]) is None


LIT = np.tile([0, 1], 6)


def pilots(rng, opened=600.0, dark=1.0):
    return rng.poisson(np.where(np.c_[[0, 1]] == LIT, opened, dark))


def verdict(singles, earlier=None):
    return judge(singles, np.full(singles.shape, 1e-3), LIT, earlier)


@pytest.mark.parametrize("dark", [0, 1, 100])
def test_sound_pilots_pass_whatever_the_brightness(dark):
    rng, levels = np.random.default_rng(1), None
    for _ in range(300):
        gain = rng.uniform(0.8, 1.2)
        levels = verdict(pilots(rng, 600 * gain, dark * gain), levels)
    assert levels[0].opened == pytest.approx(6e5 * gain, rel=0.1)


def test_each_wrong_picture_is_named():
    rng = np.random.default_rng(2)
    sound = pilots(rng)
    earlier, stale, leaky = verdict(sound), sound.copy(), sound.copy()
    stale[1, 5], leaky[0, 3] = 250, 90
    for singles, cause in [
        (stale, "Bob's open masks differ"),
        (leaky, "Alice's dark masks differ"),
        (sound[::-1], "dark masks pass more light than open"),
        (sound * [[1], [0]], "Bob's detector counts next to nothing"),
        (sound // [[2], [1]], "Alice's open masks have dimmed"),
        (sound + np.c_[[0, 60]], "Bob's dark masks pass more light than before"),
    ]:
        with pytest.raises(InstrumentError, match=cause):
            verdict(singles, earlier)
    with pytest.raises(NoLight):
        verdict(pilots(rng, 2, 2))
