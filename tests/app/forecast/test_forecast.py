"""Forecasts against theory and against runs, and what they advise."""

import json
import math
import re
import statistics
from functools import cache

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.special import ndtr

from ebitscan import InputError, forecast, forecast_grid, load_bench
from ebitscan.app.forecast import forecast_measured
from ebitscan.callbacks import Witness
from ebitscan.cli import main
from ebitscan.drivers.sim import Cone
from ebitscan.drivers.sim.wave_optics import Field, WaveOptics
from ebitscan.plans import ridge_scan
from tests.small import small_bench_file

SIGMA, SCHMIDT = 12.0, 6.0
PRODUCT = SCHMIDT / (2 * SIGMA**2)
BURSTS = {"time_tags": True, "burst_entries": 400}


def tables(source=(), **others):
    own = {"sigma_px": SIGMA, "schmidt_number": SCHMIDT} | dict(source)
    return {"optics": {"pixels": 128}, "source": own} | others


@cache
def plain():
    return forecast("reference", "2m", **tables())


def test_the_limit_and_the_widths_are_those_of_theory():
    found, ridge = plain(), math.sqrt((SIGMA / SCHMIDT) ** 2 + 2 / 12)
    entropy = math.log2(ridge * math.sqrt(2 * math.pi * math.e))
    limit = 2 * math.log2(2 * math.pi / PRODUCT) - 4 * entropy
    assert found.subtracted.limit == pytest.approx(limit, abs=0.01)
    assert 0 < found.raw.expected < found.raw.limit < found.subtracted.expected < limit
    assert found.widths["kx"].sigma["a"] == pytest.approx(SIGMA, rel=0.002)
    assert found.widths["kx"].ridge == pytest.approx(ridge, rel=0.002)
    assert found.rates["x"].pairs == pytest.approx(26400 * 0.89)
    lost = limit - found.subtracted.expected
    assert sum(found.budget.lost.values()) == pytest.approx(lost, abs=0.08)


def test_it_has_no_noise():
    assert forecast("reference", 120, **tables()) == plain()


@pytest.mark.parametrize(
    ("seconds", "others"),
    [
        (300, {"flaws": {"acceptance_rad_per_px": 1.3}}),
        (90, {"timing": BURSTS, "calibration": {"guard_ns": 150}}),
    ],
    ids=["cone", "bursts"],
)
def test_it_agrees_with_runs(RE, seconds, others):
    own = tables({"sigma_px": 7, "coincidence_rate": 1e5, "accidental_share": 0.02})
    own["optics"]["pixels"], bounds = 64, []
    for seed in (1, 2, 3):
        witness = Witness()
        RE(ridge_scan(load_bench("reference", seed, **own, **others), seconds), witness)
        bounds.append(witness.result.subtracted.certified)
    expected = forecast("reference", seconds, **own, **others).subtracted.expected
    assert expected == pytest.approx(statistics.median(bounds), abs=0.25)


@pytest.mark.parametrize(("cone", "width"), [("slit", 0.62), ("round", 0.9)])
def test_the_budget_adds_up_behind_a_cone(cone, width):
    flaws = {"acceptance_rad_per_px": width, "cone": cone}
    found = forecast("reference", "5m", **tables(flaws=flaws))
    lost = found.subtracted.limit - found.subtracted.expected
    assert found.budget.lost["cone"] > 0.5
    assert sum(found.budget.lost.values()) == pytest.approx(lost, abs=0.15)


def test_a_narrow_cone_is_named_with_its_loss():
    found = forecast("reference", "5m", **tables(flaws={"acceptance_rad_per_px": 0.6}))
    # Each photon misses its cone with this chance, and mostly both do together.
    one = 2 * ndtr(-0.6 / PRODUCT / SIGMA)
    assert one < found.cone_loss["x"] < 2 * one
    assert "larger core" in found.advice


@pytest.mark.parametrize(
    ("seconds", "changes", "cause"),
    [
        (24, {}, "more time"),
        (120, {}, "Run for longer"),
        (900, {"source": {"sigma_px": 28}}, "beyond the mirrors"),
        (120, {"source": {"sigma_px": 50}}, "clipped"),
        (120, {"source": {"coincidence_rate": 0}}, "no coincidences"),
        (120, {"windows": {"delay_ns": 40}}, "no coincidences"),
        (120, {"flaws": {"acceptance_rad_per_px": 0.35}}, "cone"),
        (900, {"flaws": {"defocus_mm": {"kx": {"a": 150}}}}, "most in kx.*focus"),
        (600, {"source": {"sigma_px": 6, "schmidt_number": 20}}, "pixels blur"),
    ],
)
def test_it_names_what_holds_the_bench_back(seconds, changes, cause):
    found = forecast("reference", seconds, **tables(**changes))
    assert re.search(cause, found.advice), found.advice
    assert " ".join(str(found).split()).count(found.advice) == 1
    assert json.dumps(found.to_dict(), allow_nan=False)


