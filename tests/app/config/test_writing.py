import os

import pytest

from ebitscan import InputError
from ebitscan.app.config.loading import read_bench_file
from ebitscan.config import BenchCopy

MINE = """# Table 3, north side
preset = "lab"
optics.pixel_product = { x = 0.004, y = 0.005 }  # from the grating
calibration = { drift_tolerance = 0.05, leakage = { a = 0.01 } }
lab.hydraharp.library = "vendor/hh.so"
"""
FOUND = {"calibration": {"leakage": {"a": 0.001, "b": 0.002}}}


@pytest.fixture
def mine(tmp_path):
    path = tmp_path / "mine.toml"
    path.write_text(MINE)
    return path


def test_a_copy_elsewhere_keeps_settings_paths_and_comments(mine, tmp_path):
    (tmp_path / "monday").mkdir()
    first, second = tmp_path / "monday/first.toml", tmp_path / "second.toml"
    BenchCopy(mine, first).write(FOUND)
    BenchCopy(first, second).write(FOUND)
    assert mine.read_text() == MINE
    for out in (first, second):
        settings = read_bench_file(out)
        assert settings.optics == read_bench_file(mine).optics
        assert settings.calibration.drift_tolerance == 0.05
        assert settings.calibration.leakage == {"a": 0.001, "b": 0.002}
        library = os.path.normpath(settings.lab.hydraharp.settings.library)
        assert library == str(tmp_path / "vendor/hh.so")
        for comment in ("north side", "from the grating", "Written by"):
            assert out.read_text().count(comment) == 1


def test_earlier_outputs_are_kept(mine, tmp_path):
    kept = [BenchCopy("rough", mine).write(FOUND) for _ in range(2)]
    assert [path.name for path in kept] == ["mine.toml.1.bak", "mine.toml.2.bak"]
    assert kept[0].read_text() == MINE


def test_bad_places_are_refused_at_once(mine, tmp_path):
    (tmp_path / "link.toml").symlink_to(mine)
    places = {
        mine: "is the input",
        tmp_path / "link.toml": "is the input",
        tmp_path: "is a folder",
        tmp_path / "absent/out.toml": "cannot write",
    }
    for out, message in places.items():
        with pytest.raises(InputError, match=message):
            BenchCopy(mine, out)
