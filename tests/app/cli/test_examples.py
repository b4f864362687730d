"""The example files of ``ebitscan init`` give what their theory says."""

import json
import math
import re

import pytest

from ebitscan import analyze, load_bench
from ebitscan.analysis.files.examples import example_files
from ebitscan.cli import main


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["init"]) == 0
    capsys.readouterr()
    return tmp_path


def isotropic_witness(weight, levels):
    miss = (1 - weight) / levels
    chances = [weight + miss] + [miss] * (levels - 1)
    return math.log2(levels) + 2 * sum(p * math.log2(p) for p in chances)


def test_two_bases_in_each_layout():
    accidentals = ["first_accidentals.csv", "second_accidentals.csv"]
    result = analyze("first.csv", "second.csv", unbiased=True, accidentals=accidentals)
    for bound, weight in ((result.raw, 0.97 * 0.96), (result.subtracted, 0.97)):
        truth = isotropic_witness(weight, 5)
        assert truth - 0.3 < bound.certified < truth
    assert analyze("both_bases.csv", unbiased=True).raw == result.raw


def test_many_bases_and_events():
    five = analyze("all_bases.npy", unbiased=True, conjugate=True).raw
    assert 0.9 < five.fidelity < 0.9312 + 0.0688 / 25
    matching = ["diagonal", "diagonal", "reversed"]
    options = {"unbiased": True, "conjugate": True, "matching": matching}
    assert 0.95 < analyze("hv.csv", "da.csv", "rl.csv", **options).raw.fidelity < 0.9775
    camera = analyze("near.csv", "far.csv", pixel_product=0.01).raw
    assert 4 < camera.certified < 2 * math.log2(2 * 8 / math.e)


@pytest.mark.parametrize(
    "words",
    ["run.ptu --channels sync 0 --delay 5ns", "run.phu --curve 2 --delay 256ns"],
)
def test_a_thousand_pairs_in_each_recording(words, capsys):
    assert main(["coincidences", *words.split(), "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["coincidences"] == pytest.approx(1000, abs=4 * 1000**0.5)
    assert found["accidentals"] < 25


def test_the_template_has_no_optics_until_they_are_written_in(folder):
    assert load_bench("simulated.toml").description["simulated"]
    template = load_bench("bench.toml")
    assert not template.description["simulated"]
    assert not template.calibration.pixel_product
    text = (folder / "bench.toml").read_text()
    (folder / "mine.toml").write_text(re.sub(r"\n# (?=\w+ =)", "\n", text))
    assert load_bench("mine.toml").calibration.pixel_product


def test_a_users_file_is_kept_and_the_others_come_out_the_same(folder, capsys):
    (folder / "first.csv").write_text("mine")
    assert main(["init"]) == 0
    assert (folder / "first.csv").read_text() == "mine"
    out = capsys.readouterr().out
    assert out.count("kept ") == 1
    assert all(
        f"found {name}" in out for name in example_files() if name != "first.csv"
    )
