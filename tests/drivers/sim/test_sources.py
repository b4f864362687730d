"""The simulated sources against theory."""

import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import multivariate_normal

from ebitscan.drivers.sim.sources import Crystal, double_gaussian
from tests.offline import entropy_given_bob

PUMP, LENGTH, WAVELENGTH, INDEX = 30.0, 3000.0, 0.405, 1.821
CRYSTAL = Crystal(PUMP, LENGTH, WAVELENGTH, INDEX)
# The amplitude is sinc(A q**2), with q = (k_a - k_b) / sqrt(2).
A = LENGTH * WAVELENGTH / (4 * math.pi * INDEX)


def moments(table, step, sign):
    """The mean and variance of ``(a + sign b) / sqrt(2)``, less the pixels' own."""
    centres = np.arange(len(table)) - (len(table) - 1) / 2
    values = np.add.outer(centres, sign * centres) / math.sqrt(2)
    mean = (table * values).sum()
    return mean * step, ((table * (values - mean) ** 2).sum() - 1 / 12) * step**2


@pytest.mark.parametrize("sign", [1, -1])
def test_a_double_gaussian_is_a_bivariate_normal_integrated_over_pixels(sign):
    table = double_gaussian(32, 2.5, 4, anticorrelated=sign < 0, offset=(1, -0.5))
    rho = sign * math.sqrt(1 - 1 / 16)
    normal = multivariate_normal([17, 15.5], 2.5**2 * np.array([[1, rho], [rho, 1]]))
    for a, b in [(16, 15), (17, 15), (18, 17), (15, 17)]:
        expected = normal.cdf([a + 1, b + 1], lower_limit=[a, b])
        assert table[a, b] == pytest.approx(expected, abs=2e-5)


def test_widths_from_pump_and_crystal_are_those_of_a_pure_state():
    sigma_x, sigma_k, schmidt = CRYSTAL.gaussian_widths()
    assert sigma_x * sigma_k / schmidt == pytest.approx(0.5)
    dx, dk = sigma_x / 50, sigma_k / 50
    position = double_gaussian(512, 50, schmidt)
    momentum = double_gaussian(512, 50, schmidt, anticorrelated=True)
    assert moments(position, dx, 1)[1] == pytest.approx(2 * PUMP**2, rel=1e-3)
    assert moments(position, dx, -1)[1] == pytest.approx(A / 3, rel=1e-3)
    assert moments(momentum, dk, 1)[1] == pytest.approx(1 / (8 * PUMP**2), rel=1e-3)
    entropies = entropy_given_bob(position) + entropy_given_bob(momentum)
    witness = math.log2(2 * math.pi / (dx * dk)) - entropies
    assert witness == pytest.approx(math.log2(2 * schmidt / math.e), abs=0.005)


def test_sinc_momenta_follow_the_phase_mismatch_and_the_pump():
    dk = 0.004
    table = CRYSTAL.sinc_momentum(256, dk)
    assert moments(table, dk, 1)[1] == pytest.approx(1 / (8 * PUMP**2), rel=0.01)
    across = np.diag(table[:, ::-1])
    q = (np.arange(256) - 127.5) * dk * math.sqrt(2)
    expected = (np.sin(A * q**2) / (A * q**2)) ** 2
    assert across / across.max() == pytest.approx(expected, abs=2e-3)


def test_sinc_positions_are_the_fourier_transform_of_the_momenta():
    dx = 1.0
    table = CRYSTAL.sinc_position(384, dx)
    assert moments(table, dx, 1)[1] == pytest.approx(2 * PUMP**2, rel=0.01)

    def amplitude(gap):
        def wave(q):
            return np.sinc(A * q**2 / np.pi) * np.cos(q * gap / math.sqrt(2))

        return quad(wave, 0, 3, limit=2000)[0]

    for half in (2, 5, 9, 15):
        expected = (amplitude(2 * half * dx) / amplitude(0)) ** 2
        found = table[192 + half, 192 - half] / table[192, 192]
        assert found == pytest.approx(expected, abs=3e-3)


def test_an_offset_moves_a_sinc_beam():
    table = CRYSTAL.sinc_position(128, 4.0, offset=(3, -2))
    centres = np.arange(128) - 63.5
    means = table.sum(axis=1) @ centres, table.sum(axis=0) @ centres
    assert means == pytest.approx((3, -2), abs=0.02)
