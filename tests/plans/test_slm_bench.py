"""Runs on a small simulated bench whose masks are holograms."""

import pytest

from ebitscan import InputError, load_bench
from ebitscan.cli import main
from ebitscan.errors import EbitscanError
from ebitscan.plans import calibration_scan, ridge_scan
from ebitscan.plans.calibration import Findings
from tests.faulty import LIMIT, judged, measured

SMALL = {"sigma_px": 8, "schmidt_number": {"x": 7, "y": 6}, "coincidence_rate": 1e5}


def run(acceptance=2.7, period=4, **tables):
    bench = load_bench(
        "slm",
        1,
        source=SMALL,
        optics={"pixels": 64, "acceptance_rad_per_px": acceptance},
        slm={"size_px": 256, "period_px": period},
        **tables,
    )
    return measured(ridge_scan(bench, 240))


def test_a_fine_grating_certifies_and_pays_for_cross_talk():
    documents = run()
    result, header = judged(documents), documents[0][1]["ebitscan"]
    assert LIMIT - 1.5 < result.subtracted.certified < LIMIT
    assert result.budget.lost["coupling"] > 0.05
    # A reader of format 4 would not look at the grating.
    assert header["format"] == 5


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"period": 5}, "Alice's grating is too coarse for the fibre"),
        (
            {"period": 12, "acceptance": 1.0, "flaws": {"acceptance_rad_per_px": 2.7}},
            "so the fibre collects the zeroth order",
        ),
    ],
    ids=["as stated", "for the true cone"],
)
def test_a_coarse_grating_is_withheld(given, words):
    result = judged(run(**given))
    for bound in (result.raw, result.subtracted):
        assert bound.certified == 0
        assert words in bound.reason and "mirror" not in bound.reason


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"optics": {"cone": "slit"}}, "round"),
        ({"timing": {"time_tags": True, "burst_entries": 400}}, "no bursts"),
        (
            {"timing": {"time_tags": True}, "optics": {"both_ports": True}},
            "no off port",
        ),
    ],
)
def test_what_an_slm_cannot_do_is_refused(tables, words):
    with pytest.raises(InputError, match=words):
        load_bench("slm", **tables)


def settling(**tables):
    findings, optics = Findings(), {"pixels": 64, "acceptance_rad_per_px": 1.0}
    bench = load_bench("slm", 1, source=SMALL, optics=optics, **tables)
    measured(calibration_scan(bench, 120, steps="settling"), findings)
    return findings


def test_a_calibration_tests_the_slm_s_wait_and_never_shortens_it():
    assert "timing" not in settling().entries
    with pytest.raises(EbitscanError, match=r"outlast the SLM's wait.*its delay_s"):
        settling(flaws={"settle_s": 0.13})


def test_check_and_calibrate_name_a_coarse_grating(tmp_path, capsys):
    (path := tmp_path / "coarse.toml").write_text('preset = "slm"\nslm.period_px = 12')
    assert main(["check", "--bench", str(path)]) == 1
    assert "PROBLEM  Alice's grating is too coarse" in capsys.readouterr().out
    with pytest.raises(InputError, match="too coarse"):
        measured(calibration_scan(load_bench(path)))
    with pytest.raises(EbitscanError, match="Centre the fibre on the first order"):
        settling(
            slm={"size_px": 256, "period_px": 12}, flaws={"acceptance_rad_per_px": 3}
        )
