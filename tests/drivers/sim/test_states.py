"""One state behind both bases, against Gaussian optics worked out by hand."""

import math

import numpy as np
import pytest
from scipy.stats import norm

from ebitscan import InputError
from ebitscan.drivers.sim.sources import Crystal, double_gaussian
from ebitscan.drivers.sim.states import Arm, GaussianState, SincState
from tests import faulty
from tests.optics import bench_of
from tests.small import DISTRIBUTIONS

N, SIGMA, K = 256, 28, 8
PURE = K / (2 * SIGMA**2)
PLACES = np.arange(N) + 0.5 - N / 2
OPEN = np.ones(N)
WIDE = f"""optics.pixels = {N}
source.sigma_px = {{ x = {SIGMA}, y = {SIGMA}, kx = {SIGMA}, ky = {SIGMA} }}
source.schmidt_number = {{ x = {K}, y = {K} }}
"""


@pytest.fixture
def light_of(monkeypatch):
    monkeypatch.setattr(faulty, "BENCH", 'preset = "reference"\n' + WIDE)
    return lambda lines: faulty.bench(lines).hydraharp.driver._physics.light


def cone(bins):
    """An edge midway between two of the simulator's directions, and its key."""
    width = (bins + 0.5) * 2 * math.pi / N
    return width, f"flaws.acceptance_rad_per_px = {width}\n"


def spread(table):
    """Alice's sigma, and her sigma given Bob's pixel."""
    a, b, both = (
        PLACES**2 @ table.sum(axis=1),
        PLACES**2 @ table.sum(axis=0),
        PLACES @ table @ PLACES,
    )
    return math.sqrt(a), math.sqrt(a - both**2 / b)


@pytest.mark.parametrize("factor", [1, 1.5])
@pytest.mark.parametrize("names", [("x", "kx"), ("kx", "x")])
def test_a_cone_is_a_band_in_the_other_basis(light_of, factor, names):
    width, line = cone(10)
    light = light_of(f"{line}flaws.pixel_product.x = {factor * PURE}")
    lost = 1 - light.shares(names[0], OPEN, names[0], OPEN)[1]
    # Summing over pixels widens the ridge a little, which narrows its directions.
    sigma = PURE * SIGMA * math.sqrt(factor**2 - 1 / (1 + 6 * (SIGMA / K) ** 2))
    assert lost == pytest.approx(2 * norm.sf(width / sigma), rel=0.01)
    assert spread(light._source.tables[names[1]])[0] == pytest.approx(SIGMA, rel=1e-3)


@pytest.mark.parametrize("factor", [1, 1.5])
@pytest.mark.parametrize("as_tables", [False, True])
def test_a_grating_shifts_a_heralded_photon(light_of, tmp_path, factor, as_tables):
    """The first orders of a period of 8 pixels carry 0.107 each."""
    (width, line), product = cone(36), factor * PURE
    lines = f"{line}flaws.pixel_product.x = {product}"
    light = light_of(lines)
    if as_tables:
        tables = {n: double_gaussian(N, SIGMA, K, "k" in n) for n in DISTRIBUTIONS}
        light = bench_of(tmp_path, tables, 1, lines).hydraharp.driver._physics.light
    grating, order = np.arange(N) // 4 % 2 * 1.0, 1 / (8 * math.sin(math.pi / 8)) ** 2
    slope, blur = math.sqrt(1 - K**-2), product * SIGMA / K
    for pixel in (128, 138, 143, 149, 160):
        herald = np.eye(N)[pixel]
        k = product * slope * PLACES[pixel]
        inside = sum(norm.cdf((width - math.pi / 4 - s * k) / blur) for s in (1, -1))
        both = [light.shares("x", mask, "kx", herald)[0] for mask in (grating, OPEN)]
        assert both[0] / both[1] == pytest.approx(1 / 4 + order * inside, abs=0.004)


