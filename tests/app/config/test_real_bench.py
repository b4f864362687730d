import json
import math
from types import SimpleNamespace

import pytest

from ebitscan import InputError, load_bench
from ebitscan.app.config.build import recorded_bench
from ebitscan.errors import InstrumentError
from ebitscan.plans import quadtree_scan

LENSES = "magnification = 2\nfocal_length_mm = 100\n"


def real(tmp_path, text, **options):
    path = tmp_path / "lab.toml"
    path.write_text(f'preset = "lab"\n{text}')
    return load_bench(path, **options)


def test_the_preset_invents_no_optics_and_opens_no_scan(RE):
    bench, documents = load_bench("lab"), []
    assert not bench.description["simulated"] and bench.mask_change == 0.1
    assert bench.calibration.windows.window_ns == 1.024
    with pytest.raises(InputError, match="no pixel products"):
        RE(quadtree_scan(bench), lambda name, doc: documents.append(name))
    assert not documents


def test_the_library_lies_beside_the_file_and_the_record_rebuilds_the_bench(tmp_path):
    optics = f"[optics]\n{LENSES}pitch_um = 10.8\nwavelength_nm = 700"
    bench = real(tmp_path, f'lab.hydraharp.library = "vendor/hh.so"\n{optics}')
    library = bench.description["settings"]["lab"]["hydraharp"]["library"]
    assert library == str(tmp_path / "vendor/hh.so")
    assert bench.calibration.pixel_product["y"] == pytest.approx(
        5.4 * 2 * math.pi * 10.8 / (0.7 * 1e5)
    )
    again = recorded_bench(json.loads(json.dumps(bench.description)))
    assert again.calibration == bench.calibration
    assert again.description == bench.description


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"[optics]\n{LENSES}pitch_um = 10.8", "wavelength_nm"),
        (f"[optics]\n{LENSES}pitch_um = 7.637\nwavelength_nm = 810", "10.8 um"),
        (
            f"[optics]\n{LENSES}pitch_um = 10.8\nwavelength_nm = 810\npixels = 256",
            "21.6 um",
        ),
        ("optics.pixels = 1024", "at most 512"),
        ("flaws.drift = 0.1", "mixes a real bench"),
        ("lab.dmd_b.board = 0", "lab: dmd_a and dmd_b have the same board"),
        ("lab.dmd_a.moniter = 1", "did you mean monitor"),
    ],
)
def test_bad_real_benches(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        real(tmp_path, text)


def test_an_uncalibrated_bench_says_what_is_missing(tmp_path):
    caution, cone = load_bench("lab").description["cautions"]
    assert "no scan gets a certificate" in cone
    assert "dead time or coupling (in x, y, kx, ky)" in caution
    known = "optics.acceptance_rad_per_px = 1\n"
    known += "[calibration]\ndead_time_ns = { a = 80, b = 80 }\n"
    known += "".join(
        f"coupling.{n} = {{ a = [1], b = [1] }}\n" for n in ("x", "y", "kx")
    )
    [caution] = real(tmp_path, known).description["cautions"]
    assert "for coupling (in ky)" in caution


def test_drivers_of_ones_own_are_used_and_all_closed_whatever_fails(tmp_path, caplog):
    closed = []

    def driver(name, error=None):
        def close():
            closed.append(name)
            if error:
                raise error

        return SimpleNamespace(close=close, pixels=512, bin_ps=100.0, bins=1000)

    own = {name: driver(name) for name in ("dmd_a", "dmd_b")}
    own["correlator"] = driver("correlator", OSError("unplugged"))
    own["basis_b"] = driver("basis_b", InstrumentError("block it by hand"))
    bench = real(tmp_path, "", instruments=own)
    assert bench.calibration.windows.peak == 10
    bench.close()
    assert closed == ["basis_b", "correlator", "dmd_b", "dmd_a"]
    assert "block it by hand" in caplog.text
    assert "hydraharp: close failed: OSError('unplugged')" in caplog.text
    with pytest.raises(InputError, match="drivers of your own"):
        recorded_bench(bench.description)
    with pytest.raises(InputError, match="no instrument 'tagger'"):
        real(tmp_path, "", instruments={"tagger": own["correlator"]})


def test_one_fibre_is_refused_for_dmds_of_two_pitches(tmp_path):
    path = tmp_path / "mixed.toml"
    fibre = "fibre_core_um = 200\nfibre_lens_mm = 10\nwavelength_nm = 810\n"
    path.write_text(f'preset = "lab"\nlab.dmd_b.make = "dlpc900"\n[optics]\n{fibre}')
    with pytest.raises(InputError, match="two cones"):
        load_bench(path)
