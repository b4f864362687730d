"""Counts drawn for whole rows agree with single photons through the real counter."""

from contextlib import contextmanager

import numpy as np
import pytest

from ebitscan.drivers.sim import Flaws, Physics, SimTagger, Source
from ebitscan.drivers.sim.photons import Detector, Light, photon_tags
from ebitscan.drivers.tagging import TagCounter

DETECTORS = {
    "ideal": Detector(0, 35, 0, (30.0,), 0),
    "real": Detector(80, 35, 0.03, (30.0,), 3.2),
}
PAIRS, SINGLES = 300_000, 2_000_000


class PhotonTagger(TagCounter):
    name, bin_ps, bins = "photons", 250, 1024

    def __init__(self, detector):
        super().__init__()
        self.detector, self.seconds = detector, 0.0

    @contextmanager
    def _stream(self, seconds):
        light = Light(seconds, PAIRS, SINGLES - PAIRS, SINGLES - PAIRS)
        tags = photon_tags(
            np.random.default_rng(1), light, (self.detector,) * 2, chunk_seconds=0.002
        )
        yield map(self._timed, tags)

    def _timed(self, tags):
        self.seconds = tags.floor / 1e12
        return tags


def row_tagger(detector):
    accidentals = SINGLES**2 * 1e-9
    tables = dict.fromkeys(("x", "y", "kx", "ky"), np.full((2, 2), 0.25))
    source = Source(tables, PAIRS + accidentals, accidentals / (PAIRS + accidentals))
    flaws = Flaws(
        dead_time_ns=dict.fromkeys("ab", detector.dead_ns),
        afterpulsing=dict.fromkeys("ab", detector.afterpulses),
        twilight_ns=dict.fromkeys("ab", detector.twilight_ns),
    )
    return SimTagger(Physics(source, flaws, 1), 250)


@pytest.mark.parametrize("name", DETECTORS)
def test_live_time_exposures_agree(name):
    photons, rows = PhotonTagger(DETECTORS[name]), row_tagger(DETECTORS[name])
    one, other = (t.acquire_live(300, 40, 80, 250) for t in (photons, rows))
    # Two samples of 90,000 pairs differ by 0.5%.
    peaks = [exposure.histogram[38:42].sum() for exposure in (one, other)]
    assert peaks[0] == pytest.approx(peaks[1], rel=0.02)
    assert one[1:] == pytest.approx(other[1:], rel=0.007)
    assert photons.seconds == pytest.approx(rows._physics.clock.now(), rel=0.01)
    # Only a photon whose partner was missed can be an accidental. Rows ignore that.
    floors = [e.histogram[:32].sum() + e.histogram[-32:].sum() for e in (one, other)]
    assert floors[0] == pytest.approx(floors[1] * (1 - PAIRS / SINGLES), rel=0.05)


@pytest.mark.parametrize("name", DETECTORS)
def test_gaps_agree(name):
    photons, rows = PhotonTagger(DETECTORS[name]), row_tagger(DETECTORS[name])
    one, other = (tagger.gaps(200, 12.0, 60) for tagger in (photons, rows))
    assert (np.abs(one - other) <= 5 * np.sqrt(one + other) + 0.01 * other).all()
    assert (one[:, :6].sum() == 0) == (name == "real")
