"""The hologram that slmsuite holds, propagated to round fibres by brute force."""

from functools import cache

import numpy as np
import pytest
from slmsuite.hardware.slms.simulated import SimulatedSLM

from ebitscan import load_bench
from ebitscan.drivers.slm.masks import SlmMasks
from ebitscan.drivers.slm.settings import SlmSettings
from ebitscan.masks import encode
from tests.holograms import RoundFibres, finer, phase_of

PIXELS, BINNING = 32, 3
SIGMA, SCHMIDT, ACCEPTANCE = 3.5, 2.0, 1.6
OPEN, PLACE = np.ones(PIXELS, bool), np.arange(PIXELS)
ALICE, BOB = PLACE // 4 % 2 == 0, np.isin(PLACE, [8, 9, 10, 13, 16, 17, 18, 19, 24, 25])


def table(period, crosstalk=0.1):
    return {
        "pitch_um": 8,
        "size_px": PIXELS * BINNING,
        "period_px": period,
        "crosstalk_px": crosstalk,
        "response_s": 0,
        "delay_s": 0,
    }


def propagated(period, crosstalk=0.0, points=2, change=None, axis="x", bits=8):
    """Return the fibres, and what gives their light behind a mask."""
    size = PIXELS * BINNING
    slm = SimulatedSLM((size, size), wav_um=0.81, bitdepth=bits)
    settings = SlmSettings(
        **table(period), vendor="own", wavelength_nm=810, frame_hz=1e5
    )
    driver = SlmMasks("a", settings, PIXELS, slm)
    deflection = 2 * np.pi * BINNING / period
    fibres = RoundFibres(PIXELS, size * points, SIGMA, SCHMIDT, ACCEPTANCE, deflection)

    @cache
    def light(mask):
        driver.open()
        driver.show(np.frombuffer(mask, bool), axis, 0)
        phase = phase_of(slm)
        driver.close()
        return fibres.collected(
            finer(change(phase) if change else phase, points, crosstalk)
        )

    return fibres, lambda mask: light(mask.tobytes())


def correlator(pairs):
    rows = pairs(ALICE, BOB) + pairs(~ALICE, ~BOB) - pairs(~ALICE, BOB)
    return (rows - pairs(ALICE, ~BOB)) / pairs(OPEN, OPEN)


def error(fibres, light):
    true = fibres.without_diffraction(2.0 * ALICE - 1, 2.0 * BOB - 1)
    return correlator(lambda a, b: fibres.pairs(light(a), light(b))) - true


def bent(phase):
    """Levels that are off, each in its own way, as at one moment of a flicker."""
    return 0.8 * phase + 0.3 * np.sin(phase)


@pytest.mark.parametrize(
    "how",
    [{}, {"axis": "y"}, {"bits": 3}, {"change": bent}],
    ids=["x", "y", "eight levels", "wrong levels"],
)
def test_balanced_masks_stay_exact(how):
    fibres, light = propagated(5, **how)
    assert abs(error(fibres, light)) < 3e-4
    # A plain row is far from it, for the masks diffract.
    plain = fibres.pairs(light(ALICE), light(BOB)) / fibres.pairs(*[light(OPEN)] * 2)
    assert plain < 0.85 * fibres.without_diffraction(ALICE, BOB)


def test_a_coarse_grating_is_not_exact():
    assert abs(error(*propagated(16))) > 0.01


def test_the_first_order_holds_what_a_staircase_gives():
    fibres, light = propagated(5, points=8)
    assert fibres.singles(light(OPEN)) == pytest.approx(np.sinc(1 / 5) ** 4, abs=0.005)
    assert fibres.singles(light(~OPEN)) < 1e-6


def test_a_mask_passes_at_most_its_share_as_the_quad_tree_needs():
    fibres, light = propagated(4, 0.5, 4)
    for mask in (PLACE == 16, PLACE < 16, PLACE != 16, BOB):
        passed = fibres.singles(light(mask)) / fibres.singles(light(OPEN))
        assert passed < fibres.without_diffraction(mask, OPEN)


def test_cross_talk_sharpens_the_masks_of_a_grating_that_is_too_fine():
    fine, allowed = (error(*propagated(4, sigma, 4)) for sigma in (1.0, 0.5))
    assert abs(allowed) < 0.003 and fine > 0.02


@pytest.mark.parametrize(("period", "crosstalk"), [(4, 0.3), (16, 0.3)])
def test_the_simulator_agrees_with_the_propagated_hologram(period, crosstalk):
    fibres, light = propagated(period, crosstalk, 8)
    physics = load_bench(
        "slm",
        source={"sigma_px": SIGMA, "schmidt_number": SCHMIDT},
        optics={"pixels": PIXELS, "acceptance_rad_per_px": ACCEPTANCE},
        slm=table(period, crosstalk),
    ).description.physics

    def fast(a, b):
        return physics.shares_in("x", encode(a), encode(b))

    def slow(a, b):
        return fibres.pairs(light(a), light(b)), fibres.singles(light(a))

    opened = np.array(slow(OPEN, OPEN))
    rows = [(OPEN, OPEN), (~OPEN, OPEN), (ALICE, OPEN), (ALICE, BOB), (~BOB, ~ALICE)]
    for row in rows:
        assert fast(*row)[:2] / opened == pytest.approx(slow(*row) / opened, abs=0.03)
    assert correlator(lambda *row: fast(*row)[0]) == pytest.approx(
        correlator(lambda *row: slow(*row)[0]), abs=0.003
    )
