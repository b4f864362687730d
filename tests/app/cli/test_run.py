"""``ebitscan run``, and the commands that read its result."""

import json
import subprocess
import sys

import numpy as np
import pytest

from ebitscan.cli import main
from tests.plans.rig import FINE_OPTICS
from tests.small import SMALL, small_bench_file

QUICK = ("--bench", "small.toml", "--alpha", "0.03", "--dwell", "100ms", "--seed", "1")


@pytest.fixture
def ebitscan(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    small_bench_file(tmp_path, FINE_OPTICS)
    return lambda *words: (main(words), *capsys.readouterr())


def test_a_run_prints_words_shows_progress_and_is_stored(ebitscan):
    code, out, err = ebitscan("run", *QUICK, "--time", "4m")
    assert code == 0
    assert out.startswith("Entanglement of formation: at least ")
    assert "at 99% confidence (simulated" in out
    assert "100%|" in err
    assert ebitscan("replay")[:2] == (0, out)
    (listed,) = json.loads(ebitscan("runs", "--json")[1])
    assert (listed["plan"], listed["state"]) == ("quadtree", "complete")
    assert ebitscan("replay", listed["uid"][:6])[:2] == (0, out)
    assert ebitscan("verify", listed["uid"])[0] == 0


def test_json_stands_alone_with_the_fixed_keys(ebitscan):
    options = ("--time", "4m", "--confidence", "0.9", "--json")
    found = json.loads(ebitscan("run", *QUICK, *options)[1])
    fixed = {"plan": "quadtree", "simulated": True, "complete": True, "confidence": 0.9}
    assert found.items() >= fixed.items()
    assert {"uid", "bench_seconds", "acquisitions", "mask_pairs", "leaves"} < set(found)
    for figure in ("raw", "subtracted"):
        assert set(found[figure]) >= {"estimate", "sigma", "certified", "dimension"}
    assert json.loads(ebitscan("replay", "--json")[1]) == found
    surer = json.loads(ebitscan("replay", "--json", "--confidence", "0.999")[1])
    assert surer["subtracted"]["certified"] < found["subtracted"]["certified"]


def test_a_target_ends_the_run_early(ebitscan):
    found = json.loads(
        ebitscan("run", *QUICK, "--time", "20m", "--target", "0.5", "--json")[1]
    )
    assert found["subtracted"]["certified"] >= 0.5
    assert found["bench_seconds"] < 600


def test_the_default_bench_says_that_it_was_calibrated(ebitscan):
    code, out, _ = ebitscan("run", "--time", "30s")
    assert code == 0
    assert "calibrated to the paper" in out
    assert "too short to certify" in out


def test_a_dark_source_gives_no_coincidences(ebitscan, tmp_path):
    dark = SMALL.replace("[source]", "[source]\ncoincidence_rate = 0")
    (tmp_path / "dark.toml").write_text(dark)
    code, out, _ = ebitscan("run", "--bench", "dark.toml", "--dwell", "5")
    assert code == 0
    assert "no coincidences" in out
    assert "nan" not in out.lower()
    nothing = {"estimate": None, "sigma": None, "certified": 0, "dimension": 1}
    assert json.loads(ebitscan("replay", "--json")[1])["raw"].items() >= nothing.items()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--bench papre", "papre"),
        ("--bench key.toml", "colour"),
        ("--bench nan.toml", "nan.npy"),
        ("--bench oblong.toml", "shape"),
        ("--dwell -1", "dwell"),
        ("--alpha 1.5", "alpha"),
        ("--max-resolution 24", "power of two"),
        ("--time soon", "no duration"),
        ("--confidence 99", "confidence"),
        ("--seed -1", "seed"),
        ("--store small.toml/runs", "cannot write the store"),
    ],
)
def test_bad_input_is_named_before_a_run_opens(ebitscan, tmp_path, options, words):
    (tmp_path / "key.toml").write_text(SMALL + "colour = 3")
    for stem, table in (("nan", np.full((4, 4), np.nan)), ("oblong", np.ones((4, 8)))):
        np.save(tmp_path / f"{stem}.npy", table)
        paths = ", ".join(f'{name} = "{stem}.npy"' for name in ("x", "y", "kx", "ky"))
        text = f'preset = "reference"\n[source]\ntables = {{ {paths} }}'
        (tmp_path / f"{stem}.toml").write_text(text)
    code, out, err = ebitscan("run", "--bench", "small.toml", *options.split())
    assert (code, out) == (2, "")
    assert words in err
    assert "Traceback" not in err
    assert not list(tmp_path.glob("runs/*"))


@pytest.mark.parametrize("command", ["replay", "verify"])
def test_a_missing_store_or_an_unknown_uid_is_named(ebitscan, command):
    assert ebitscan(command)[0] == 2
    ebitscan("run", *QUICK, "--time", "2s")
    code, _, err = ebitscan(command, "nonesuch")
    assert code == 2
    assert "nonesuch" in err


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "ebitscan", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "verify" in done.stdout
    assert "ebitscan.app.cli" in imported
    assert not imported & {"bluesky", "ophyd", "databroker", "matplotlib", "scipy"}
