"""Small flawed benches, and a short way to calibrate them."""

from ebitscan import load_bench
from ebitscan.plans.calibration import Findings, calibration_scan

SMALL_ROUGH = """preset = "rough"
optics.pixels = 64
flaws.acceptance_rad_per_px = 2.6
source.sigma_px = { x = 7, y = 7, kx = 7, ky = 7 }
source.schmidt_number = { x = 8, y = 7 }
flaws.beam_offset_px.x = { a = 2, b = -1 }
flaws.beam_offset_px.y = { a = -1, b = 1 }
flaws.beam_offset_px.kx = { a = 1, b = 2 }
flaws.beam_offset_px.ky = { a = -2, b = 0 }
"""


def written(folder, text):
    path = folder / "bench.toml"
    path.write_text(text)
    return path


def findings_of(RE, path, steps, seconds=600, seed=1):
    findings = Findings()
    RE(calibration_scan(load_bench(path, seed), seconds, steps=steps), findings)
    return findings
