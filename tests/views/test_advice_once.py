"""A run without a bound names the true cause, once."""

import pytest

from ebitscan import load_bench
from ebitscan.callbacks import Bound, Witness
from ebitscan.plans import ridge_scan
from ebitscan.views.results.advice import withheld

SOURCE = {"sigma_px": 8, "schmidt_number": 6}


def result_of(RE, seconds, acceptance, **known):
    bench = load_bench(
        "reference",
        1,
        source=SOURCE,
        optics={"pixels": 64},
        flaws={"acceptance_rad_per_px": acceptance},
        calibration=known,
    )
    RE(ridge_scan(bench, seconds), witness := Witness())
    return witness.result


@pytest.mark.parametrize("seconds", [8, 24, 27])
def test_a_short_run_asks_once_for_time_and_blames_nothing_else(RE, seconds):
    text = " ".join(result_of(RE, seconds, 2.0).remarks).lower()
    assert text.count("more time") == 1
    assert not any(word in text for word in ("fibre", "focus", "calibrate"))


def test_an_overfilled_cone_is_blamed_and_not_the_focus(RE):
    result = result_of(RE, 90, 0.7)
    text = " ".join(result.remarks)
    assert not result.subtracted.certified
    assert text.count("larger fibre core") == 1 and "focus" not in text


def test_doubt_about_a_cones_edges_calls_for_a_calibration_not_a_fibre(RE):
    # The true edges lie 26 pixels from the middle, over three sigmas of the beam.
    edges = {side: [32 - 19, 32 + 19, 0] for side in "ab"}
    known = dict.fromkeys(("x", "y", "kx", "ky"), edges)
    budget = result_of(RE, 300, 26 * 6 / 128, cone_edges_px=known).budget
    assert budget.lost["cone's edges"] > 5 * budget.lost["cone"]
    assert budget.lost["cone's blur"] < 0.15
    assert "a better calibration" in budget.best_gain


def test_a_reason_is_given_once_and_names_its_counts():
    raw, subtracted = (
        Bound(None, None, 0.0, 1, reason)
        for reason in ("It is 1.5 off. Mend it.", "It slopes. It is 1.5 off. Mend it.")
    )
    assert list(withheld({"raw": raw, "subtracted": subtracted})) == [
        "Withheld: It is 1.5 off. Mend it.",
        "Withheld (accidentals subtracted): It slopes.",
    ]
