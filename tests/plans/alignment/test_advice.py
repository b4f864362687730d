"""Following align's advice, and nothing else, aligns a bench."""

import pytest

from ebitscan.app.forecast import forecast
from tests.plans.alignment.hands import Hands, gaussian, misaligned

SOURCE = gaussian(schmidt=8)


@pytest.fixture(scope="module")
def aligned():
    return forecast("reference", **SOURCE).subtracted.expected


@pytest.mark.parametrize("seed", range(100, 103))
def test_ten_steps_come_within_a_fifth_of_an_ebit(RE, aligned, seed):
    flaws = misaligned(seed, pixels=9, mm=200)
    assert (
        forecast("reference", flaws=flaws, **SOURCE).subtracted.expected < aligned - 0.5
    )
    hands = Hands("reference", SOURCE, flaws, seed)
    hands.follow(RE, steps=10)
    assert len(hands.steps) == 10
    assert (
        forecast("reference", flaws=flaws, **SOURCE).subtracted.expected > aligned - 0.2
    )


def test_the_focus_of_a_mixed_state_ends_at_its_best(RE):
    """Its ridges never reach the diffraction limit."""
    tables = gaussian()
    tables["optics"]["pixel_product"] = {"x": 0.08, "y": 0.08}
    flaws = misaligned(0, pixels=0, mm=0)
    for name in ("x", "y"):
        flaws["defocus_mm"][name]["b"] = 200.0
    hands = Hands("reference", tables, flaws, 1)
    hands.follow(RE, steps=15, watching=1)
    assert hands.steps[-1]["knob"] == "none"
    assert "diffraction limit" in hands.steps[-1]["text"]
    # 60 mm would widen these ridges by 7%.
    assert all(abs(sum(flaws["defocus_mm"][n].values())) < 60 for n in ("x", "kx"))
