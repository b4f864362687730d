"""The commands with ``--axes``, as a new user would try them."""

import csv
import json
import math
import re
from pathlib import Path

import pytest

from ebitscan import load_bench
from ebitscan.cli import main
from tests.small import small_bench_file


@pytest.fixture
def ebitscan(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    small_bench_file(tmp_path)

    def command(line, code=0):
        assert main(line.split()) == code
        return capsys.readouterr()[bool(code)]

    return command


def test_one_axis_from_its_calibration_to_its_report(ebitscan):
    said = ebitscan("calibrate --bench small.toml --axes Y --out y.toml --seed 1")
    assert "y axis only" in said
    known = load_bench("y.toml").calibration
    assert (known.layout.axes, set(known.coupling)) == (("y",), {"y", "ky"})
    assert "no x axis" in ebitscan("run --bench y.toml --axes x", 2)
    found = json.loads(ebitscan("run --bench y.toml --plan ridge --time 60s --json"))
    assert found["axes"] == ["y"]
    ebitscan("report --out y.html")
    # The settings list the simulated source, which has both axes.
    left_out = r'src="[^"]*"|<details.*?</details>'
    page = re.sub(left_out, "", Path("y.html").read_text("utf-8"), flags=re.S)
    assert "y axis only" in page and "position (y) and momentum (ky)" in page
    assert not re.search(r"\bkx\b|\bfour\b|both axes|x has no", page)
    ebitscan("export --out tables")
    with open("tables/result.csv", encoding="utf-8") as file:
        assert {row["axes"] for row in csv.DictReader(file)} == {"y"}
    assert not list(Path("tables").glob("*x_*"))


def test_a_check_and_a_forecast_keep_to_one_axis(ebitscan):
    said = ebitscan("check --bench small.toml --axes x --seed 1")
    assert "In kx" in said and "In ky" not in said and "x axis only" in said
    found = json.loads(ebitscan("forecast --bench small.toml --axes x --json"))
    assert (found["axes"], [*found["widths"]]) == (["x"], ["x", "kx"])
    # A normal state's witness is log2(2 K / e). Pixels this coarse take some off.
    most = math.log2(2 * 8 / math.e)
    assert most - 0.6 < found["subtracted"]["limit"] < most
    assert 0 < found["subtracted"]["expected"] < found["subtracted"]["limit"]