def test_tables_without_a_true_product_stay_unrelated(tmp_path):
    tables = {n: double_gaussian(N, SIGMA, K, "k" in n) for n in DISTRIBUTIONS}
    bench = bench_of(tmp_path, tables, PURE, cone(36)[1])
    pairs, *singles = bench.hydraharp.driver._physics.light.shares(
        "x", np.arange(N) // 4 % 2 * 1.0, "kx", np.eye(N)[160]
    )
    assert pairs == pytest.approx(math.prod(singles))


def test_defocus_blurs_the_ridge_and_joins_the_bases(light_of):
    light = light_of("flaws.defocus_mm.x.a = 100")
    # 100 mm times the angle of one rad/px, over the pitch of 21.6 um.
    shear = 100e3 * 0.81 / (2 * math.pi * 21.6) / 21.6
    blur = shear * PURE * SIGMA
    beam, ridge = spread(light._source.tables["x"])
    assert beam == pytest.approx(math.hypot(SIGMA, blur), rel=1e-3)
    assert ridge == pytest.approx(math.hypot(SIGMA / K, blur, 6**-0.5), rel=2e-3)
    half = 1.0 * (PLACES > 0)
    correlation = -math.sqrt(1 - K**-2) * blur / beam
    assert light.shares("x", half, "kx", half)[0] == pytest.approx(
        1 / 4 + math.asin(correlation) / (2 * math.pi), abs=1e-4
    )


def test_defocus_leaves_the_directions_alone(light_of):
    losses = [
        light_of(cone(10)[1] + line).shares("x", OPEN, "x", OPEN)
        for line in ("", "flaws.defocus_mm.x = { a = 100, b = -40 }")
    ]
    assert losses[1] == pytest.approx(losses[0], abs=0.002)


def test_a_round_cone_cuts_both_axes(light_of):
    width, line = cone(12)
    light = light_of(line + 'flaws.cone = "round"')
    pairs, singles, _ = light.shares("x", OPEN, "x", OPEN)
    lost = math.exp(-0.5 * (width / (PURE * SIGMA)) ** 2)
    assert 1 - singles == pytest.approx(lost, rel=0.04)
    assert lost < 1 - pairs < 1.3 * lost


@pytest.mark.parametrize("bob", ["position", "momentum"])
def test_numerical_propagation_agrees_with_gaussian_optics(bob, monkeypatch):
    crystal = Crystal(60.0, 3000.0, 0.405, 1.821)
    sigma_x, sigma_k, schmidt = crystal.gaussian_widths()
    minus = crystal.length * crystal.pump_wavelength / (12 * math.pi * crystal.index)
    monkeypatch.setattr(
        Crystal,
        "sinc_amplitude",
        lambda _, a, b: np.exp(-((60 * (a + b)) ** 2) - minus * (a - b) ** 2 / 2),
    )
    dx, dk = sigma_x / 14, sigma_k / 12
    arms = {b: (Arm(b, 3, 9), Arm(b, -2, -4)) for b in ("position", "momentum")}
    fields = [
        state.field("position", bob, state.table("position", bob)).amplitude
        for state in (
            SincState(crystal, dx, 128, dx * dk, arms),
            GaussianState((14, 12), schmidt, 128, dx * dk, arms),
        )
    ]
    assert abs(np.vdot(*fields)) == pytest.approx(1, abs=1e-3)


def test_a_sinc_state_has_its_momenta_in_its_positions():
    arms = {b: (Arm(b), Arm(b)) for b in ("position", "momentum")}
    state = SincState(
        Crystal(60.0, 3000.0, 0.405, 1.821), 2.0, N, 2 * math.pi / N, arms
    )
    near = state.field("position", "position", state.table("position", "position"))
    far = np.fft.fftshift(np.abs(np.fft.fft2(near.amplitude, norm="ortho")) ** 2)
    found, expected = (
        t.sum(axis=1) for t in (far, state.table("momentum", "momentum"))
    )
    # The transform's pixels lie half a pixel from the mirrors'.
    assert np.abs((found[:-1] + found[1:]) / 2 - expected[:-1]).sum() < 0.04


def test_a_true_product_that_no_state_has_is_refused(light_of):
    with pytest.raises(InputError, match="uncertainty relation"):
        light_of(f"flaws.pixel_product.y = {PURE / 2}")
