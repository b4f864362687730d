import math
import re
import tomllib
from pathlib import Path

import numpy as np
import pytest

from ebitscan import InputError, load_bench
from ebitscan.app.config import schema
from ebitscan.app.config.build import recorded_bench
from ebitscan.app.config.loading import preset_names, read_bench_file
from tests.small import SMALL

TABLES = """preset = "reference"
[source]
tables = { x = "t.npy", y = "t.npy", kx = "t.npy", ky = "other.npy" }
"""
MANUAL = Path(__file__).parents[3] / "docs/reference/bench-file.md"


@pytest.fixture
def write(tmp_path):
    def write(text, encoding="utf-8"):
        path = tmp_path / "bench.toml"
        path.write_bytes(text.encode(encoding))
        return path

    return write


def test_the_presets():
    assert preset_names() == [
        "both-ports",
        "burst",
        "fibre",
        "lab",
        "paper",
        "reference",
        "rough",
        "slm",
    ]
    rough, reference = read_bench_file(" Rough "), read_bench_file("reference")
    assert (rough.source, rough.optics) == (reference.source, reference.optics)
    assert rough.calibration == reference.calibration and reference.flaws is None


def test_a_file_overrides_only_what_it_names(write):
    settings = read_bench_file(
        write('preset = "rough"\nflaws.leakage.a = 0\noptics.pixel_product.y = 0.01')
    )
    assert settings.flaws.leakage == {"a": 0, "b": 0.0008}
    assert settings.optics.pixel_product.y == 0.01
    assert settings.optics.pixel_product.x == pytest.approx(20.094 / 2 / 56**2)


def test_new_widths_bring_their_own_pixel_products(write):
    products = load_bench(write(SMALL)).calibration.pixel_product
    assert products == pytest.approx({"x": 8 / 50, "y": 7 / 50})


def test_lenses_replace_the_presets_pixel_products(write):
    lenses = "pixels = 8\npitch_um = 10\nmagnification = 2\nfocal_length_mm = 100"
    bench = load_bench(write(f'preset = "reference"\n[optics]\n{lenses}'))
    expected = 10e-6 / 2 * 2 * math.pi * 10e-6 / (810e-9 * 0.1)
    assert bench.calibration.pixel_product["x"] == pytest.approx(expected)


@pytest.mark.parametrize("preset", ["reference", "rough"])
@pytest.mark.parametrize("pixels", [2, 64])
def test_tables_of_other_sizes_lie_beside_the_file(write, tmp_path, preset, pixels):
    for name in ("t", "other"):
        np.save(tmp_path / name, np.eye(pixels, dtype=int))
    text = TABLES.replace("reference", preset)
    bench = load_bench(write(text))
    assert bench.calibration.pixels == pixels
    assert "the preset's" in bench.description["settings"]["remark"]
    own = load_bench(write(text + "[optics]\npixel_product = { x = 1, y = 1 }"))
    assert not own.description["settings"]["remark"]


def test_a_table_may_be_text_or_part_of_a_file(write, tmp_path):
    table = 50 * np.eye(4) + 3
    np.savez(tmp_path / "all", pairs=np.pad(table, 1), notes=np.ones(3))
    np.savetxt(tmp_path / "t.csv", table, "%d", ";")
    text = TABLES.replace("other.npy", "all.npz:pairs[1:5,1:5]")
    bench = load_bench(write(text.replace("t.npy", "t.csv")))
    assert len(set(bench.description["table_digests"].values())) == 1


