"""A bench of 64 pixels with a known limit, and a check of any run on it."""

import tempfile
from functools import cache
from pathlib import Path
from unittest import mock

import pytest
from bluesky import RunEngine

from ebitscan import load_bench, replay
from ebitscan.drivers.sim.sources import double_gaussian
from ebitscan.plans import ridge_scan
from ebitscan.sampling.ridge.sight import Sight
from ebitscan.verify import Rejected, verify
from tests.optics import bench_of
from tests.plans.rig import Documents

BENCH = """preset = "reference"
optics.pixels = 64
source.sigma_px = { x = 8, y = 8, kx = 8, ky = 8 }
source.schmidt_number = { x = 7, y = 6 }
"""
LIMIT = 4.21
"""The witness of this bench's exact tables."""
BURSTS = (
    "timing = { time_tags = true, burst_entries = 400 }\ncalibration.guard_ns = 150\n"
)


def bench(lines="", seed=1):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "bench.toml").write_text(BENCH + lines)
        return load_bench(Path(folder, "bench.toml"), seed=seed)


def separable_bench(lines="", seed=1):
    """Correlated positions and independent momenta, whose witness is below zero."""
    tight, loose = (double_gaussian(64, 8, schmidt) for schmidt in (7, 1))
    tables = {"x": tight, "y": tight, "kx": loose, "ky": loose}
    with tempfile.TemporaryDirectory() as folder:
        return bench_of(Path(folder), tables, 7 / (2 * 8 * 8), lines, seed)


_engine = cache(lambda: RunEngine(context_managers=[]))


def measured(plan, *subscribers):
    documents = Documents()
    _engine()(plan, [documents, *subscribers])
    return documents


@cache
def sound_run(lines="", seconds=90):
    """Tests share it, so change only a copy."""
    return measured(ridge_scan(bench(lines), seconds))


def judged(*parts):
    """The result, on which the judge and the checker must agree."""
    result = replay(*parts)
    try:
        checked = verify(document for part in parts for document in part).certified
    except Rejected:
        assert result.raw.reason and result.subtracted.reason
        checked = {"raw": 0, "subtracted": 0}
    for kind, ebits in checked.items():
        assert getattr(result, kind).certified == pytest.approx(ebits, abs=1e-6)
    return result


def stuck_unnoticed():
    """A run whose bases stick after the controls, with masks that make the most of it.

    The plan would design for the controls' tables, so it is kept from seeing them.
    """
    lines = 'flaws.stuck_basis = ["a", "b"]\nflaws.stuck_after_s = 18'
    with mock.patch.object(Sight, "of", return_value=None):
        return measured(ridge_scan(separable_bench(lines), 60))
