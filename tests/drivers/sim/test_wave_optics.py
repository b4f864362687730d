import numpy as np
import pytest

from ebitscan import InputError, load_bench
from ebitscan.drivers.sim.sources import double_gaussian
from ebitscan.drivers.sim.wave_optics import Cone, Field, WaveOptics
from tests.optics import projector
from tests.small import small_bench

OPEN, COMB = np.ones(512, bool), np.arange(512) // 12 % 2 == 1


def test_the_fibre_preset_matches_the_exact_shares():
    physics = load_bench("fibre").hydraharp.driver._physics

    def share(alice, bob):
        physics.show("a", alice, "x")
        physics.show("b", bob, "x")
        return physics.rates()[0] / (26400 * 0.89)

    pixel = np.arange(512) == 256
    assert share(OPEN, OPEN) == pytest.approx(0.98218, abs=5e-6)
    assert share(COMB, COMB) == pytest.approx(0.32331, abs=5e-6)
    assert share(COMB, ~COMB) == pytest.approx(0.03490, abs=5e-6)
    assert share(pixel, pixel) == pytest.approx(1.8324e-5, abs=5e-10)
    same = share(COMB, COMB) + share(~COMB, ~COMB)
    correlator = same - share(COMB, ~COMB) - share(~COMB, COMB)
    assert correlator / share(OPEN, OPEN) == pytest.approx(0.58728, abs=5e-6)


@pytest.mark.parametrize("offset", [0.0, 1e-9], ids=["real basis", "complex basis"])
def test_shares_follow_the_projector_for_any_amplitude_and_grey_masks(offset):
    rng = np.random.default_rng(0)
    psi = rng.normal(size=(32, 32)) + 1j * rng.normal(size=(32, 32))
    psi /= np.linalg.norm(psi)
    alice, bob = rng.random((2, 32))
    optics = WaveOptics(Field(psi), {"a": Cone(0.5, offset), "b": Cone(1.3, offset)})
    behind_a = projector(32, 0.5) @ (np.sqrt(alice)[:, None] * psi)
    both = (behind_a * np.sqrt(bob)) @ projector(32, 1.3)
    assert optics.singles("a", alice) == pytest.approx(np.linalg.norm(behind_a) ** 2)
    assert optics.pairs(alice, bob) == pytest.approx(np.linalg.norm(both) ** 2)


def test_a_cone_wider_than_all_directions_changes_nothing():
    table = double_gaussian(32, 5, 8)
    optics = WaveOptics(Field(np.sqrt(table)), dict.fromkeys("ab", Cone(3.2)))
    alice, bob = np.random.default_rng(1).random((2, 32))
    assert optics.pairs(alice, bob) == pytest.approx(alice @ table @ bob)


def test_a_soft_cone_passes_half_of_the_light_at_its_edge():
    wave = np.exp(2j * np.pi * 8 * np.arange(64) / 64)
    cone = Cone(2 * np.pi * 5 / 64, offset=2 * np.pi * 3 / 64, softness=0.1)
    optics = WaveOptics(Field(np.outer(wave, wave)), dict.fromkeys("ab", cone))
    assert optics.singles("a", np.ones(64)) == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("lines", "cone", "acceptance"),
    [
        ("", "none", None),
        ("[flaws]\nacceptance_rad_per_px = { a = 0.9, b = 0.7 }", "slit", 0.7),
        ("acceptance_rad_per_px = 2\n[flaws]\nacceptance_rad_per_px = 1", "slit", 2),
        # 32 pixels of 172.8 um, and 5 mrad at 810 nm.
        ('fibre_core_um = 100\nfibre_lens_mm = 10\ncone = "round"', "round", 6.702),
    ],
)
def test_the_cone_is_declared_or_else_the_true_one(tmp_path, lines, cone, acceptance):
    calibration = small_bench(tmp_path, extra=lines).calibration
    assert calibration.cone == cone
    assert calibration.narrowest == pytest.approx(acceptance or np.inf, abs=1e-3)


@pytest.mark.parametrize(
    "lines",
    [
        "fibre_core_um = 100",
        "fibre_core_um = 100\nfibre_lens_mm = 10\nacceptance_rad_per_px = 1",
        "[flaws]\ncone_offset_rad_per_px = 0.1",
    ],
)
def test_half_a_cone_or_two_cones_are_refused(tmp_path, lines):
    with pytest.raises(InputError, match="acceptance_rad_per_px"):
        small_bench(tmp_path, extra=lines)