@pytest.mark.parametrize(
    ("table", "other", "message"),
    [
        (np.eye(4), np.full((4, 4), np.nan), "NaN"),
        (np.eye(4), -np.eye(4), "-1"),
        (np.eye(4), np.ones((4, 8)), r"shape \(4, 8\)"),
        (np.eye(4), np.eye(8), "of one size"),
        (np.eye(4), np.zeros((4, 4)), "all zero"),
        (np.eye(6), np.eye(6), "no power of two"),
        (np.eye(4), None, "other.npy"),
    ],
)
def test_bad_tables(write, tmp_path, table, other, message):
    np.save(tmp_path / "t", table)
    if other is not None:
        np.save(tmp_path / "other", other)
    with pytest.raises(InputError, match=message):
        load_bench(write(TABLES))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("source.coincidence_rat = 1", "did you mean coincidence_rate"),
        ("source.pixels = 8", "belongs in another table"),
        ("source = 3", "source = 3"),
        ("source.coincidence_rate = -1", "greater than or equal to 0"),
        ("source.coincidence_rate = nan", "coincidence_rate = nan"),
        ("source.coincidence_rate = true", "not true or false"),
        ("source.accidental_share = 11", "less than or equal to 1"),
        ("source.accidental_share = 0,11", "decimal point"),
        ('source.tables.x = "C:\\data\\x.npy"', "single quotes"),
        ('source.tables.x = "x.npy"', "source.tables.y is missing"),
        ("optics.pixels = 100", "no power of two"),
        ("optics.pixels = 4096", "less than or equal to 2048"),
        ("optics.pixel_product.x = 0", "greater than 0"),
        ("optics.magnification = 2", "needs pitch_um"),
        ("timing.mask_change_s = -1", "timing.mask_change_s = -1"),
        ("windows.delay_ns = 2", "the histogram covers"),
        ("calibration.leakage.c = 0.001", "leakage.c"),
        ("calibration.coupling.x.a = [1, 0]", "greater than 0"),
        ("lab.dmd_a.flip_x = true", "mixes a real bench"),
        ("remark = 'a'\nRemark = 'b'", "differ only in case"),
        ("remark = " + "[" * 5000, "nested too deeply"),
    ],
    ids=lambda text: text[:30],
)
def test_bad_settings(write, line, message):
    with pytest.raises(InputError, match=message):
        load_bench(write(f'preset = "reference"\n{line}'))


@pytest.mark.parametrize(
    ("text", "message"),
    [("", "names no preset"), ('preset = "ruff"', "the presets are both-ports, burst")],
)
def test_bad_presets(write, text, message):
    with pytest.raises(InputError, match=message):
        load_bench(write(text))


def test_a_name_that_is_no_file(tmp_path):
    for name in ("ruff", "", "x" * 5000, tmp_path):
        with pytest.raises(InputError, match="no preset or bench file"):
            load_bench(name)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (SMALL, "utf-8-sig"),
        (SMALL.replace("\n", "\r\n"), "utf-8"),
        (SMALL.upper(), "utf-8"),
        (SMALL, "utf-16"),
        (SMALL + "# 10.8 µm, at 20 °C", "cp1252"),
        (SMALL.replace(" =", "\N{NO-BREAK SPACE}="), "utf-8"),
        (SMALL.replace("32", '"32"  # 10.8 µm'), "utf-8"),
    ],
    ids=["mark", "crlf", "capitals", "utf16", "ansi", "pasted", "quoted"],
)
def test_files_as_people_save_them(write, text, encoding):
    clean = read_bench_file(write(SMALL))
    assert read_bench_file(write(text, encoding)) == clean


def test_the_recorded_bench_is_the_same(write):
    bench = load_bench(write(SMALL + "[flaws]\nsettle_s = 0.1\ndropouts = [[1, 2]]"))
    assert recorded_bench(bench.description).description == bench.description


def test_the_manual_lists_every_key_and_its_examples_are_valid(write):
    manual = MANUAL.read_text()
    tables = ("Source", "Optics", "Timing", "Windows", "Calibration", "Flaws")
    for table in tables:
        keys = getattr(schema, f"{table}Table").model_fields
        assert [key for key in keys if f"`{key}`" not in manual] == []
    examples = re.findall(r"```toml\n(.*?)```", manual, re.DOTALL)
    assert examples
    for example in examples:
        assert "preset" in tomllib.loads(example)
        read_bench_file(write(example))