def test_a_cone_that_is_narrower_than_declared_is_named():
    own = tables(flaws={"acceptance_rad_per_px": 0.2})
    own["optics"]["acceptance_rad_per_px"] = 3
    found = forecast("reference", 120, **own)
    assert found.cone_loss["x"] == pytest.approx(1 - found.rates["x"].pairs / 23496)
    assert "larger fibre core" in found.advice


def test_doubtful_edges_of_a_wide_cone_are_not_blamed_on_the_fibre():
    edges = {side: [64 - 12, 64 + 12, 0] for side in "ab"}
    known = {"cone_edges_px": dict.fromkeys(("x", "y", "kx", "ky"), edges)}
    own = tables(flaws={"acceptance_rad_per_px": 1.0}, calibration=known)
    found = forecast("reference", 300, **own)
    assert not found.subtracted.expected and "a better calibration" in found.advice


def test_clipped_beams_have_no_limit():
    for pixels in (2, 32):
        own = tables() | {"optics": {"pixels": pixels}}
        assert forecast("reference", 60, **own).subtracted.limit == 0


def test_measured_widths_and_rates_give_the_same_forecast():
    own = tables(flaws={"acceptance_rad_per_px": 0.7})
    found = forecast("reference", 300, **own)
    # This bench's own source is another, which must not matter.
    own["source"]["coincidence_rate"] = 1
    again = forecast_measured(load_bench("reference", **own), found.widths, found.rates)
    assert again.subtracted.limit == pytest.approx(found.subtracted.limit, abs=0.02)
    assert again.subtracted.expected == pytest.approx(
        found.subtracted.expected, abs=0.1
    )


def test_the_table_behind_a_cone_gives_each_correlator():
    rng = np.random.default_rng(1)
    psi = rng.normal(size=(8, 8)) + 1j * rng.normal(size=(8, 8))
    waves = WaveOptics(Field(psi), {"a": Cone(1.0, 0.5), "b": Cone(2.0)})
    z, y = rng.choice([-1, 1], (2, 8))
    corners = [(i, j) for i in (1, -1) for j in (1, -1)]
    counted = sum(i * j * waves.pairs((i * z > 0) * 1.0, j * y > 0) for i, j in corners)
    assert z @ waves.correlations() @ y == pytest.approx(counted)


def test_a_grid_marks_the_best_and_draws_on_given_axes():
    vary = {"time": ["1m", 120], "coincidence_rate": np.array([0, 26400])}
    grid = forecast_grid("reference", vary, **tables())
    assert grid.values[grid.best] == {"time": 120, "coincidence_rate": 26400}
    assert grid.forecasts[grid.best] == plain()
    assert [line.endswith("best") for line in str(grid).splitlines()[3:7]] == [
        *(False, False, False, True)
    ]
    ax = Figure().subplots()
    assert grid.plot(ax, title=False) is ax.figure and not ax.get_title()
    assert plain().subtracted.expected in ax.lines[2].get_ydata()


def test_the_command(tmp_path, capsys):
    words = ["forecast", "--bench", str(small_bench_file(tmp_path)), "--time", "1m"]
    assert main([*words, "--json"]) == 0
    one = json.loads(capsys.readouterr().out)
    assert 0 < one["subtracted"]["expected"] < one["subtracted"]["limit"]
    figure = tmp_path / "rates.svg"
    vary = ["--vary", "Coincidence_Rate = 5e3, 26400,", "--plot", str(figure)]
    assert main([*words, *vary, "--json"]) == 0
    dim, bright = json.loads(capsys.readouterr().out)
    assert (dim["best"], dim["vary"]) == (False, {"coincidence_rate": 5000})
    assert bright["best"] and bright["raw"] == one["raw"]
    assert "coincidence_rate" in figure.read_text()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--bench lab", "real bench"),
        ("--time 9d", "at most"),
        ("--confidence 2", "confidence"),
        ("--vary pixels", "KEY=A,B"),
        ("--vary waist_um=1,2", "pump_sigma_um"),
        ("--vary pixels=32,many", "'many'"),
        ("--vary pixels=48", "at pixels = 48"),
        ("--vary pixels=32 --vary optics.pixels=64", "twice"),
        ("--vary time=soon", "soon"),
        ("--plot a.png", "needs --vary"),
        ("--vary pixels=32 --plot a.txt", "must end in"),
        ("--vary pixels=32 --plot nowhere/a.png", "nowhere"),
    ],
)
def test_bad_input_names_its_cause(words, cause, tmp_path, capsys):
    bench = str(small_bench_file(tmp_path))
    assert main(["forecast", "--bench", bench, "--time=5s", *words.split()]) == 2
    assert cause in capsys.readouterr().err


def test_too_many_forecasts_are_refused_at_once():
    with pytest.raises(InputError, match="more than 500"):
        forecast_grid("reference", {"coincidence_rate": range(10**12)})
