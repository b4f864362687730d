"""Someone else's drivers, in a small package installed beside ours."""

import json
import sys
import tomllib

import pytest
import tomli_w

from ebitscan import InputError, load_bench
from ebitscan.cli import main
from ebitscan.drivers.lab import LabSettings

PACKAGE = """
import numpy as np
from ebitscan.drivers import Exposure, Make, Settings

class TaggerSettings(Settings):
    counts_per_ms: int = 1

class Everything:
    bin_ps, bins = 250.0, 1024
    def __init__(self, side, settings, pixels):
        self.settings, self.pixels = settings, pixels
    def acquire(self, milliseconds, first_bin, bins):
        counts = milliseconds * self.settings.counts_per_ms
        return Exposure(np.full(bins, counts), 1e5, 1e5)
    open = close = interrupt = show = select = lambda *arguments: None

TAGGER = Make("correlator", Everything, TaggerSettings)
MIRRORS, WHEEL = Make("mirrors", Everything), Make("basis", Everything)
"""
ENTRY_POINTS = """[ebitscan.drivers]
tagger = acme_drivers:TAGGER
mirrors = acme_drivers:MIRRORS
wheel = acme_drivers:WHEEL
broken = acme_missing:MAKE
"""
BENCH = """preset = "lab"
optics = { pixels = 4, pixel_product = { x = 2, y = 2 } }
timing = { mask_change_s = 0, basis_change_s = 0 }
[lab]
dmd_a.make = "mirrors"
dmd_b.make = "Mirrors"
basis_a.make = "wheel"
basis_b.make = "wheel"
[lab.hydraharp]
"""


@pytest.fixture
def bench_file(tmp_path, monkeypatch):
    info = tmp_path / "site" / "acme_drivers-1.0.dist-info"
    info.mkdir(parents=True)
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: acme-drivers\n")
    (info / "entry_points.txt").write_text(ENTRY_POINTS)
    (info.parent / "acme_drivers.py").write_text(PACKAGE)
    monkeypatch.syspath_prepend(info.parent)

    def write(lines):
        (tmp_path / "bench.toml").write_text(BENCH + lines)
        return str(tmp_path / "bench.toml")

    yield write
    sys.modules.pop("acme_drivers", None)


def test_the_command_runs_on_them(bench_file, tmp_path, capsys):
    path = bench_file('make = "tagger"\ncounts_per_ms = 3')
    options = ["--store", str(tmp_path / "runs"), "--json", "--time", "1s"]
    assert main(["run", "--bench", path, *options]) == 0
    assert json.loads(capsys.readouterr().out)["acquisitions"] > 0
    bench = load_bench(path)
    recorded = bench.description["settings"]["lab"]["hydraharp"]
    assert recorded == {"make": "tagger", "counts_per_ms": 3}
    bench.hydraharp.trigger().wait()
    assert bench.hydraharp.read()["hydraharp_coincidences"]["value"] == 4 * 500 * 3


@pytest.mark.parametrize("make", ["multiharp", "swabian"])
def test_a_stock_tagger_loads_without_its_library_and_is_recorded(bench_file, make):
    bench = load_bench(bench_file(f'make = "{make}"\nbin_ps = 160'))
    assert bench.hydraharp.has_time_tags and bench.hydraharp.driver.bin_ps == 160
    table = bench.description["settings"]["lab"]["hydraharp"]
    again = LabSettings(hydraharp=tomllib.loads(tomli_w.dumps(table)))
    assert again == LabSettings(hydraharp={"make": make, "bin_ps": 160})


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ('make = "tager"', "no make 'tager'; there are .*hydraharp400.*tagger"),
        ('make = "wheel"', "is for basis, not for correlator"),
        ('make = "broken"', "cannot be loaded.*acme_missing"),
        ('make = "tagger"\ncounts_per_ms = "many"', "lab.hydraharp.counts_per_ms"),
        ('make = "multiharp"\nbob_channel = 2', "lab.hydraharp.bob_channel"),
        ('make = "swabian"\nbob_channel = 1', "an input of its own"),
    ],
)
def test_a_wrong_make_is_named(bench_file, lines, words):
    with pytest.raises(InputError, match=words):
        load_bench(bench_file(lines))
